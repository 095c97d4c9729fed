"""The description of one source: the meaning of each label, its times, and its quantity.

A source is a table or a grid of forecasts or observations, and its labels are the columns or
coordinates that identify a case. Each label may have a role, such as "start" (the issue time),
"lead", "valid" or "station". A doubt is the text of a warning, and a note is a remark on a choice
that was made for the user. Both are kept here until `report` passes them on.
"""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

from tailscore._data.describe import vocabulary
from tailscore._data.describe.model import (
    Evidence,
    GivenOptions,
    Label,
    Meaning,
    Proposal,
    Reporter,
    SourceTimes,
)
from tailscore._data.describe.quantity import Quantity


@dataclass(frozen=True)
class Description:
    """What a table or a grid holds. `describe_table` and `describe_grid` make one."""

    source: str  # what messages call it
    labels: Mapping[str, Label]
    meanings: Mapping[str, Meaning]
    given: GivenOptions
    times: SourceTimes = SourceTimes()  # noqa: RUF009  (It is frozen.)
    # The columns or the variable that hold the values.
    values: tuple[str, ...] = ()
    # Called once, when the quantity is first needed, since a table may have to be read for it.
    read_quantity: Callable[[], Quantity] = Quantity
    doubts: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    # Doubts that a lead's name and the option `lead_unit` give it different units.
    unit_conflicts: tuple[str, ...] = ()

    @cached_property
    def quantity(self) -> Quantity:
        return self.read_quantity()

    def role(self, name: str | None) -> str | None:
        return self.meanings[name].role if name and name in self.meanings else None

    def unit(self, lead: str | None) -> str | None:
        """The unit of a lead's numbers."""
        return self.meanings[lead].unit if lead and lead in self.meanings else None

    def has_stated_unit(self, lead: str) -> bool:
        return self.meanings[lead].unit_evidence is Evidence.STATED

    def with_role(self, *roles: str, among: Iterable[str] | None = None) -> str | None:
        """The likeliest label with one of these roles, trying the roles in order."""
        among = list(self.meanings if among is None else among)
        for role in roles:
            if found := [name for name in among if self.role(name) == role]:
                return vocabulary.likely_time(found) or found[0]
        return None

    @property
    def position(self) -> list[str]:
        """The labels of latitude and longitude, or an empty list if either is absent."""
        found = [name for role in vocabulary.COORDINATES if (name := self.with_role(role))]
        return found if len(found) == 2 else []

    def with_unit(self, lead: str, unit: Proposal) -> "Description":
        meaning = replace(self.meanings[lead], unit=unit.answer, unit_evidence=unit.evidence)
        return replace(self, meanings={**self.meanings, lead: meaning})

    def with_doubt(self, doubt: str | None) -> "Description":
        return replace(self, doubts=(*self.doubts, doubt)) if doubt else self

    def report(self, reporter: Reporter, beside: Iterable["Description"] = ()) -> None:
        """Pass on the doubts and the notes. `beside` describes the other forecasts of a pairing.

        The option `lead_unit` serves them all. If another of them needs it, then it is no cause for
        doubt that this source's lead is named for a different unit.
        """
        for doubt in self.doubts:
            reporter.warn(doubt)
        meanings = (meaning for other in beside for meaning in other.meanings.values())
        is_needed = any(meaning.unit_evidence is Evidence.GIVEN for meaning in meanings)
        for conflict in self.unit_conflicts:
            (reporter.note if is_needed else reporter.warn)(conflict)
        for note in self.notes:
            reporter.note(note)
