"""Pairing for forecasts that are the rows of tables.

`paired` runs these steps:

- Read each table of forecasts as cases (`forecasts`). This needs the columns that the options name
  (`roles`), what the others mean (`labels`), the valid times (`timing`) and, for a table with a row
  for each member, level or system, a pivot (`long_form`).
- Find each case's observation, weight or threshold in another table (`lookup`, with `row_index`) or
  in a grid (`grid_lookup`). `describe/plan.py` chooses the columns to join on.
- Warn of joins that look wrong (`doubts`), and count what was matched (`counting`).
- If the systems came in several tables, align those on their shared cases (`merging`).

Two modules convert inputs: `frames` makes a table of a data frame or an array, and `as_grid` makes
an array of a table.
"""
