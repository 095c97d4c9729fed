"""Deciding what a source's columns and coordinates mean, and how two sources are to be joined.

This is the only part of the data layer that interprets a name or an attribute. Tables and grids go
through the same rules, and the joins in `_data/join/` then do what was decided here.

1. Each column or coordinate is presented as a `Label` (`model`).
2. `meanings` gives each label a role, such as "start" or "station". Several rules may propose one,
   from the options, the attributes, the name (`vocabulary`) or the values, and one function settles
   between them. The unit of a lead is settled in the same way.
3. `table_times` or `grid_times` chooses the labels that give the valid time. The result is a
   `Description`, which also has the source's `quantity`: its units and its kind of window.
4. `plan` chooses the keys on which two sources meet, and lists its doubts in a `JoinPlan`.
   `quantity` compares their units, and `windows` the periods that their values cover.
5. `summary` prints all this for `tailscore describe`.

`grids` answers the smaller questions that arise while arrays are aligned, such as which coordinate
is the latitude. Nothing here imports polars or xarray.
"""
