"""Rewrites a .stat file from MET, the Model Evaluation Tools, as tab-separated text.

Such a file mixes several types of line. Only the matched pairs (type MPR), which each hold a
forecast and its observation, can be scored. The file's header names only the columns that all types
share, so the names of the MPR columns are added here. Other lines are made blank rather than
removed, which keeps the line numbers right. The reader in `delimited` parses the result.
"""

import re
from collections.abc import Iterator, Sequence

from tailscore._base import names
from tailscore._base.options import advise
from tailscore._data.files.tables.decoding import TextFile

_HEADER = re.compile(rb"VERSION[ \t]+MODEL[ \t][^\n]*[ \t]LINE_TYPE(?=[ \t]*(\n|$))")
_MPR_COLUMNS = b"TOTAL INDEX OBS_SID OBS_LAT OBS_LON OBS_LVL OBS_ELV FCST OBS OBS_QC".split()
# The columns that may follow those. MET 12 renamed these three, and added two.
_CLIMATE_COLUMNS = b"CLIMO_MEAN CLIMO_STDEV CLIMO_CDF".split()
_CLIMATE_COLUMNS_V12 = [
    *(b"OBS_" + name for name in _CLIMATE_COLUMNS),
    *(b"FCST_" + name for name in _CLIMATE_COLUMNS[:2]),
]
# One file can hold pairs for several values of these columns, which seldom belong in one mean.
_NOT_TO_POOL = ("MODEL", "FCST_VAR", "FCST_LEV", "VX_MASK", "INTERP_MTHD", "INTERP_PNTS")


def is_stat(head: bytes) -> bool:
    """Return whether a text starts with the header of a MET .stat file."""
    return _HEADER.match(head.lstrip()) is not None


class MatchedPairs:
    """The MPR lines of a .stat file, as a source of text for `DelimitedFile`."""

    def __init__(self, text: TextFile, wanted: Sequence[str]) -> None:
        self.text, self.name = text, text.name
        self.shared_columns = text.head().lstrip().partition(b"\n")[0].split()
        rows = (line.split() for block, _ in text.blocks() for line in block.split(b"\n"))
        first = next((row for row in rows if self._line_type(row) == b"MPR"), None)
        if first is None:
            raise ValueError(
                f"{self.name} is a MET file without matched pairs. Have MET write its MPR lines."
            )
        extra = len(first) - len(self.shared_columns) - len(_MPR_COLUMNS)
        self.header = [
            *self.shared_columns,
            *_MPR_COLUMNS,
            *(_CLIMATE_COLUMNS_V12 if extra > 3 else _CLIMATE_COLUMNS[: max(extra, 0)]),
        ]
        # TOTAL and INDEX only count lines. Unless they are asked for, they lose their names, since
        # as labels they would stop the cases of two models from matching.
        for name in (b"TOTAL", b"INDEX"):
            if not any(names.matching(own, [name.decode()]) for own in wanted):
                self.header[self.header.index(name)] = b""
        self.first_values = {
            name: {first[self.shared_columns.index(name.encode())]}
            for name in _NOT_TO_POOL
            if name.encode() in self.shared_columns
            and not any(names.matching(w, [name]) for w in wanted)
        }

    def blocks(self) -> Iterator[tuple[bytes, int]]:
        header: list[bytes] | None = self.header
        for block, size in self.text.blocks():
            rows = [line.split() for line in block.split(b"\n")]
            self._warn_of_pooling([row for row in rows if self._line_type(row) == b"MPR"])
            for index, row in enumerate(rows):
                if header and row:
                    rows[index], header = header, None
                # A line too short to have a type stays, and is reported as any short line is.
                elif self._line_type(row) not in (b"MPR", None):
                    row.clear()
            yield b"\n".join(map(b"\t".join, rows)), size

    def _line_type(self, row: list[bytes]) -> bytes | None:
        """Return a line's LINE_TYPE, which is the last of the shared columns, or None if it is too
        short.
        """
        return row[len(self.shared_columns) - 1] if len(row) >= len(self.shared_columns) else None

    def _warn_of_pooling(self, pairs: list[list[bytes]]) -> None:
        """Warn once for each column, such as FCST_VAR, that varies but that the user did not ask
        for.
        """
        for name, seen in list(self.first_values.items()):
            column = self.shared_columns.index(name.encode())
            if len(seen | {row[column] for row in pairs}) > 1:
                del self.first_values[name]
                self.text.reading.warn(
                    f"the pairs of several values of {name} are scored together. To keep them "
                    f"apart, add {advise('pooled-variables', 'by', name)}, or choose one with "
                    f"{advise('pooled-variables', 'where')}."
                )
