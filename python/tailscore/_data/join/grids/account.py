"""Counting the cases of a grid that were paired, and those left over."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from tailscore._data.join.grids import joining
from tailscore._data.join.grids.timed import VALID, Timed
from tailscore._data.join.matched import Matched
from tailscore._data.parsing.leads import counts_months_from_1
from tailscore._data.parsing.reading import Reading


def matched(
    aligned: joining.Met,
    cases: Timed,
    sizes: dict[str, int],
    selected: Callable[[xr.Variable], xr.DataArray],
) -> Matched:
    """Count the cases that were paired, and what was left over on each side.

    `sizes` are the dimensions of the cases that `where` kept, and `selected` narrows a mask over
    all cases to those.
    """

    def count(masks: list[xr.Variable]) -> int:
        kept = [selected(mask) for mask in masks]
        other_sizes = (n for d, n in sizes.items() if all(d not in mask.dims for mask in kept))
        return math.prod(other_sizes) * math.prod(int(mask.sum()) for mask in kept)

    keys = [
        repr(dim) for dim in aligned.array.dims if aligned.found is None or dim not in cases.dims
    ]
    if aligned.found is not None:
        when = f"{cases.time!r} + {cases.lead!r}" if cases.by_start else "the valid time"
        if counts_months_from_1(cases.lead):
            when += " (1 is the first whole month)"
        keys.insert(0, f"the month of {when}" if cases.monthly else when)
    paired = count(aligned.has)
    total = count([cases.array[VALID].variable.notnull()] if aligned.found is not None else [])
    return Matched(keys, paired, total - paired, aligned.unused)


def without_gaps(
    aligned: joining.Met, cases: Timed, obs: Timed, all_obs: xr.DataArray, reading: Reading
) -> joining.Met:
    """Correct the counts for observations that came from a table and were laid out as a grid.

    A NaN in such a grid is a row that the table lacked, so it is neither paired nor left over. To
    find which rows were used, each is given a serial number, and the numbers are aligned as the
    values were.
    """
    present = obs.array.notnull().values
    serial = np.where(present, np.arange(present.size).reshape(present.shape), np.nan)
    numbered = replace(obs, array=obs.array.copy(deep=False, data=serial))
    found = joining.on_cases(numbered, cases, reading).array.variable.compute()
    used = len(pd.unique(found.values[found.notnull().values]))
    return aligned._replace(has=[found.notnull()], unused=int(all_obs.count()) - used)
