"""A growing record of totals by time and group, in an SQLite file."""
