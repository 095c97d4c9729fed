"""`History`: totals of scores by time and group, kept in an SQLite file that grows day by day.

To add, `scoring` turns cases into totals and `adding` merges them into the file. To answer,
`window` reads a range of times back, as the totals that `compare` and `rank` work from. `store`
runs all the SQL, on the tables that `schema` defines.
"""
