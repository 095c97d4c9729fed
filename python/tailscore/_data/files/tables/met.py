"""The matched pairs (MPR) of a MET .stat file as tab-separated text, with its lines in place.

The header of such a file names only the columns that all types of line share.
"""

import re
from collections.abc import Iterator, Sequence

from tailscore._base import names
from tailscore._base.options import advise
from tailscore._data.files.tables.decoding import TextFile

_HEADER = re.compile(rb"VERSION[ \t]+MODEL[ \t][^\n]*[ \t]LINE_TYPE(?=[ \t]*(\n|$))")
_PAIR = b"TOTAL INDEX OBS_SID OBS_LAT OBS_LON OBS_LVL OBS_ELV FCST OBS OBS_QC".split()
# Version 12 renamed three columns as it added two.
_CLIMATE = b"CLIMO_MEAN CLIMO_STDEV CLIMO_CDF".split()
_CLIMATES = [*(b"OBS_" + name for name in _CLIMATE), *(b"FCST_" + name for name in _CLIMATE[:2])]
# MET writes the pairs of each of these into one file, though they seldom belong in one mean.
_KEPT_APART = ("MODEL", "FCST_VAR", "FCST_LEV", "VX_MASK", "INTERP_MTHD", "INTERP_PNTS")


def is_stat(head: bytes) -> bool:
    return _HEADER.match(head.lstrip()) is not None


class MatchedPairs:
    def __init__(self, text: TextFile, wanted: Sequence[str]) -> None:
        self.text, self.name = text, text.name
        self.shared = text.head().lstrip().partition(b"\n")[0].split()
        rows = (line.split() for block, _ in text.blocks() for line in block.split(b"\n"))
        first = next((row for row in rows if self._type(row) == b"MPR"), None)
        if first is None:
            raise ValueError(
                f"{self.name} is a MET file without matched pairs. Have MET write its MPR lines."
            )
        more = len(first) - len(self.shared) - len(_PAIR)
        self.header = [*self.shared, *_PAIR, *(_CLIMATES if more > 3 else _CLIMATE[: max(more, 0)])]
        # These count the lines of one run of MET, so they would keep two models' cases apart.
        for name in (b"TOTAL", b"INDEX"):
            if not any(names.matching(own, [name.decode()]) for own in wanted):
                self.header[self.header.index(name)] = b""
        self.pooled = {
            name: {first[self.shared.index(name.encode())]}
            for name in _KEPT_APART
            if name.encode() in self.shared and not any(names.matching(w, [name]) for w in wanted)
        }

    def blocks(self) -> Iterator[tuple[bytes, int]]:
        header: list[bytes] | None = self.header
        for block, size in self.text.blocks():
            rows = [line.split() for line in block.split(b"\n")]
            self._warn_of_pooling([row for row in rows if self._type(row) == b"MPR"])
            for index, row in enumerate(rows):
                if header and row:
                    rows[index], header = header, None
                # A line too short to have a type stays, and is reported as any short line is.
                elif self._type(row) not in (b"MPR", None):
                    row.clear()
            yield b"\n".join(map(b"\t".join, rows)), size

    def _type(self, row: list[bytes]) -> bytes | None:
        return row[len(self.shared) - 1] if len(row) >= len(self.shared) else None

    def _warn_of_pooling(self, pairs: list[list[bytes]]) -> None:
        for name, seen in list(self.pooled.items()):
            column = self.shared.index(name.encode())
            if len(seen | {row[column] for row in pairs}) > 1:
                del self.pooled[name]
                self.text.reading.warn(
                    f"the pairs of several values of {name} are scored together. To keep them "
                    f"apart, add {advise('pooled-variables', 'by', name)}, or choose one with "
                    f"{advise('pooled-variables', 'where')}."
                )
