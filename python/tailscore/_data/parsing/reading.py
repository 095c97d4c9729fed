"""How tables and grids are spelled, and whom to tell of doubts about them."""

from collections.abc import Callable
from dataclasses import dataclass

# Takes a remark about the files for the user: a choice made for them, or a cause for doubt.
Tell = Callable[[str], None]


@dataclass(frozen=True)
class Reading:
    """How a file is spelled. Whatever is None is worked out from the file."""

    warn: Tell
    note: Tell
    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    date_format: str | None = None
    system_from: str | None = None  # "file" or "folder"
    sheet: str | None = None
    lead_unit: str | None = None
    time_is: str | None = None
    missing: tuple[str, ...] = ()
    skip_lines: tuple[int, ...] = ()
    exact_labels: bool = False
    # Told how many bytes of input have just been dealt with.
    advance: Callable[[int], None] = lambda _: None


@dataclass(frozen=True)
class Condition:
    """Keeps the rows whose `column` is one of `values`, or, when negated, none of them."""

    column: str
    values: tuple[str, ...]
    negated: bool = False
    # Whether it serves several tables, of which some may well lack one of its values.
    shared: bool = False
