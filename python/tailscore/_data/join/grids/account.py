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
    met: joining.Met,
    cases: Timed,
    sizes: dict[str, int],
    selected: Callable[[xr.Variable], xr.DataArray],
) -> Matched:
    """`sizes` are those of the cases that are kept, to which `selected` narrows a mask."""

    def count(masks: list[xr.Variable]) -> int:
        kept = [selected(mask) for mask in masks]
        others = (n for d, n in sizes.items() if all(d not in mask.dims for mask in kept))
        return math.prod(others) * math.prod(int(mask.sum()) for mask in kept)

    on = [repr(dim) for dim in met.array.dims if met.found is None or dim not in cases.dims]
    if met.found is not None:
        when = f"{cases.time!r} + {cases.lead!r}" if cases.by_start else "the valid time"
        if counts_months_from_1(cases.lead):
            when += " (1 is the first whole month)"
        on.insert(0, f"the month of {when}" if cases.monthly else when)
    paired = count(met.has)
    every = count([cases.array[VALID].variable.notnull()] if met.found is not None else [])
    return Matched(on, paired, every - paired, met.unused)


def without_gaps(
    met: joining.Met, cases: Timed, seen: Timed, whole: xr.DataArray, reading: Reading
) -> joining.Met:
    """Counts the observations that are there, by pairing their serial numbers."""
    there = seen.array.notnull().values
    serial = np.where(there, np.arange(there.size).reshape(there.shape), np.nan)
    numbered = replace(seen, array=seen.array.copy(deep=False, data=serial))
    found = joining.on_cases(numbered, cases, reading).array.variable.compute()
    used = len(pd.unique(found.values[found.notnull().values]))
    return met._replace(has=[found.notnull()], unused=int(whole.count()) - used)
