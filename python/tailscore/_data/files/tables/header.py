"""Finding the separator and the header of a text table, below any title rows."""

import csv
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import islice
from typing import Any

from tailscore._data.files.tables.blocks import count_named, lacks_time

_DELIMITERS = ",;\t| "
_SEARCHED_LINES = 500


@dataclass(frozen=True)
class Header:
    delimiter: str
    columns: list[str]
    # How many lines come before the first row of data.
    lines: int
    # The cells in a row, which a separator at the end of each line makes differ from the header's.
    width: int


def split_cells(lines: Iterable[str], delimiter: str, *, strict: bool = False) -> Any:
    """Rows of cells. With a space as the delimiter, any run of blanks separates."""
    if delimiter == " ":
        lines = (line.replace("\t", " ").strip(" \n") + "\n" for line in lines)
    else:
        padded_quote = re.compile(f'" +(?={re.escape(delimiter)}|$)')
        lines = (padded_quote.sub('"', line) if '" ' in line else line for line in lines)
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=strict)


def is_blank(cells: list[str]) -> bool:
    return not "".join(cells).strip()


def find_header(text: str, wanted: list[str], delimiter: str | None) -> Header | None:
    """The line that names the most of the wanted columns, with the separator that makes it so.

    Between equals, and when no line names any, it is the first that is as wide as the rows below.
    """
    lines = [line + "\n" for line in text.split("\n", _SEARCHED_LINES + 20)[: _SEARCHED_LINES + 20]]
    if declared := re.fullmatch(r'"?sep=([,;\t|])"?\n', lines[0], re.IGNORECASE):
        delimiter, lines[0] = delimiter or declared[1], "\n"
    best: tuple[tuple[int, bool, bool, bool], Header] | None = None
    for mark in delimiter or _DELIMITERS:
        for header, fits in _candidates(lines, mark):
            named = count_named(wanted, header.columns)
            filled = sum(map(bool, header.columns)) > max(len(header.columns) // 2, 1)
            merit = (named, fits and filled, filled and mark != " ", mark != " ")
            if best is None or merit > best[0]:
                best = merit, header
            if named == len(wanted) and fits:
                return header
    return best[1] if best else None


def _candidates(lines: list[str], delimiter: str) -> Iterator[tuple[Header, bool]]:
    """Each line taken as the header, and whether the rows below it are as wide as it is."""
    for start in range(min(len(lines), _SEARCHED_LINES)):
        reader = split_cells(lines[start : start + 20], delimiter)
        try:
            cells = next(reader)
        except csv.Error:
            continue
        if is_blank(cells):
            continue
        end = start + reader.line_num
        try:
            below = list(islice((row for row in reader if not is_blank(row)), 5))
        except csv.Error:
            below = []
        columns = [unicodedata.normalize("NFC", " ".join(cell.split())) for cell in cells]
        usual = Counter(map(len, below)).most_common(1)[0][0] if below else len(columns)
        if columns[0] == "#" and usual == len(columns) - 1:  # As numpy.savetxt writes a header.
            del columns[0]
        columns[0] = columns[0].removeprefix("# ")
        if (
            usual == len(columns) + 1
            and any(row[-1].strip() for row in below)
            and all(line.startswith('"') for line in lines[start : end + 1])
        ):  # R's write.table gives the row names no heading.
            columns.insert(0, "")
        dated = below and all(re.match(r"\d{4}-\d\d-\d\d", row[0]) for row in below)
        if dated and not columns[0] and lacks_time(columns):
            columns[0] = "time"  # pandas gives an index of times no heading.
        fits = is_blank(columns[usual:]) and all(
            is_blank(row[len(columns) :]) for row in below if len(row) == usual
        )
        yield Header(delimiter, columns, end, usual if fits else len(columns)), fits
