"""Finding rows by the codes of their labels."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import polars as pl

from tailscore._base.arrays import Integers
from tailscore._scoring.groups.labels import Labels

# A slot for every combination is far quicker than a join, while the slots fit in memory.
_SLOTS_A_ROW = 16


class RowIndex:
    def __init__(self, keys: Sequence[Labels], rows: Integers) -> None:
        """`rows` are those to hold. Of several with the same labels, the last is found."""
        # One more slot than labels, where MISSING falls.
        self._sizes = [len(key.values) + 1 for key in keys]
        self._slots: Any = None
        self._frame = pl.DataFrame()
        codes = [key.codes[rows] for key in keys]
        if (size := math.prod(self._sizes)) <= max(_SLOTS_A_ROW * len(rows), 1 << 20):
            self._slots = np.full(size, -1, np.int32 if len(rows) < 2**31 else np.intp)
            own = zip(map(np.arange, self._sizes), codes, strict=True)
            self._slots[self._flat(list(own), len(rows))] = rows
        else:
            frame = _frame(codes)
            self._frame = frame.with_columns(row=rows).unique(frame.columns, keep="last")

    def find(self, keys: Sequence[tuple[Integers, Integers]], count: int) -> Integers:
        """The row for each of `count` cases, or -1.

        A key is our code for each of the cases' distinct labels, or -1, and each case's label.
        """
        if self._slots is not None:
            rows: Integers = self._slots.take(self._flat(keys, count))
            return rows
        wanted = _frame([ours[codes] for ours, codes in keys])
        found = wanted.join(self._frame, wanted.columns, "left", maintain_order="left")
        return found["row"].fill_null(-1).to_numpy()

    def rows_of(self, keys: Sequence[Labels], count: int) -> Integers:
        """As `find`, for labels that are numbered as ours are."""
        return self.find([(np.arange(len(key.values)), key.codes) for key in keys], count)

    def _flat(self, keys: Sequence[tuple[Integers, Integers]], count: int) -> Integers:
        flat, stride = np.zeros(count, np.intp), 1
        for size, (ours, codes) in zip(self._sizes, keys, strict=True):
            flat += (ours % size * stride).take(codes)
            stride *= size
        return flat


def _frame(codes: Sequence[Integers]) -> pl.DataFrame:
    return pl.DataFrame({str(position): own for position, own in enumerate(codes)})
