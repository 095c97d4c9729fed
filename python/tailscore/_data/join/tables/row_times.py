"""The start, the valid time and the window of each row, for the rules that compare windows.

A window is the period that a value covers, from SINCE to UNTIL, as for a daily total of rain. START
is the issue time. All four are in seconds since 1970, or NaN where the table does not give them.
The rules, and the meaning of each method, are in `describe/windows.py`.
"""

import dataclasses
from typing import Any

import numpy as np
import polars as pl

from tailscore._base.conventions import MONTHS
from tailscore._data.describe.description import Description
from tailscore._data.describe.model import Timing
from tailscore._data.describe.windows import SINCE, START, UNTIL, VALID, ValueTimes
from tailscore._data.join.batch import Batch
from tailscore._data.join.tables.timing import lead_labels, valid_times
from tailscore._data.parsing.reading import Reading


class RowTimes(ValueTimes):
    """The times of the rows of a batch. `valid` names the columns on which they are matched."""

    def __init__(
        self, rows: Batch, table: Description, valid: Timing, what: str, reading: Reading
    ) -> None:
        times, unknown = table.times, np.full(len(rows), np.nan)
        self.what, self.quantity, self.unit = what, table.quantity, table.unit(times.lead)
        self.time, self.monthly = valid.time, self.unit in MONTHS

        def seconds(timing: Timing | None) -> Any:
            if timing is None:
                return unknown
            meanings, codes = valid_times(timing, rows, reading)
            if meanings.times is None:
                return unknown
            return meanings.times.dt.epoch("ms").cast(pl.Float64).to_numpy()[codes] / 1000

        self._seconds = {VALID: seconds(valid), START: seconds(_start_of(table, valid))}
        self._seconds |= {SINCE: unknown, UNTIL: unknown}
        for end, name in zip((SINCE, UNTIL), times.window or (), strict=False):
            self._seconds[end] = seconds(Timing(name))
        if times.lead and not self.knows(START):  # The start is then the end minus the lead.
            leads, codes = lead_labels(rows, times.lead, self.unit, reading)
            if leads.typed.dtype == pl.Duration:
                spans = leads.typed.dt.total_seconds().cast(pl.Float64).to_numpy()
                self._seconds[START] = self.ends() - spans[codes]

    @staticmethod
    def columns(table: Description, valid: Timing) -> list[str]:
        """The columns that the rows must have."""
        start, times = _start_of(table, valid), table.times
        found = [
            *valid.columns,
            *(start.columns if start else ()),
            *(times.window or ()),
            times.lead,
        ]
        return [name for name in dict.fromkeys(found) if name]

    @property
    def has_times(self) -> bool:
        return self.knows(VALID)

    def seconds(self, name: str) -> Any:
        return self._seconds[name]

    def months(self) -> Any:
        return np.nan_to_num(self._seconds[VALID]).astype("M8[s]").astype("M8[M]").astype(float)

    def format_time(self, time: float) -> str:
        return str(np.datetime64(round(time), "s"))[:16].replace("T", " ")

    def steps(self) -> Any:
        starts, valid = np.nan_to_num(self._seconds[START]), self._seconds[VALID]
        order = np.lexsort((valid, starts))
        return np.diff(valid[order])[np.diff(starts[order]) == 0]


def _start_of(table: Description, valid: Timing) -> Timing | None:
    """The start of the run. A column such as "start_time" may be that of the window instead."""
    if valid.lead:
        return dataclasses.replace(valid, lead=None, lead_unit=None)
    start = table.times.start
    is_other = start and start.time not in (*valid.columns, *(table.times.window or ()))
    return start if is_other else None
