"""Counting what a join paired, left over and repeated, without keeping the cases."""

import math

import numpy as np

from tailscore._base import names
from tailscore._base.arrays import Integers
from tailscore._base.options import advise, only_on_the_command
from tailscore._base.text import counted
from tailscore._data.join.batch import Batch, Values
from tailscore._data.join.matched import Matched
from tailscore._data.join.tables.forecasts import ForecastTable
from tailscore._data.join.tables.keys import columns_of
from tailscore._data.join.tables.lookup import Lookup

# Beyond this many flags, repeats are not looked for.
_MOST_FLAGS = 1 << 29


class Account:
    def __init__(self, cases: ForecastTable, lookup: Lookup) -> None:
        self._cases, self._lookup = cases, lookup
        self._paired = self._left = 0
        self._observed = False
        self._met: Values | None = None  # for each of the others' labels, and each observation

    def add(self, batch: Batch, places: Integers) -> None:
        paired, made = ~np.isnan(batch.obs), len(batch)
        self._observed |= bool(paired.any())
        if all(np.isnan(values.min()) for values in batch.forecasts.values()):
            blank = batch.lacks_forecasts()
            paired, made = paired & ~blank, made - int(blank.sum())
        count = int(np.count_nonzero(paired))
        self._paired, self._left = self._paired + count, self._left + made - count
        others = [batch.meant(name, self._cases.reading) for name in self._lookup.others]
        size = self._lookup.size
        if size * (rows := math.prod(len(other.meanings) for other in others)) > _MOST_FLAGS:
            return
        if self._met is None:
            self._met = np.zeros((rows, size), bool)
        for meanings, codes in others:
            places, size = codes * size + places, size * len(meanings)
        self._met.reshape(-1)[places if count == len(batch) else places[paired]] = True

    def close(self) -> Matched:
        cases, lookup = self._cases, self._lookup
        if not self._observed:
            raise ValueError(f"no forecast of {cases.name} has an observation: {lookup.why_none()}")
        if self._left > self._paired and not lookup.filtered:
            cases.reading.warn(
                f"most forecasts of {cases.name} have no observation, when matched on {lookup.on}."
            )
        used = min(self._paired, lookup.count)
        if self._met is not None:
            used = int(np.count_nonzero(self._met.any(axis=0)))
            if repeats := self._paired - int(np.count_nonzero(self._met)):
                self._warn_of(repeats)
        on = [lookup.on] if lookup.on else []
        return Matched(on, self._paired, self._left, max(lookup.count - used, 0))

    def _warn_of(self, repeats: int) -> None:
        cases = self._cases
        used = {*self._lookup.others, *columns_of(self._lookup.keys)[0]}
        spare = [name for name in cases.columns if name not in used]
        columns = (
            f" If one of {names.listing(spare, 6)} tells them apart, name it with "
            f"{advise('repeated-case', 'system')}, {advise('repeated-case', 'member')} or "
            f"{advise('repeated-case', 'quantile')}, or with the other "
            f"labels in {advise('repeated-case', 'key')}."
        )
        files = f" If each file is a system, add {advise('repeated-case', 'system_from', 'file')}."
        verb = "repeats" if repeats == 1 else "repeat"
        cases.reading.warn(
            f"{counted(repeats, 'forecast')} of {cases.name} {verb} a case, and each is scored."
            f"{columns if spare else ''}{only_on_the_command(files)}"
        )
