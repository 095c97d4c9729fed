"""Confidence intervals and tests for the mean of a time series.

These functions take plain arrays, and know nothing of scores or regions. `compare`, `rank`,
`diagnose` and `murphy` call them with series of differences between scores. Start at `methods`,
which tests one series at a time. `joint` tests many at once.
"""
