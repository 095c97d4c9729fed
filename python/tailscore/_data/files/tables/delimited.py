"""Reads CSV and other delimited text, a block of lines at a time.

A block of regular rows goes straight through polars. One with anything odd in it is split by the
csv module, which can say on what line. polars alone would not do: when it reads only some columns,
it accepts rows with too many or too few cells, whose values are then in the wrong columns.

The text comes from `decoding.TextFile`, or from a workbook or a MET file that has been rewritten as
delimited text. Each column's decimal mark is learnt from its cells, unless the user gave one.
"""

import csv
import dataclasses
import io
import itertools
import re
from collections.abc import Iterator, Sequence
from typing import Any, Protocol, cast

import numpy as np
import polars as pl
from numpy.typing import NDArray

from tailscore._base.options import advise
from tailscore._base.threads import map_ahead
from tailscore._data.files.changes import FileStamp
from tailscore._data.files.tables.blocks import Block, Select, TableFile
from tailscore._data.files.tables.decoding import TextFile
from tailscore._data.files.tables.header import Header, find_header, is_blank, split_cells
from tailscore._data.parsing import numerals
from tailscore._data.parsing.reading import Reading

# The words with which spreadsheets, in several languages, label a row of totals or averages.
_TOTALS = re.compile(
    r"((grand|sub) ?)?total[se]?( g[eé]n[eé]?rale?| geral| complessivo)?|(eind)?totaal|summ?[ae]?"
    r"|somme|gesamt(summe|ergebnis)?|ergebnis|(общий )?итого?|合計|总计|合计"
    r"|average|avg|mean|mittelwert|moyenne",
    re.IGNORECASE,
)
# How far from the end a row of totals may be, with footnotes or other totals below it.
_FOOTER_LINES = 10
# Files of up to this much text are parsed several at a time.
_SMALL_BYTES = 1 << 20
_USUAL_COMPRESSION = 8
# The start of a comment line. A spreadsheet's error value, such as #N/A, is not one.
_COMMENT = re.compile(r"#(?!N/?[AVDB]$|[A-Z/0]+[!?]$|UNCALCULATED$)|```|\x1a")
# The line number of each row.
Lines = range | NDArray[np.int64]
Cells = tuple[dict[str, pl.Series], Lines]
# A block of text, the number of its first line, and its size in the file, for reporting progress.
NumberedText = tuple[bytes, int, int]


class TextSource(Protocol):
    """A source of UTF-8 text. It yields blocks of whole lines, each with its size in the file."""

    name: str

    @property
    def stamp(self) -> FileStamp | None: ...

    def blocks(self) -> Iterator[tuple[bytes, int]]: ...


class DelimitedFile:
    """The `TableFile` for delimited text. The `wanted` column names help to find the header."""

    def __init__(
        self,
        text: TextSource,
        reading: Reading,
        wanted: list[str],
        unit: str = "line",
        header: Header | None = None,
    ) -> None:
        self.text, self.name, self.reading, self.unit = text, text.name, reading, unit
        self.stamp = text.stamp
        header = header or self._search_for_header(wanted)
        self.header, self.columns = header, header.columns
        self.decimal_marks: dict[str, str] = {}

    def _search_for_header(self, wanted: list[str]) -> Header:
        start = b""
        for block, _, _ in self._numbered_blocks():
            start += block
            if start.strip():
                break
        if (header := find_header(start.decode(), wanted, self.reading.delimiter)) is None:
            raise ValueError(f"{self.name} is empty.")
        return header

    def blocks(
        self, numbers: Sequence[str], labels: Sequence[str], select: Select
    ) -> Iterator[Block]:
        used = list(dict.fromkeys([*numbers, *labels]))

        def float_columns() -> list[str]:
            return [
                name for name in numbers if name not in labels and self._has_decimal_point(name)
            ]

        def try_polars(piece: NumberedText) -> tuple[NumberedText, list[str], Cells | None]:
            floats = float_columns()
            return piece, floats, self._read_regular(*piece[:2], used, floats)

        apply: Any = map if size_if_small(self) else map_ahead  # A small file needs no threads.
        # Nothing is read ahead of the first block, since some callers want only that.
        texts = iter(self._body_blocks())
        tried = itertools.chain(
            map(try_polars, itertools.islice(texts, 1)), apply(try_polars, texts)
        )
        for (block, first, size), floats, found in tried:
            # Blocks are read ahead in threads, so an earlier block may have shown a decimal comma
            # since this one was read. Then, or if a cell was no float, read it as text.
            if floats and (found is None or not set(floats) <= set(float_columns())):
                found = self._read_regular(block, first, used, [])
            cells, lines = found or self._read_irregular(block, first, used)
            kept = select(
                Block({n: cells[n] for n in numbers}, {n: cells[n] for n in labels}, lines)
            )
            parsed = {n: self._parse_numbers(kept.numbers[n], kept.lines, numbers) for n in numbers}
            yield Block(parsed, kept.labels, kept.lines)
            self.reading.advance(size)

    def _has_decimal_point(self, column: str) -> bool:
        """Whether polars may parse the column itself, because its decimal mark is a point."""
        usual = "." if self.header.delimiter == "," else None
        return (self.reading.decimal or self.decimal_marks.get(column, usual)) == "."

    def _numbered_blocks(self) -> Iterator[NumberedText]:
        """Yield the blocks of the whole text, with the lines of `skip_line` made blank."""
        first = 1
        for block, size in self.text.blocks():
            block = block if block.endswith(b"\n") else block + b"\n"
            count = _count(block, b"\n")
            if skipped := [n - first for n in self.reading.skip_lines if 0 <= n - first < count]:
                lines = block.split(b"\n")
                for index in skipped:
                    lines[index] = b""
                block = b"\n".join(lines)
            yield block, first, size
            first += count

    def _body_blocks(self) -> Iterator[NumberedText]:
        """Yield the blocks below the header, with any row of totals removed from the last.

        A block is held back until the next arrives. It is joined to the next if it ends inside a
        quoted cell, or if the next is so short that the end of the table may span both.
        """
        held, held_first, held_size = b"", self.header.lines + 1, 0
        for block, first, size in self._numbered_blocks():
            # Drop those of the block's lines that belong to the header, or lie above it.
            if first <= self.header.lines:
                block = b"".join(block.split(b"\n", self.header.lines - first + 1)[-1:])
            # An odd number of quotes means that a quoted cell continues in the next block. After 16
            # MiB, take it for a stray quote, which the csv module will report.
            open_quote = b'"' in held and len(held) < 1 << 24 and _count(held, b'"') % 2
            if held and not open_quote and len(block) > 1000:
                yield held, held_first, held_size
                held, held_first, held_size = b"", first, 0
            held, held_size = held + block, held_size + size
        if held := self._without_totals(held.rstrip(b"\n"), held_first):
            yield held + b"\n", held_first, held_size

    def _without_totals(self, block: bytes, first: int) -> bytes:
        """Blank any row near the end that starts with a word such as "Total", with a warning."""
        if self.reading.exact_labels:
            return block
        lines = block.rsplit(b"\n", _FOOTER_LINES)
        for index in range(1, len(lines)):
            # The first cell of the line that is not empty.
            word = re.split(rb"[,;\t|]", lines[index].lstrip(b' ,;\t|"'))[0].strip(b' ":')
            if not _TOTALS.fullmatch(word.decode()):
                continue
            # A word that other rows have too, as a company called Total would, is an ordinary
            # label.
            if len(re.findall(rb'(?im)(?:^|[,;\t|])[ "]*%b[ ":]*(?=[,;\t|]|$)' % word, block)) > 1:
                continue
            lines[index] = b""
            line = first + lines[0].count(b"\n") + index
            self.reading.warn(
                f"{self._place(line)} was left out as a row of totals, since it starts with "
                f"{word.decode()!r}. If it is a case like the others, add "
                f"{advise('unclear-row', 'exact_labels')}."
            )
        kept = b"\n".join(lines)
        # A table that has a row of totals may have subtotals too, which cannot be told from data.
        if len(kept) < len(block) and (found := re.search(rb"(?i)total|ergebnis", kept)):
            line = first + kept.count(b"\n", 0, found.start())
            self.reading.warn(
                f"{self._place(line)} looks like a subtotal, but was scored as a case. Remove any "
                f"subtotals, or leave them out with {advise('unclear-row', 'skip_line')}."
            )
        return kept.rstrip(b"\n")

    def _place(self, line: int) -> str:
        return f"{self.name}, {self.unit} {line}"

    def _read_regular(
        self,
        block: bytes,
        first: int,
        used: list[str],
        float_columns: list[str],
        text_type: Any = pl.String,
    ) -> Cells | None:
        """Split a block with polars, or return None unless every line is one complete row.

        `first` is the number of its first line. Of the `used` columns, those in `float_columns` are
        parsed as floats, and the others stay text.
        """
        delimiter, width = self.header.delimiter, self.header.width
        index = {name: self.columns.index(name) for name in used}
        quoted = b'"' in block
        # polars can split neither on runs of spaces nor before a quote that follows a space.
        if delimiter == " " or (quoted and f'{delimiter} "'.encode() in block):
            return None
        # Some releases of polars pass over a blank first line, and so would miscount the lines.
        if block.startswith((b"#", b"\n", b"\r")):
            return None
        # The schema names the columns by position. The last is always read, to detect short rows.
        floats = {index[name] for name in float_columns}
        try:
            frame = pl.read_csv(
                block,
                has_header=False,
                separator=delimiter,
                quote_char='"' if quoted else None,
                schema={str(i): pl.Float64 if i in floats else text_type for i in range(width)},
                columns=sorted({*index.values(), width - 1}),
                null_values={str(i): "NA" for i in floats} if b"N" in block and floats else None,
            )
        except pl.exceptions.PolarsError:
            return None
        # A filled last cell shows that a row is not short. If no row is short, and the total number
        # of delimiters is right, then no row is long either.
        if quoted or frame[str(width - 1)].has_nulls():
            regular = _is_regular(block, delimiter.encode(), width, frame.height)
        else:
            regular = _count(block, delimiter.encode()) == frame.height * (width - 1)
        if not regular or (b"#" in block and b"\n#" in block) or _has_blank_row(frame, block):
            return None
        return {name: frame[str(index[name])].alias(name) for name in used}, range(
            first, first + frame.height
        )

    def _read_irregular(self, block: bytes, first: int, used: list[str]) -> Cells:
        """Split a block with the csv module, which skips comments and names any bad line."""
        reader = split_cells(io.StringIO(block.decode()), self.header.delimiter, strict=True)
        widths = {self.header.width, len(self.columns)}
        rows, lines, line = [], [], first
        try:
            for row in reader:
                if len(row) in widths and not is_blank(row):
                    rows.append(row)
                    lines.append(line)
                    # Look closer at a row that spans several lines, or that may be a comment.
                    if first + reader.line_num > line + 1 or row[0].startswith("#"):
                        self._warn_of_odd_row(row, line)
                elif not is_blank(row) and not _COMMENT.match(row[0]):
                    raise ValueError(
                        f"{self._place(line)} has {len(row)} cells, but the header has "
                        f"{len(self.columns)}: {self.header.delimiter.join(row)[:80]!r}. If it is "
                        f"not data, leave it out with {advise('unclear-row', 'skip_line', line)}."
                    )
                line = first + reader.line_num
        except csv.Error as error:
            raise ValueError(f"{self._place(line)} has a misplaced quote ({error}).") from error
        index = {name: self.columns.index(name) for name in used}
        cells = {
            name: pl.Series(name, [row[index[name]] for row in rows], pl.String) for name in used
        }
        return cells, np.array(lines, np.int64)

    def _warn_of_odd_row(self, row: list[str], line: int) -> None:
        if _COMMENT.match(row[0]):
            self.reading.warn(
                f"{self.name} has lines that start with # but have a cell for each column, and "
                "they are read as data. If they are comments, leave them out with "
                f"{advise('unclear-row', 'skip_line')}."
            )
        if any("\n" in cell and cell.count(self.header.delimiter) >= len(row) - 1 for cell in row):
            self.reading.warn(
                f"{self._place(line)} opens a quote that closes on a later line, so those lines "
                "are read as one row. If they are separate rows, remove the quotes."
            )

    def _parse_numbers(self, raw: pl.Series, lines: Lines, numbers: Sequence[str]) -> pl.Series:
        """Parse one block of a column as floats, and remember the decimal mark that it shows."""
        name = raw.name
        if raw.dtype == pl.Float64:
            # polars parsed a fraction, so this column's decimal mark is a point.
            if name not in self.decimal_marks and (raw != raw.floor()).any():
                self.decimal_marks[name] = "."
            return raw
        mark = self.reading.decimal or self.decimal_marks.get(name)
        if (values := numerals.parse_simple(raw, mark, self.reading.missing)) is not None:
            return values
        cells = numerals.tidy(raw, self.reading.missing)
        mark = mark or numerals.decimal_mark_shown(cells)
        if mark is None and (row := numerals.first_ambiguous(cells)) is not None:
            mark = self._find_decimal_mark(name, numbers, cells[row], lines[row])
        if mark is not None:
            self.decimal_marks[name] = mark
        remedy = f" If the row is not data, leave it out with {advise('unclear-row', 'skip_line')}."
        return numerals.require_numbers(
            raw, cells, mark or ".", lambda row: self._place(lines[row]), remedy
        )

    def _find_decimal_mark(self, name: str, numbers: Sequence[str], cell: str, line: int) -> str:
        """Find the decimal mark of a column in which an ambiguous `cell`, such as 1,234, has come
        up.

        This reads the file again. If no cell of the column settles it, the other columns of
        `numbers` may.
        """
        shown: dict[str, str] = {}
        has_integers = False
        for block, first, _ in self._body_blocks():
            found = self._read_regular(block, first, list(numbers), [])
            columns, _ = found or self._read_irregular(block, first, list(numbers))
            for column, raw in columns.items():
                cells = numerals.tidy(raw, self.reading.missing)
                if column not in shown and (mark := numerals.decimal_mark_shown(cells)):
                    shown[column] = mark
                has_integers |= column == name and bool(cells.str.contains(r"^[+-]?[0-9]+$").any())
            if name in shown:
                return shown[name]
        if len(set(shown.values())) == 1:
            return next(iter(shown.values()))
        # The point in 1.234 separates thousands only where decimals take a comma. Such a file is
        # not separated by commas, and usually has semicolons, or small values such as 987.
        delimiter = self.header.delimiter
        if "." in cell and (delimiter == "," or (delimiter != ";" and not has_integers)):
            return "."
        raise ValueError(
            f"{self._place(line)}, column {name!r}: {cell!r} could have three decimals or be in "
            "the thousands, and no other cell tells. Say which is the decimal mark with "
            f"{advise('unclear-row', 'decimal', ',')} or {advise('unclear-row', 'decimal', '.')}"
        )


def size_if_small(file: TableFile) -> int:
    """Return roughly the bytes of text in a file that is worth parsing with others, or else 0."""
    if not (isinstance(file, DelimitedFile) and isinstance(file.text, TextFile)):
        return 0
    size = file.text.stamp.size * (_USUAL_COMPRESSION if file.text.is_compressed else 1)
    return size if size <= _SMALL_BYTES else 0


def have_one_layout(first: TableFile, other: TableFile) -> bool:
    """Whether the rows of two delimited files can be parsed as those of one."""
    ours, theirs = (cast(DelimitedFile, file).header for file in (first, other))
    return dataclasses.replace(theirs, lines=ours.lines) == ours


def first_line(file: TableFile) -> int:
    """Return the number of the line below a delimited file's header."""
    return cast(DelimitedFile, file).header.lines + 1


def read_together(
    tables: Sequence[TableFile], numbers: list[str], labels: list[str]
) -> tuple[Block, list[int]] | None:
    """Parse small files of one layout in a single call. Return their rows, and how many each has.

    The block's `lines` count its rows from 0, and its labels are categorical. The result is None if
    anything is unusual, such as a blank line or a decimal comma. Each file is then read alone.
    """
    files = cast(Sequence[DelimitedFile], tables)
    has_points = all(file._has_decimal_point(name) for file in files for name in numbers)
    if not has_points or set(numbers) & set(labels):
        return None
    bodies = [b"".join(block for block, _, _ in file._body_blocks()) for file in files]
    used = list(dict.fromkeys([*numbers, *labels]))
    found = files[0]._read_regular(b"".join(bodies), 0, used, numbers, pl.Categorical)
    if found is None:
        return None
    cells, lines = found
    for file in files:
        file.reading.advance(file.stamp.size if file.stamp else 0)
    block = Block({n: cells[n] for n in numbers}, {n: cells[n] for n in labels}, lines)
    return block, [_count(body, b"\n") for body in bodies]


def _count(block: bytes, byte: bytes) -> int:
    """Count a byte in a block. This is several times faster than `bytes.count`."""
    codes, step = np.frombuffer(block, np.uint8), 1 << 18
    return sum(
        int(np.count_nonzero(codes[i : i + step] == byte[0])) for i in range(0, len(codes), step)
    )


def _has_blank_row(frame: pl.DataFrame, block: bytes) -> bool:
    """Return whether the block that gave `frame` has a row of empty cells, such as ",,,"."""
    if any(column.dtype == pl.Float64 and not column.has_nulls() for column in frame):
        return False
    blank = np.ones(frame.height, bool)
    for column in frame:
        if column.dtype == pl.Float64:
            blank &= column.is_null().to_numpy()
        else:
            blank &= (column.cast(pl.String).str.strip_chars().fill_null("") == "").to_numpy()
        if not blank.any():
            return False
    # The cells that were read are blank. Are the others?
    return re.search(rb"(?m)^[^0-9A-Za-z\n]*\n", block) is not None


def _is_regular(block: bytes, delimiter: bytes, width: int, height: int) -> bool:
    """Whether the block is exactly `height` lines of `width` cells, allowing for quotes."""
    bare_row = delimiter * (width - 1) + b"\n"
    # Keep only delimiters, quotes and line ends. Without the quoted parts, every line must then be
    # `width - 1` delimiters.
    skeleton = block.translate(None, bytes(set(range(256)) - set(delimiter + b'"\n')))
    return re.sub(rb'"[^"\n]*"', b"", skeleton.replace(b'""', b"")) == bare_row * height
