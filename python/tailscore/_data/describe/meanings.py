"""The rules that give each label its role, and each lead its unit, for tables and grids alike.

A label is a column or a coordinate. Its role is "start" (the issue time), "lead", "valid", "time"
(which could be the start or the valid time), "written" (when the row was saved), "member",
"station", "latitude" or "longitude".

A rule looks at one kind of evidence, and proposes an answer or keeps silent. `settle` takes the
proposals in order of precedence, and the first wins. For a role, the order is the user's options,
the attributes, the name and the values. The user is warned if an overruled role is the winner's
opposite, as "start" is of "valid". `with_lead_unit` gives the order for a unit.
"""

import dataclasses
import re
from collections.abc import Callable, Iterable, Mapping

from tailscore._base import names
from tailscore._base.conventions import RARER_LEADS, STANDARD_NAMES, WINDOW_ENDS, as_unit, role_of
from tailscore._base.options import advise, option
from tailscore._data.describe import vocabulary
from tailscore._data.describe.description import Description
from tailscore._data.describe.model import Evidence, GivenOptions, Label, Meaning, Proposal
from tailscore._data.describe.vocabulary import COORDINATES, TIME_ROLES
from tailscore._scoring.inputs.labelled.places import axis_named
from tailscore._scoring.inputs.units import is_stated

# A dimension in one of these units is a lead. Seconds and years are too often something else.
_LEAD_UNITS = {"minutes", "hours", "hour", "hr", "h", "days", "weeks", "months"}
_DEGREES = re.compile(r"degrees?_?(?:(?P<north>n|north)|e|east)")
# A label cannot be both of one of these pairs. Other roles overlap, as "time" and "start" do.
_OPPOSITES = ({"start", "valid"}, set(COORDINATES))


def settle(
    proposals: Iterable[Proposal | None], contradict: Callable[[str, str], bool] = str.__ne__
) -> tuple[Proposal | None, list[Proposal]]:
    """Return the first proposal, and those of the others that contradict it."""
    made = [proposal for proposal in proposals if proposal]
    if not made:
        return None, []
    return made[0], [other for other in made[1:] if contradict(made[0].answer, other.answer)]


def meanings_of(
    labels: Mapping[str, Label], given: GivenOptions, source: str = ""
) -> tuple[dict[str, Meaning], list[str]]:
    """Return the role of every label, and a doubt for each whose evidence is contradictory."""
    meanings: dict[str, Meaning] = {}
    doubts: list[str] = []
    for name, label in labels.items():
        meanings[name], overruled = _settle_role(label, given)
        doubts += (
            f"{name!r} of {source} is taken as the {role_in_words(meanings[name].role)}, "
            f"{getattr(meanings[name].evidence, 'value', '')}, though "
            f"{'it is named like' if other.evidence is Evidence.NAME else 'it is stated to be'} "
            f"the {role_in_words(other.answer)}."
            for other in overruled
        )
    if given.is_join:
        meanings |= _found_by_values(labels, meanings)
    return meanings, doubts


def role_of_label(label: Label) -> str | None:
    """The role of one label, as far as that can be told without the others."""
    return _settle_role(label, GivenOptions())[0].role


def role_in_words(role: str | None) -> str:
    return {"valid": "valid time", "written": "time of writing"}.get(str(role), str(role))


def _settle_role(label: Label, given: GivenOptions) -> tuple[Meaning, list[Proposal]]:
    stated, named = _role_by_attributes(label), _role_by_name(label)
    if stated and stated.answer == "time" and named and named.answer in ("start", "valid"):
        stated = None  # CF's "time" does not say which time it is, and the name does.
    proposals = (_role_by_options(label, given), stated, named, _role_by_values(label))
    winner, overruled = settle(proposals, lambda *roles: set(roles) in _OPPOSITES)
    return Meaning(*winner) if winner else Meaning(), overruled


def _role_by_options(label: Label, given: GivenOptions) -> Proposal | None:
    if label.name == given.lead:
        return Proposal("lead", Evidence.GIVEN)
    for pair in given.rename:  # With longitude=x, x is a longitude too.
        for name, other in (pair, pair[::-1]):
            if label.name == name and not role_of(name) and role_of(other) in COORDINATES:
                return Proposal(str(role_of(other)), Evidence.GIVEN)
    return None


def stated_role(label: Label) -> str | None:
    """The role in time that a label's CF standard name gives it."""
    return STANDARD_NAMES.get(str(label.attrs.get("standard_name")))


def _role_by_attributes(label: Label) -> Proposal | None:
    if not label.attrs or label.name in WINDOW_ENDS:
        return None
    role, standard = stated_role(label), label.attrs.get("standard_name")
    if role == "lead" and label.kind == "date":
        role = "valid"  # Its units were "hours since" the start.
    elif role == "time" and label.kind == "duration":
        role = None
    elif standard == "realization":
        role = "member"
    elif not role and label.kind == "number":
        if standard in COORDINATES:
            role = standard
        elif degrees := _DEGREES.fullmatch(str(label.attrs.get("units")).lower()):
            role = "latitude" if degrees["north"] else "longitude"
    if not role and "cf_role" in label.attrs and label.kind != "date":
        role = "station"
    return Proposal(role, Evidence.STATED) if role else None


def is_span(label: Label) -> bool:
    """Whether a label holds lengths of time."""
    return label.kind == "duration" or (label.kind == "number" and bool(as_unit(label.units)))


def _role_by_name(label: Label) -> Proposal | None:
    name, role = label.name, role_of(label.name)
    if name in WINDOW_ENDS:
        return None
    if RARER_LEADS.fullmatch(name) and (vocabulary.unit_in_name(name) or is_span(label)):
        role = "lead"
    elif role == "lead" and vocabulary.words(name)[-1] in ("unit", "units"):
        role = None
    if not label.is_column:
        role = _role_of_coordinate(label, role)
    return Proposal(role, Evidence.NAME) if role else None


def _role_of_coordinate(label: Label, role: str | None) -> str | None:
    """Check the role that a coordinate's name suggests against its type and its shape.

    Arrays carry many incidental coordinates, such as a scalar "step_size" or a "run" number.
    """
    name, kind = label.name, label.kind
    if role == "lead":
        if kind == "date":
            return "valid"
        # A name with a suffix, such as "step_size", is a lead only if there is other evidence.
        has_time_unit = is_span(label) or vocabulary.unit_in_name(name)
        has_no_suffix = not re.search("_(?!time|period)", name)
        return role if label.is_dimension or has_time_unit or has_no_suffix else None
    if role in TIME_ROLES:
        # Numbers or words under a short name such as "run" or "base" are seldom times.
        certain = label.holds_times or re.search("init|start|time|date|year", name.lower())
        return role if certain and kind != "duration" else None
    if _role_by_values(label):  # A dimension of dates or leads gets its role from its values.
        return None
    if role in COORDINATES or (not role and len(label.dims or ()) > 1):
        standard = str(label.attrs.get("standard_name"))
        if standard.startswith("grid_"):  # It is on a rotated globe.
            return None
        axis = axis_named(name) or axis_named(standard)  # "lat", "lon" or None
        return role or next((each for each in COORDINATES if each[:3] == axis), None)
    return role


def _role_by_values(label: Label) -> Proposal | None:
    """A dimension of dates is a time and one of durations is a lead, whatever it is called."""
    # WRF's "XTIME" counts as a dimension.
    if label.name in WINDOW_ENDS or not (label.is_dimension or label.name == "XTIME"):
        return None
    if label.kind == "date":
        return Proposal("time", Evidence.VALUES)
    if label.kind == "duration" or str(label.units).lower() in _LEAD_UNITS:
        return Proposal("lead", Evidence.VALUES)
    return None


def _found_by_values(
    labels: Mapping[str, Label], meanings: Mapping[str, Meaning]
) -> dict[str, Meaning]:
    """Find the lead of a time that has none, or the time of a lead, among labels with no role.

    This is what `_role_by_values` does for dimensions. It is tried last for other labels, because a
    table may well have columns of dates or durations that are only data.
    """
    roles = {meaning.role for meaning in meanings.values()}
    free = [
        label
        for name, label in labels.items()
        if not (meanings[name].role or vocabulary.names_a_window(name) or vocabulary.edge_of(name))
    ]
    role, candidates = "lead", []
    if "lead" not in roles and "valid" not in roles:
        if "start" in roles and "time" not in roles:
            candidates = [label for label in free if label.kind == "duration"]
        elif "time" in roles and "start" not in roles:
            typed = (label for label in free if label.is_column and label.is_typed)
            candidates = [label for label in typed if label.kind == "duration"]
    elif "lead" in roles and roles.isdisjoint((*TIME_ROLES, "written")):
        role, candidates = "time", [each for each in free if each.is_column and each.kind == "date"]
    return {candidates[0].name: Meaning(role, Evidence.VALUES)} if len(candidates) == 1 else {}


def with_lead_unit(source: Description, name: str) -> Description:
    """Settle the unit of the lead called `name`, and add to the description any doubts about it.

    A unit that the source states comes first. It overrules the lead's name without a message, and
    the option `lead_unit` with a note. Next come the option and the end of the name, as in
    "lead_h", and last a name that is itself a unit. With none of these the unit stays unknown.
    """
    lead, given = source.labels[name], source.given
    written = _written_unit(lead, source.labels) if given.is_join else None

    def propose(unit: str | None, evidence: Evidence) -> Proposal | None:
        return Proposal(unit, evidence) if unit else None

    stated = "month" if vocabulary.counts_months_from_1(name) else as_unit(written)
    by_option = propose(as_unit(given.lead_unit), Evidence.GIVEN)
    named = propose(vocabulary.unit_in_name(name), Evidence.NAME)
    # Where the option and the name disagree, programs rely on tables following the name and on
    # grids following the option. Either way the user is warned.
    guesses = (named, by_option) if lead.is_column else (by_option, named)
    whole_name = propose(as_unit(name) if len(name) > 1 else None, Evidence.NAME)  # as in "day"
    winner, overruled = settle([propose(stated, Evidence.STATED), *guesses])
    winner = winner or whole_name
    if not winner:
        return source
    doubts, notes, conflicts = [*source.doubts], [*source.notes], [*source.unit_conflicts]
    if winner.evidence is Evidence.STATED:
        if by_option in overruled:
            notes.append(
                f"The {name!r} of {source.source} states its unit, which outranks "
                f"{advise('unclear-time', 'lead_unit')}."
            )
    elif unknown := unknown_unit(lead, written):
        doubts.append(
            f"{name!r} of {source.source} is in {unknown!r}, which is not a unit that can be added "
            f"to a date. Its numbers are taken as {winner.answer}s. Convert them if they are not."
        )
    elif overruled:
        conflicts.append(
            f"{name!r} of {source.source} is taken to be in {winner.answer}s, "
            f"{winner.evidence.value}, and not in {overruled[0].answer}s, "
            f"{overruled[0].evidence.value}. Rename it so that its name has the right unit, or "
            "none."
        )
    return dataclasses.replace(
        source.with_unit(name, winner),
        doubts=(*doubts,),
        notes=(*notes,),
        unit_conflicts=(*conflicts,),
    )


def time_is_doubt(source: Description, time: str, *, is_added: bool) -> str:
    """The warning for when `time_is` says "start", but the only time is named like "valid_time"."""
    return (
        f"the only time of {source.source} is {time!r}, which is named as a valid time, but is "
        f"said to be the start. The lead is {'' if is_added else 'not '}added to it. Rename it, or "
        f"leave out {option('time_is')}."
    )


def unknown_unit(lead: Label, written: str | None) -> str | None:
    """A unit such as "pentads", which a lead states or is named for but which cannot be used."""
    if written and is_stated(written) and written.strip() != "1" and not as_unit(written):
        return written[:40]
    last = vocabulary.words(lead.name)[-1:]
    return last[0] if last and last[0].removesuffix("s") in vocabulary.OTHER_PERIODS else None


def _written_unit(lead: Label, labels: Mapping[str, Label]) -> str | None:
    """The unit that a lead states itself, or that a column such as "lead_unit" states for it."""
    if lead.units:
        return lead.units
    for suffix in ("unit", "units"):
        for name in names.matching(f"{lead.name}_{suffix}", list(labels)):
            units = {as_unit(text) or text for text in labels[name].distinct_values()}
            if len(units) > 1:
                raise ValueError(
                    f"{lead.name!r} is in several units, {names.listing(sorted(units), 4)}. Write "
                    "each lead with its unit, as in 24h, or convert them to one."
                )
            return next(iter(units), None)
    return None
