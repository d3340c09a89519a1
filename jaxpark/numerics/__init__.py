"""Numerical methods that know nothing of parking."""
