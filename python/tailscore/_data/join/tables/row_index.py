"""An index from a combination of labels, such as a station and a date, to the row that has them.

Labels are given as integer codes, with -1 for a missing one. If the possible combinations are few
enough, the index is a dense array with a slot for each, which is much faster than a hash join.
Otherwise polars joins the codes.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import polars as pl

from tailscore._base.arrays import Integers
from tailscore._scoring.groups.labels import Labels

# The dense array is used while it needs at most this many slots for each row.
_MAX_SLOTS_PER_ROW = 16
_ROWS_AT_ONCE = 1 << 16  # so that the working arrays stay in the cache


class RowIndex:
    def __init__(self, keys: Sequence[Labels], rows: Integers) -> None:
        """Index the `rows` by their `keys`. Of rows with the same labels, the last is kept."""
        # Each key has one extra slot, to which the code -1 wraps round.
        self._sizes = [len(key.values) + 1 for key in keys]
        self._slots: Any = None
        self._frame = pl.DataFrame()
        if (size := math.prod(self._sizes)) <= max(_MAX_SLOTS_PER_ROW * len(rows), 1 << 20):
            self._slots = np.full(size, -1, np.int32 if len(rows) < 2**31 else np.intp)
            for start in range(0, len(rows), _ROWS_AT_ONCE):
                some = rows[start : start + _ROWS_AT_ONCE]
                self._slots[self._slot_numbers(_untranslated(keys, some), len(some))] = some
        else:
            frame = _frame([key.codes[rows] for key in keys])
            self._frame = frame.with_columns(row=rows).unique(frame.columns, keep="last")

    def __len__(self) -> int:
        """The number of different combinations of labels."""
        return len(self._frame) if self._slots is None else int(np.count_nonzero(self._slots >= 0))

    def find(self, keys: Sequence[tuple[Integers, Integers]], count: int) -> Integers:
        """Return the row for each of `count` cases, or -1 where there is none.

        Each key is a pair of arrays. The first translates the cases' distinct labels into the codes
        of this index, with -1 for a label that it lacks. The second gives each case's distinct
        label.
        """
        if self._slots is not None:
            rows: Integers = self._slots.take(self._slot_numbers(keys, count))
            return rows
        wanted = _frame([translation[codes] for translation, codes in keys])
        found = wanted.join(self._frame, wanted.columns, "left", maintain_order="left")
        return found["row"].fill_null(-1).to_numpy()

    def rows_of(self, keys: Sequence[Labels], count: int) -> Integers:
        """Like `find`, for keys that already use the codes of this index."""
        return self.find(_untranslated(keys, slice(None)), count)

    def _slot_numbers(self, keys: Sequence[tuple[Integers, Integers]], count: int) -> Integers:
        """Return each case's slot in the dense array."""
        flat, stride = np.zeros(count, np.intp), 1
        for size, (translation, codes) in zip(self._sizes, keys, strict=True):
            flat += (translation % size * stride).take(codes)
            stride *= size
        return flat


def _untranslated(keys: Sequence[Labels], rows: Any) -> list[tuple[Integers, Integers]]:
    """Put some rows of these keys in the form that `RowIndex.find` takes. A code of -1 stays so."""
    return [(np.append(np.arange(len(key.values)), -1), key.codes[rows]) for key in keys]


def _frame(codes: Sequence[Integers]) -> pl.DataFrame:
    return pl.DataFrame({str(position): column for position, column in enumerate(codes)})
