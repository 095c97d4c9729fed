"""Summing scores by time and by group.

`keys.py` reads the options `time` and `by`, `labels.py` numbers their labels, `pooling.py` has the
core sum the cases of each combination of labels, and `totals.py` holds the sums.
"""
