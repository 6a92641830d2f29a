import pytest


def further(*values):
    """A case that `make test` leaves to `make test-further`, as other cases cover its code."""
    return pytest.param(*values, marks=pytest.mark.further)
