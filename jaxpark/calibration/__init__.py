"""Fitting a scenario to counts of parked cars."""
