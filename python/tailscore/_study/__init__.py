"""A study: the whole job, from named files to a result, with no knowledge of the command.

`options` defines what a study can be told. `opening` opens its `files`, pairs the forecasts with
the observations, and builds the score, with the regions from `splits`. Each analysis then has a
module of its own: `means`, `verdicts`, `curves`, `diagnosis` and `history`. They tell a `listener`
of their notes, warnings and progress.
"""
