"""Rewrites a .stat file from MET, the Model Evaluation Tools, as tab-separated text.

Such a file mixes several types of line. Only the matched pairs (type MPR), which each hold a
forecast and its observation, can be scored. The file's header names only the columns that all types
share, so the names of the MPR columns are added here. Other lines are made blank rather than
removed, which keeps the line numbers right. The reader in `delimited` parses the result.
"""

import re
from collections.abc import Iterable, Iterator, Sequence

from tailscore._base import names
from tailscore._base.options import advise
from tailscore._data.files.tables.decoding import TextFile
from tailscore._data.parsing.reading import Reading

# The header of a .stat file ends at LINE_TYPE. That of a _mpr.txt file goes on.
_HEADER = re.compile(
    rb"VERSION[ \t]+MODEL[ \t][^\n]*[ \t]LINE_TYPE"
    rb"(?=[ \t]*(\n|$)|[ \t]+TOTAL[ \t]+INDEX[ \t]+OBS_SID)"
)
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


class NoPairsError(ValueError):
    """A MET file has no MPR lines, as after a run for which no observations arrived."""


class MatchedPairs:
    """The MPR lines of a .stat file, as a source of text for `DelimitedFile`."""

    def __init__(self, text: TextFile, wanted: Sequence[str]) -> None:
        self.text, self.name = text, text.name
        self.stamp = text.stamp
        stated = text.head().lstrip().partition(b"\n")[0].split()
        self.shared_columns = stated[: stated.index(b"LINE_TYPE") + 1]
        rows = (line.split() for block, _ in text.blocks() for line in block.split(b"\n"))
        first = next((row for row in rows if self._line_type(row) == b"MPR"), None)
        if first is None:
            raise NoPairsError(
                f"{self.name} is a MET file without matched pairs. Have MET write its MPR lines."
            )
        # The length of a line tells which version of MET wrote it, and so which columns it has.
        extra = len(first) - len(self.shared_columns) - len(_MPR_COLUMNS)
        self.header = [
            *self.shared_columns,
            *_MPR_COLUMNS,
            *(_CLIMATE_COLUMNS_V12 if extra > 3 else _CLIMATE_COLUMNS[: max(extra, 0)]),
        ]
        if len(stated) > len(self.shared_columns):  # A _mpr.txt file names all of its columns.
            self.header = stated
        # TOTAL and INDEX only count lines. Unless they are asked for, they lose their names, since
        # as labels they would stop the cases of two models from matching.
        for name in (b"TOTAL", b"INDEX"):
            if not any(names.matching(pattern, [name.decode()]) for pattern in wanted):
                self.header[self.header.index(name)] = b""
        # The value in the first pair of each column that must not vary, unless it was asked for.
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
                # Replace the file's own header, which is its first line that is not empty.
                if header and row:
                    rows[index], header = header, None
                # A line too short to have a type stays, and is reported as any short line is.
                elif self._line_type(row) not in (b"MPR", None):
                    row.clear()
            yield b"\n".join(map(b"\t".join, rows)), size

    def _line_type(self, row: list[bytes]) -> bytes | None:
        """Return a line's LINE_TYPE, the last of the shared columns, or None for a short line."""
        return row[len(self.shared_columns) - 1] if len(row) >= len(self.shared_columns) else None

    def _warn_of_pooling(self, pairs: list[list[bytes]]) -> None:
        """Warn once for each column, such as FCST_VAR, that varies but was not asked for."""
        for name, seen in list(self.first_values.items()):
            column = self.shared_columns.index(name.encode())
            if len(seen | {row[column] for row in pairs}) > 1:
                del self.first_values[name]
                _warn_of_several(name, self.text.reading)


def warn_of_pooled_files(files: Sequence[MatchedPairs], reading: Reading) -> None:
    """Warn where files differ in a column, such as MODEL, that the user did not ask for."""
    for name in _NOT_TO_POOL:
        values = {value for file in files for value in file.first_values.get(name, ())}
        if len(values) > 1 and not (name == "MODEL" and reading.system_from):
            _warn_of_several(name, reading)


def copies_of_stat_files(files: Iterable[str], stat_files: Iterable[str]) -> list[str]:
    """Return the files, such as a_mpr.txt, in which MET repeats the lines of one type of a.stat."""
    stems = {re.sub(r"\.stat(\.\w+)?$", "", name) for name in stat_files}
    found = (re.fullmatch(r"(.*)_[a-z0-9]+\.txt(\.\w+)?", name) for name in files)
    return [match[0] for match in found if match and match[1] in stems]


def _warn_of_several(name: str, reading: Reading) -> None:
    reading.warn(
        f"the pairs of several values of {name} are scored together. To keep them apart, add "
        f"{advise('pooled-variables', 'by', name)}, or choose one with "
        f"{advise('pooled-variables', 'where')}."
    )
