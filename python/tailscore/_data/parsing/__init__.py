"""Turns the text in users' tables into numbers, dates and labels.

The file readers and the joins both use these modules. A table has two sorts of column. Values are
the forecasts and observations that get scored. Labels, such as a date or a station, say which case
a row belongs to.

- `reading` holds the user's options for reading, such as the date format.
- `numerals` parses values, and `sentinels` finds codes such as -999 that stand for a missing one.
- `labels` decides whether a column of labels holds numbers, dates or text.
- `dates` parses dates that are written as text.
- `matching` matches the labels of two columns that spell the same things differently.
- `leads` parses lead times, and `levels` finds quantile levels in the names of columns.
- `fields` and `conditions` parse what users write in options; `row_conditions` tests rows by the
  latter, and `unit_conversion` converts between units.
"""
