"""Comparing the records of two results."""

import pytest


def assert_same_records(found, expected, tolerance=1e-12):
    """The same fields in the same order, with floats equal to twelve digits by default."""
    assert len(found) == len(expected) > 0
    for ours, theirs in zip(found, expected, strict=True):
        assert list(ours) == list(theirs)
        for field, value in theirs.items():
            close = isinstance(value, float)
            wanted = pytest.approx(value, rel=tolerance, abs=1e-12, nan_ok=True) if close else value
            assert ours[field] == wanted, (field, ours, theirs)
