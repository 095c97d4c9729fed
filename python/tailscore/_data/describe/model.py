"""The terms in which a source is described: its labels, their meanings, and its times.

A source is a table or a grid of forecasts or observations. `meanings.py` has the rules that propose
a role for each of its labels, such as "start" (the issue time), "lead", "valid" or "station".
"""

import abc
import enum
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from types import MappingProxyType
from typing import Any, Literal, NamedTuple, Protocol

from tailscore._base import names
from tailscore._data.describe import vocabulary

LabelKind = Literal["date", "duration", "number", "text"]


class Label(abc.ABC):
    """A column of a table or a coordinate of a grid. Its values are read only if a rule asks."""

    name: str
    attrs: Mapping[Any, Any] = MappingProxyType({})
    # The dimensions that a coordinate lies along. A column has None.
    dims: tuple[Any, ...] | None = None
    # Whether `kind` is known without reading from a file.
    is_typed = True

    @property
    def is_column(self) -> bool:
        return self.dims is None

    @property
    def is_dimension(self) -> bool:
        return self.dims == (self.name,)

    @property
    @abc.abstractmethod
    def kind(self) -> LabelKind:
        """What its values are. A column is judged by its first rows."""

    @property
    @abc.abstractmethod
    def holds_times(self) -> bool:
        """Whether its values can be read as times, as "2024-01-31" and 20240131 can."""

    @property
    @abc.abstractmethod
    def units(self) -> str | None:
        """The units that its attributes, its type or its values state, as they are written."""

    @abc.abstractmethod
    def distinct_values(self, *, selected: bool = True) -> Sequence[str]:
        """Its values as text. Unless `selected`, they include those that `where` leaves out."""


class Evidence(enum.Enum):
    """Why a label is taken to mean something. The values are the words that `describe` prints."""

    GIVEN = "as given"
    STATED = "stated by the source"
    NAME = "by its name"
    VALUES = "by its values"


class Proposal(NamedTuple):
    """One rule's answer to a question about a label, such as its role or its unit."""

    answer: str
    evidence: Evidence


@dataclass(frozen=True)
class Meaning:
    """What a label is taken to be, and why."""

    role: str | None = None
    evidence: Evidence | None = None
    # For a lead, the unit of its numbers: a key of SECONDS or MONTHS.
    unit: str | None = None
    unit_evidence: Evidence | None = None


@dataclass(frozen=True)
class GivenOptions:
    """What the user has said about a source. Labels are spelled as the source spells them."""

    time: tuple[str, ...] = ()
    lead: str | None = None
    lead_unit: str | None = None
    time_is: str | None = None
    keys: tuple[str, ...] = ()
    # The observations' name for each of the forecasts' labels, as (old, new).
    rename: tuple[tuple[str, str], ...] = ()
    deaccumulate: bool = False
    # Whether its rows are matched with others. If not, its times only order the cases.
    is_join: bool = True


@dataclass(frozen=True)
class Timing:
    """The labels that together give a time. Those that are None are not used.

    `time` is usually a date or a timestamp, to which `clock` (the time of day), `minute` and `lead`
    are added. If there is a `month`, then `time` is the year.
    """

    time: str
    month: str | None = None
    day: str | None = None
    clock: str | None = None
    minute: str | None = None
    lead: str | None = None
    lead_unit: str | None = None

    @property
    def columns(self) -> list[str]:
        parts = (self.time, self.month, self.day, self.clock, self.minute, self.lead)
        return [name for name in parts if name]

    def __contains__(self, name: object) -> bool:
        return name in self.columns

    def __str__(self) -> str:
        return " + ".join(map(repr, self.columns))

    @property
    def counts_months_from_1(self) -> bool:
        return vocabulary.counts_months_from_1(self.lead)

    @property
    def clock_may_be_whole(self) -> bool:
        """Whether the clock may hold the date too, as "issue_time" beside "issue_date" may."""
        return vocabulary.stem(str(self.clock)) == vocabulary.stem(self.time)

    @property
    def hour_column(self) -> str | None:
        """The column that holds only the time of day, if there is one."""
        return self.clock or (self.time if names.folded(self.time) in vocabulary.HOURS else None)

    @property
    def is_hour_ending(self) -> bool:
        """Whether that column's name says that its hours run from 1 to 24, as in power markets."""
        return names.folded(self.hour_column or "") in vocabulary.HOUR_ENDING


@dataclass(frozen=True)
class SourceTimes:
    """Where a source keeps its times. Each is None if the source lacks it."""

    # The valid time: a label of its own, or the start plus the lead.
    valid: Timing | None = None
    start: Timing | None = None
    lead: str | None = None
    # The start plus the lead, if a label also states the valid time. The two should agree.
    restated: Timing | None = None
    # The labels that hold the start and the end of the window that each value covers.
    window: tuple[str, str] | None = None


class Reporter(Protocol):
    """Whatever passes remarks on to the user."""

    @property
    def warn(self) -> Any:
        """Takes a reason to doubt the result."""

    @property
    def note(self) -> Any:
        """Takes a choice that was made for the user."""


class MissingOption(ValueError):
    """The sources cannot be paired without some option.

    `assume` holds a plausible value for it. The pairing is tried again with that value, only to
    find which other options are missing, so that one error can name them all.
    """

    def __init__(self, message: str, **assume: Any) -> None:
        super().__init__(message)
        self.assume = assume
