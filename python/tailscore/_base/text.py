"""Numbers and users' labels as text that any terminal can show, and tables with aligned columns."""

import contextlib
import re
import sys
import unicodedata
from collections.abc import Container, Iterable, Iterator, Sequence

_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f\ufffe\uffff]")
# A screen has 24 lines of 80 characters, and long lines wrap.
_MOST_LINES, _MOST_CHARACTERS = 12, 1400
_STAND_INS = {"≥": ">=", "≤": "<=", "–": "-", "−": "-", "…": "..."}


class Text(str):
    """Text that a notebook or the interpreter shows as it is, and not in quotes on one line."""

    __slots__ = ()

    def __repr__(self) -> str:
        return str(self)


def show_number(value: float) -> str:
    return repr(value).removesuffix(".0")


def counted(number: int, noun: str) -> str:
    """A number with its noun, as in "1 case" and "1,200 cases"."""
    return f"{number:,} {noun}{'s' * (number != 1)}"


def shortened(text: str, most: int) -> str:
    """`text` cut to `most` characters, for a message that quotes what a file or a library holds."""
    return text if len(text) <= most else text[: most - 1] + "…"


def elided(text: str, most: int) -> str:
    """`text` cut to `most` characters by leaving out its middle, as suits a path or a message."""
    tail = most // 3
    return text if len(text) <= most else f"{text[: most - tail - 1]}…{text[-tail:]}"


def on_one_screen(message: str) -> str:
    """A message cut to fit a screen. It keeps its start, the cause, and its end, the advice."""
    lines = re.sub(r"\S{300,}", lambda word: elided(word[0], 300), message).splitlines()
    if len(lines) > _MOST_LINES:
        lines[_MOST_LINES - 3 : -2] = ["…"]
    return elided("\n".join(lines), _MOST_CHARACTERS)


@contextlib.contextmanager
def short_errors() -> Iterator[None]:
    """Cut the message of any error about the data to fit a screen, whatever a file held."""
    try:
        yield
    except (ValueError, TypeError) as error:
        if len(error.args) == 1 and isinstance(error.args[0], str):
            error.args = (on_one_screen(error.args[0]),)
        raise


def printable(text: str) -> str:
    """`text` with its control characters spelled out, so that a label cannot drive the terminal."""
    return text if text.isprintable() else _CONTROL.sub(lambda found: repr(found[0])[1:-1], text)


def writable(text: str) -> str:
    """`text` with stand-ins for any characters that standard output cannot encode."""
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    if text.isascii() or encoding == "utf-8":
        return text
    for character, stand_in in _STAND_INS.items():
        if not character.encode(encoding, "ignore"):
            text = text.replace(character, stand_in)
    return text.encode(encoding, "backslashreplace").decode(encoding)


def aligned(rows: Iterable[Sequence[str]], numeric: Container[int]) -> list[str]:
    """The lines of a table. The columns in `numeric` are aligned to the right."""
    columns = []
    for index, column in enumerate(zip(*rows, strict=True)):
        cells = [writable(printable(cell)) for cell in column]
        widths = list(map(_width, cells))
        most, pad = max(widths), str.rjust if index in numeric else str.ljust
        columns.append([pad(c, len(c) + most - w) for c, w in zip(cells, widths, strict=True)])
    return ["  ".join(row).rstrip() for row in zip(*columns, strict=True)]


def _width(text: str) -> int:
    """The terminal columns that text takes: two for a wide character, and none for an accent."""
    if text.isascii():
        return len(text)
    shown = (c for c in text if not unicodedata.combining(c))
    return sum(2 if unicodedata.east_asian_width(c) in "WF" else 1 for c in shown)
