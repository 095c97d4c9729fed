"""Scores and regions, and the code that runs the Rust core on arrays that are already paired.

`scores/` and `regions/` hold the public classes. A call passes through `inputs/`, which aligns and
checks its arguments, and then `engine/`, which runs the core. `groups/` sums scores by label,
`fit/` turns users' functions into polynomials, and `stored/` writes scores as JSON.
"""
