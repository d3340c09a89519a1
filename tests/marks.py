"""Marks for single cases of a parametrised test."""

import pytest


def exhaustive(*values):
    """A case that runs only with --exhaustive."""
    return pytest.param(*values, marks=pytest.mark.exhaustive)
