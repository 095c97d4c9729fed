"""Scoring xarray and pandas objects.

The arguments are aligned by dimension name and by label, the labels are taken off for the Rust
core, and they are put back on its results. Start at `alignment.py`.

Nothing is imported here, so that table jobs can use `places` and `times` without loading pandas.
"""
