"""The description of a whole pairing, as `tailscore describe` prints it and as options."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from tailscore._base import names
from tailscore._base.conventions import MONTHS, as_unit
from tailscore._base.text import aligned, elided
from tailscore._data.describe import vocabulary
from tailscore._data.describe.description import Description
from tailscore._data.describe.meanings import role_in_words
from tailscore._data.describe.model import Evidence
from tailscore._data.describe.plan import JoinPlan, columns_of
from tailscore._data.describe.quantity import units_column, variable_column

# The use of a column of a long table that has no other.
CASE_LABEL = "tells cases apart"
_Row = tuple[str, str, str]  # a label, what it is, and why


@dataclass(frozen=True)
class DescribedSource:
    """One source, with the parts that the options and the joins gave to its labels."""

    description: Description
    # What labels are used as, where an option decides that: "group" or "member", for example.
    uses: Mapping[str, str] = field(default_factory=dict)
    windows: str = ""  # in words
    # For forecasts, the join to the observations. None if those are in the same rows.
    plan: JoinPlan | None = None
    # The label of ensemble members, if no option named it.
    guessed_member: str | None = None


@dataclass(frozen=True)
class DescribedLookup:
    """A field that has a value for each case, such as its threshold, and how cases find theirs."""

    what: str  # such as "thresholds"
    source: str
    join: str  # in words
    labels: Sequence[str]  # those of the cases that it uses

    @classmethod
    def of(cls, what: str, source: str, plan: JoinPlan) -> "DescribedLookup":
        join = _join_in_words(plan) if plan.keys or plan.at else "one value for all"
        return cls(what, source, join, columns_of(plan.keys)[0])


@dataclass(frozen=True)
class PairingDescription:
    """What every source of a pairing was taken to hold, and how the sources meet."""

    # By the name of the system. Those in one long table share an entry, under its column's name.
    systems: Mapping[str, DescribedSource]
    observations: DescribedSource
    # The unit of a lead of the cases, where the join has converted the systems' leads to one unit.
    converted_leads: Mapping[str, str | None] = field(default_factory=dict)
    lookups: Sequence[DescribedLookup] = ()

    def with_lookups(
        self, lookups: Sequence[DescribedLookup], uses: Mapping[str, str]
    ) -> "PairingDescription":
        """The description with these lookups, and with more `uses` of labels, such as for areas."""
        uses = {name: f"finds the {own.what}" for own in lookups for name in own.labels} | {**uses}
        systems = {}
        for system, source in self.systems.items():
            labels = list(source.description.labels)
            found = {own: use for name, use in uses.items() for own in names.matching(name, labels)}
            systems[system] = replace(source, uses={**found, **source.uses})
        return replace(self, systems=systems, lookups=lookups)

    def with_patterns(self, patterns: Mapping[str, str]) -> "PairingDescription":
        """Call each table of several files by its pattern, given the name of its first file."""

        def renamed(own: DescribedSource) -> DescribedSource:
            name = own.description.source
            for first, pattern in patterns.items():
                if name == first or name.startswith(f"{first}["):  # It may have a selection.
                    source = pattern + name.removeprefix(first)
                    return replace(own, description=replace(own.description, source=source))
            return own

        systems = {name: renamed(own) for name, own in self.systems.items()}
        return replace(self, systems=systems, observations=renamed(self.observations))

    @property
    def obs(self) -> Description:
        return self.observations.description

    @property
    def forecasts(self) -> dict[str, Description]:
        return {name: system.description for name, system in self.systems.items()}

    def lead_unit(self, label: str) -> str | None:
        """The unit of the numbers under a label of the cases, if that is a lead which has one."""
        for name in names.matching(label, list(self.converted_leads)):
            return self.converted_leads[name]
        for description in self.forecasts.values():
            for name in names.matching(label, list(description.meanings)):
                return description.unit(name)
        if names.folded(label) == "lead":
            # A table works this label out. It is a duration, unless it counts months or years.
            for description in self.forecasts.values():
                lead, given = description.times.lead, description.given.lead_unit
                unit = description.unit(lead) if lead else as_unit(given)
                if unit in MONTHS and all(own.is_column for own in description.labels.values()):
                    return unit
        return None

    def notes_on_leads(self, labels: Sequence[str]) -> Iterator[str]:
        """Say which unit each of these labels is in, if it is a lead that does not show one."""
        for label in labels:
            unit = self.lead_unit(label)
            if unit not in (None, "second", vocabulary.unit_in_name(label)):
                yield f"The leads in {label!r} are in {unit}s."

    def options(self) -> dict[str, Any]:
        """The options that state what was guessed. With them, the sources pair as they do now.

        A guess is left out if no option can state it for every system at once.
        """
        forecasts, found = list(self.forecasts.values()), {}
        # `lead` is stated only where every lead is added to a start, since in a table it asks for
        # that. `time_is` is stated only for plain times that were all read in one way.
        leads = {each.times.lead for each in forecasts} - {None}
        led = [each for each in forecasts if each.times.lead]
        added = {bool(each.times.valid and each.times.valid.lead) for each in led}
        if len(leads) == 1 and added == {True}:
            found["lead"] = led[0].times.lead
        units = {each.meanings[str(each.times.lead)] for each in led}
        units = {meaning for meaning in units if meaning.unit_evidence is not Evidence.STATED}
        if len({meaning.unit for meaning in units}) == 1 and (unit := units.pop().unit):
            found["lead_unit"] = f"{unit}s"
        plain = [each.times.valid and each.role(each.times.valid.time) == "time" for each in led]
        is_alone = not any(each.with_role("start", "valid") for each in led)
        is_alike = len(led) == len(forecasts) and len(added) == 1
        if is_alike and all(plain) and is_alone and not self.obs.times.lead:
            found["time_is"] = "start" if True in added else "valid"
        members = {system.guessed_member for system in self.systems.values()}
        if len(members) == 1 and (member := members.pop()):
            found["member"] = member
        return found | self._join_options()

    def _join_options(self) -> dict[str, Any]:
        """`key` and `rename`, for one wide table of forecasts and a table of observations."""
        first = next(iter(self.systems.values()))
        plan, forecast = first.plan, first.description
        labels = [*forecast.labels.values(), *self.obs.labels.values()]
        is_one_table = len({each.source for each in self.forecasts.values()}) == 1
        is_long = not {"system", "member", "quantile"}.isdisjoint(first.uses.values())
        if not (plan and is_one_table and all(label.is_column for label in labels)):
            return {}
        renamed = dict(forecast.given.rename) | {
            key.forecast.time: key.other.time
            for key in plan.keys
            if names.folded(key.forecast.time) != names.folded(key.other.time)
            if not key.other.lead and not plan.is_analysis
        }
        found: dict[str, Any] = {"rename": renamed} if renamed else {}
        if not (is_long or plan.is_analysis):
            found["key"] = list(forecast.given.keys or (key.forecast.time for key in plan.keys))
        return found

    def to_records(self) -> list[dict[str, str]]:
        """A record for each label of each source, and then one for each join."""
        rows = [(source, *row) for source, own in self._rows().items() for row in own]
        rows += [(source, "", "join", text) for source, text in self._joins().items()]
        rows += [(own.source, "", own.what, own.join) for own in self.lookups]
        return [dict(zip(("source", "label", "role", "reason"), row, strict=True)) for row in rows]

    def __str__(self) -> str:
        cells = [
            (elided(source, 40) if at == 0 else "", elided(label, 40), *rest)
            for source, rows in self._rows().items()
            for at, (label, *rest) in enumerate(rows)
        ]
        joins = self._joins()
        if len(set(joins.values())) > 1:
            lines = [(f"join {name}", text) for name, text in joins.items()]
        else:
            lines = [("join", next(iter(joins.values()), "none: each row has its observation"))]
        lines += [(own.what, f"{own.source}: {own.join}") for own in self.lookups]
        return "\n".join([*aligned(cells, ()), "", *aligned(lines, ())])

    def _joins(self) -> dict[str, str]:
        return {name: _join_in_words(each.plan) for name, each in self.systems.items() if each.plan}

    def _rows(self) -> dict[str, list[_Row]]:
        """The rows of each source. Systems that share a table share its labels."""
        found: dict[str, list[_Row]] = {}
        for system in self.systems.values():
            source, plan = system.description.source.strip("'"), system.plan
            if source not in found:
                keys = columns_of(plan.keys)[0] if plan else None
                skipped = columns_of(plan.skipped)[0] if plan else []
                found[source] = list(_label_rows(system, keys, skipped, observed=False))
            found[source].append(_value_row(system, "forecast"))
        source = self.obs.source
        if plans := [each.plan for each in self.systems.values() if each.plan]:
            source += " (observed)" * (source in found)
            keys = [name for plan in plans for name in columns_of(plan.keys)[1]]
            skipped = [name for plan in plans for name in columns_of(plan.skipped)[1]]
            found[source] = list(_label_rows(self.observations, keys, skipped, observed=True))
        found[source].append(_value_row(self.observations, "observation"))
        return found


def _join_in_words(plan: JoinPlan) -> str:
    parts = [str(key) for key in plan.keys] + ([f"position ({plan.at})"] if plan.at else [])
    if plan.broadcast:
        parts.append(f"the same observation along {names.listing(plan.broadcast)}")
    return ";  ".join(parts) or "by position"


def _value_row(source: DescribedSource, role: str) -> _Row:
    values = source.description.values
    name = ", ".join(values) if len(values) < 4 else f"{values[0]} to {values[-1]}"
    stated = " ".join(filter(None, (str(source.description.quantity), source.windows)))
    return (name, f"{role}, {stated}", Evidence.STATED.value) if stated else (name, role, "")


def _label_rows(
    source: DescribedSource, keys: list[str] | None, skipped: list[str], *, observed: bool
) -> Iterator[_Row]:
    """A row for every label. `keys` are those that a join uses, or None if there is no join."""
    description, keys_used = source.description, keys or []
    times, labels = description.times, description.labels
    parts = dict.fromkeys(times.window or (), "edge of each window")
    for timing, role in ((times.start, "start"), (times.valid, "valid time")):
        if timing and (not observed or timing.time in keys_used):
            role = "start" if timing.lead else role
            parts |= dict.fromkeys(timing.columns, f"part of the {role}") | {timing.time: role}
    if lead := times.lead:
        is_number = description.unit(lead) and labels[lead].kind == "number"
        parts[lead] = f"lead, in {description.unit(lead)}s" if is_number else "lead"
    for name in description.values:
        parts |= {str(units_column(name, labels, observed=observed)): "units"}
    parts |= {str(variable_column(labels)): "variable"}
    uses = dict(source.uses)
    if lead and "lead" in uses and "lead" not in labels:  # An option may call any lead "lead".
        uses.setdefault(lead, uses.pop("lead"))
    for name in dict.fromkeys([*labels, *uses]):
        meaning, use = description.meanings.get(name), uses.get(name)
        evidence = meaning and meaning.evidence
        reason = evidence.value if evidence else Evidence.NAME.value
        if name in parts:
            if (
                meaning
                and name == lead
                and labels[name].kind == "number"
                and meaning.unit_evidence not in (None, evidence)
            ):
                reason += f"; its unit {getattr(meaning.unit_evidence, 'value', '')}"
            if description.role(name) == "time" and (lead or description.given.time_is):
                reason = _plain_time_reason(description, name)
            elif not evidence and name in description.given.time[:1]:
                reason = Evidence.GIVEN.value
            elif parts[name] == "valid time" and description.role(name) == "start":
                reason = "it looks like a start, but no lead or other time is used with it"
            yield name, ", ".join(filter(None, (parts[name], use))), reason
        elif use and name not in keys_used:
            if use == CASE_LABEL:
                reason = "a label of a long table"
            elif name != source.guessed_member and use not in vocabulary.COORDINATES:
                reason = Evidence.GIVEN.value
            yield name, use, reason
        elif name in keys_used:
            shown = role_in_words(description.role(name) or "label")
            yield (
                name,
                ", ".join(filter(None, (shown, use))),
                reason if evidence else "both sources have it",
            )
        else:
            yield name, "ignored", _why_ignored(description, name, keys, skipped)


def _plain_time_reason(description: Description, name: str) -> str:
    if description.given.time_is or (description.given.lead and description.labels[name].is_column):
        return Evidence.GIVEN.value
    kind = "table" if description.labels[name].is_column else "grid"
    return f"a plain time beside a lead, in a {kind}"


def _why_ignored(
    description: Description, name: str, keys: list[str] | None, skipped: list[str]
) -> str:
    if name in skipped:
        reason = "both sources have it, but it is not needed or is no label"
    elif keys is None:
        reason = "no option names it"
    else:
        reason = "not matched on"
    if role := description.role(name):
        return f"{reason}; it looks like a {role_in_words(role)}"
    return f"{reason}; it looks like a model" if names.folded(name) in vocabulary.MODELS else reason
