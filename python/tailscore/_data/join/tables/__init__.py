"""Forecasts that are rows of tables, and finding each one's observation.

`paired` drives the rest. `forecasts` reads one table, once `roles` and `time_columns` have said
what its columns are; `timing` works out its valid times, and `long_form` gathers its rows into
cases. `keys` chooses the labels to match on, and `lookup` (with `index`) or `grid_lookup` finds the
values, while `doubts` and `unmatched` warn and `account` counts. Last, `side_by_side` and `merging`
join several tables. `frames` makes a table of a frame or an array, and `as_grid` an array of a
table.
"""
