"""`compare` and `rank`: which system is better, in which region, and how sure we can be.

`api` takes the user's arguments. `totals` scores the cases and sums them by group and time, and all
that follows needs only those sums. A comparison goes on through `estimates` and `table` to
`result`. A ranking goes through `standings`, or `pairwise`, to `ranking`.
"""
