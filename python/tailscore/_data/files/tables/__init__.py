"""Reads tables from CSV and other text, JSON, Parquet, Feather, xlsx and zip files.

Start at `files.TableFiles`, which presents many files as one table. `opening` chooses a reader for
each file, `blocks` defines what every reader provides, and `pieces` reads a part of the table.
"""
