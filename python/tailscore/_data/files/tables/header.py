"""Finds the delimiter and the header line of a text table, for the reader in `delimited`.

The header need not be the first line, since exports often start with a title or with comments. So
each of the first lines is tried with each delimiter, and the names of the columns that the user
asked for show which is right.
"""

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
_LINES_IN_VIEW = 20  # a candidate for the header, and the lines below it


@dataclass(frozen=True)
class Header:
    delimiter: str
    columns: list[str]
    # How many lines come before the first row of data.
    lines: int
    # The number of cells in a row of data. It differs from the number of columns if only the rows,
    # or only the header, end with a delimiter.
    width: int


def split_cells(lines: Iterable[str], delimiter: str, *, strict: bool = False) -> Any:
    """Return a `csv.reader` of the lines. A space as the delimiter means any run of blanks."""
    if delimiter == " ":
        lines = (line.replace("\t", " ").strip(" \n") + "\n" for line in lines)
    else:
        padded_quote = re.compile(f'" +(?={re.escape(delimiter)}|$)')
        lines = (padded_quote.sub('"', line) if '" ' in line else line for line in lines)
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=strict)


def is_blank(cells: list[str]) -> bool:
    return not "".join(cells).strip()


def find_header(text: str, wanted: list[str], delimiter: str | None) -> Header | None:
    """Return the line and delimiter that give the most `wanted` columns, or None for an empty text.

    Among equally good lines, the first that is as wide as the rows below it wins.
    """
    most = _SEARCHED_LINES + _LINES_IN_VIEW
    lines = [line + "\n" for line in text.split("\n", most)[:most]]
    # Excel accepts a first line such as "sep=;", which declares the delimiter.
    if declared := re.fullmatch(r'"?sep=([,;\t|])"?\n', lines[0], re.IGNORECASE):
        delimiter, lines[0] = delimiter or declared[1], "\n"
    best: tuple[tuple[int, bool, bool, bool], Header] | None = None
    for separator in delimiter or _DELIMITERS:
        for header, fits in _candidates(lines, separator):
            named = count_named(wanted, header.columns)
            mostly_named = sum(map(bool, header.columns)) > max(len(header.columns) // 2, 1)
            # Prefer, in this order: more of the wanted names; a line of names as wide as the rows
            # below; a line of names; and any delimiter to spaces, which also split a title into
            # words.
            rank = (
                named,
                fits and mostly_named,
                mostly_named and separator != " ",
                separator != " ",
            )
            if best is None or rank > best[0]:
                best = rank, header
            if named == len(wanted) and fits:
                return header
    return best[1] if best else None


def header_on_first_line(head: str, wanted: list[str], delimiter: str | None) -> Header | None:
    """Return what `find_header` would, if the start of a file is enough to be sure of it.

    That is so when its first candidate, the first line, has every wanted column.
    """
    *lines, _unfinished = head.split("\n", _LINES_IN_VIEW)
    if len(lines) < _LINES_IN_VIEW or "sep=" in lines[0].lower():
        return None
    lines = [line + "\n" for line in lines]
    for header, fits in islice(_candidates(lines, (delimiter or _DELIMITERS)[0]), 1):
        if fits and header.lines == 1 and count_named(wanted, header.columns) == len(wanted):
            return header
    return None


def _candidates(lines: list[str], delimiter: str) -> Iterator[tuple[Header, bool]]:
    """Yield each line as a possible header, and whether the rows below it have the same width."""
    for start in range(min(len(lines), _SEARCHED_LINES)):
        reader = split_cells(lines[start : start + _LINES_IN_VIEW], delimiter)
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
        # The commonest number of cells in the next few rows.
        usual_width = Counter(map(len, below)).most_common(1)[0][0] if below else len(columns)
        # numpy.savetxt starts its header with "# ".
        if columns[0] == "#" and usual_width == len(columns) - 1:
            del columns[0]
        columns[0] = columns[0].removeprefix("# ")
        if (
            usual_width == len(columns) + 1
            and any(row[-1].strip() for row in below)
            and all(line.startswith('"') for line in lines[start : end + 1])
        ):  # R's write.table gives the row names no heading.
            columns.insert(0, "")
        dated = below and all(re.match(r"\d{4}-\d\d-\d\d", row[0]) for row in below)
        if dated and not columns[0] and lacks_time(columns):
            columns[0] = "time"  # pandas gives an index of times no heading.
        # A difference in width is harmless if the extra cells are empty, on either side.
        fits = is_blank(columns[usual_width:]) and all(
            is_blank(row[len(columns) :]) for row in below if len(row) == usual_width
        )
        yield Header(delimiter, columns, end, usual_width if fits else len(columns)), fits
