"""The user's options for reading files, which are passed to every reader, parser and join.

A study builds one `Reading` from its options. Besides how the files are spelled, it carries the
functions through which readers give warnings, notes and progress, so that they need not know
whether they serve the command or Python.
"""

from collections.abc import Callable
from dataclasses import dataclass

# A function that passes a message on to the user.
Tell = Callable[[str], None]


@dataclass(frozen=True)
class Reading:
    """Options for reading. One that is None is worked out from the file."""

    warn: Tell  # for a doubt that may make the scores wrong
    note: Tell  # for a choice that was made for the user
    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    date_format: str | None = None
    system_from: str | None = None  # "file" or "folder": whose name is that of the system
    sheet: str | None = None
    lead_unit: str | None = None
    time_is: str | None = None  # "start" or "valid": what a plain time beside a lead is
    within: float | None = None  # how many seconds an observation may be from a valid time
    missing: tuple[str, ...] = ()  # codes for a missing value, such as "-9999"
    skip_lines: tuple[int, ...] = ()
    exact_labels: bool = False  # whether labels that differ in case or spacing stay apart
    # Called with the number of bytes that have just been read, for a progress bar.
    advance: Callable[[int], None] = lambda _: None
    # Passes on the warnings and notes that readers have given on the workers of a cluster.
    catch_up: Callable[[], None] = lambda: None


@dataclass(frozen=True)
class Condition:
    """A condition on a label, as `conditions.py` parses and tests it.

    It keeps the cases whose `column` is one of `values` or, if `negated`, none of them. A
    comparison has `bounds` in place of values: 35<=lat<75 is ((">=", "35"), ("<", "75")).
    """

    column: str
    values: tuple[str, ...]
    negated: bool = False
    # Whether it applies to several tables, so that a value which one of them lacks is no error.
    shared: bool = False
    bounds: tuple[tuple[str, str], ...] = ()

    @property
    def is_one_value(self) -> bool:
        return len(self.values) == 1 and not self.negated

    def __str__(self) -> str:
        if self.bounds:
            return " and ".join(f"{self.column}{sign}{value}" for sign, value in self.bounds)
        return f"{self.column}{'!=' if self.negated else '='}{','.join(self.values)}"
