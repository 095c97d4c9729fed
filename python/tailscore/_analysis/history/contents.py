"""What a history knows of its contents: the variable, its units, and the units of its leads.

Totals of different quantities must never be mixed, and the lead 3 in hours is not the lead 3 in
days. So each fact is recorded by the first `add` that states it, and later adds are held to it.
A file from before these facts were kept has none, and learns them from its next add.

The facts are pairs of texts, under these names:

- "variable" and "units": what is forecast;
- "unit of KEY": the unit of a group label that is a lead held as a number;
- "scored": what was scored in place of the values, such as "log1p(value)";
- "area NAME": the conditions that define an area, which is a named set of places.
"""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from tailscore._analysis.compare.subject import Subject
from tailscore._analysis.history.labels import Stored, as_whole
from tailscore._analysis.history.scoring import Addition
from tailscore._analysis.history.store import Store
from tailscore._analysis.results.layout import AREA
from tailscore._base import names
from tailscore._base.arrays import is_instance
from tailscore._base.conventions import MONTHS, SECONDS, as_unit
from tailscore._base.warn import warn
from tailscore._scoring.groups.labels import Labels
from tailscore._scoring.inputs.units import same_units, stated_units


class Contents(NamedTuple):
    """What the data of one `add` say about themselves. Whatever is not stated is empty."""

    variable: str = ""
    units: str = ""
    lead_units: Mapping[str, str] = {}  # for labels of `by` that are leads held as numbers
    rescaling: str = ""  # what was scored in place of the values, such as "log1p(value)"
    areas: Mapping[str, str] = {}  # the conditions of each area, by its name


def contents_of(systems: Any, obs: Any, by: Any, keys: Sequence[str]) -> Contents:
    """Read the contents from the arguments of `History.add`. `keys` are the names in `by`."""
    forecasts = list(systems.values()) if isinstance(systems, Mapping) else [systems]
    arrays = [value for value in (obs, *forecasts) if is_instance(value, "xarray", "DataArray")]
    labels = {key: array[key] for array in arrays for key in keys if key in array.coords}
    if isinstance(by, Mapping):
        labels |= by
    units = {key: as_unit(stated_units(label)) for key, label in labels.items()}
    name = obs.name if is_instance(obs, "xarray", "DataArray") else None
    return Contents(
        str(name or ""), stated_units(obs), {key: unit for key, unit in units.items() if unit}
    )


def check_quantity(store: Store, contents: Contents) -> None:
    """Refuse other units or another variable, and record those that the store did not yet know."""
    known = store.facts()
    variable, units = known.get("variable", ""), known.get("units", "")
    other_units = units and contents.units and not same_units(units, contents.units)
    other_variable = (
        variable and contents.variable and names.folded(variable) != names.folded(contents.variable)
    )
    stored, given = _in_words(variable, units), _in_words(contents.variable, contents.units)
    # A name with no units may be only a column's heading, such as "obs" one day and "y" the next.
    if other_units or (other_variable and units and contents.units):
        remedy = "convert the units" if other_units else f"name it {variable!r}"
        raise ValueError(
            f"{store.path} is a history of {stored}, but this add is of {given}. Keep a file for "
            f"each variable, or {remedy} if it is the same one"
        )
    if other_variable:
        warn(f"{store.path} is a history of {stored}, but this add is of {given}")
    for name, value in (("variable", contents.variable), ("units", contents.units)):
        if value and name not in known:
            store.keep_fact(name, value)


def check_definitions(store: Store, contents: Contents, *, is_first: bool) -> None:
    """Refuse totals on another scale than the store's, or an area that has been redefined."""
    known = store.facts()
    if is_first and contents.rescaling:
        store.keep_fact("scored", contents.rescaling)
    elif (stored := known.get("scored", "")) != contents.rescaling:
        raise ValueError(
            f"{store.path} holds scores of {stored or 'the values themselves'}, but this add has "
            f"scores of {contents.rescaling or 'the values themselves'}. Keep a file for each"
        )
    for name, conditions in contents.areas.items():
        if (fact := f"{AREA} {name}") not in known:
            store.keep_fact(fact, conditions)
        elif known[fact] != conditions:
            raise ValueError(
                f"in {store.path} the area {name!r} is {known[fact]}, but in this add it is "
                f"{conditions}. Give the new area another name"
            )


def has_areas(store: Store) -> bool:
    """Whether the label "area" names a study's areas, which may overlap and so cannot be pooled."""
    return any(fact.startswith(f"{AREA} ") for fact in store.facts())


def subject_in(store: Store) -> Subject:
    """Return what the store has recorded of its variable, for the labels of plots and reports."""
    known = store.facts()
    leads = {key: known[f"unit of {key}"] for key in store.about.keys if f"unit of {key}" in known}
    variable, units, scored = (known.get(fact, "") for fact in ("variable", "units", "scored"))
    return Subject(variable, units, leads, rescaling=scored)


def _in_words(variable: str, units: str) -> str:
    name = repr(variable) if variable else "values"
    return f"{name} in {units}" if units else name


def in_stored_units(store: Store, addition: Addition, contents: Contents) -> Addition:
    """Return the addition with its leads in the units that the store has them in.

    A lead is of the kind "duration", which is stored in seconds, or of the kind "number", whose
    unit may or may not be known. Other labels, and numbers of no known unit, are left as they are.
    """
    kinds, keys, known = list(addition.kinds), list(addition.keys), store.facts()
    for at, name in enumerate(addition.by):
        kind, fact = store.about.keys.get(name), f"unit of {name}"
        unit = {"duration": "second", "number": contents.lead_units.get(name)}.get(kinds[at])
        if unit is None or kind not in ("duration", "number"):
            continue
        leads, codes = keys[at]
        stored_unit = "second" if kind == "duration" else known.get(fact)
        if stored_unit is None:
            column = list(store.about.keys).index(name)
            earlier = {group[column] for group in store.groups()}
            stored_unit = _unit_of_bare_leads(earlier, leads, unit, name, kinds[at] == "duration")
            if stored_unit is None:
                continue  # The kinds of label differ, which the caller reports.
            store.keep_fact(fact, stored_unit)
        if (converted := _converted(leads, unit, stored_unit)) is None:
            raise ValueError(
                f"{store.path} has {name!r} in {stored_unit}s, but this add has it in {unit}s"
            )
        kinds[at], keys[at] = kind, Labels(np.array(converted, object), codes)
    return addition._replace(kinds=kinds, keys=keys)


def _converted(leads: Sequence[Stored], unit: str, wanted: str) -> list[Stored] | None:
    """Return the leads in another unit, or None between months and units of a fixed length."""
    if unit == wanted:
        return list(leads)
    for sizes in (SECONDS, MONTHS):
        if unit in sizes and wanted in sizes:
            # Rounding makes an hour the same label in days, whichever unit it came from.
            return [as_whole(float(f"{lead * sizes[unit] / sizes[wanted]:.12g}")) for lead in leads]
    return None


def _unit_of_bare_leads(
    earlier: set[Stored], leads: Sequence[Stored], unit: str, name: str, are_durations: bool
) -> str | None:
    """Decide the unit of leads that a store holds as bare numbers, from an add that knows its own.

    It is taken to be the add's `unit`, so that the store keeps growing under its labels. But xarray
    picks a unit for each file that it saves, so another is used if only that makes the leads agree.
    """

    def agree(candidate: str) -> bool:
        converted = set(_converted(leads, unit, candidate) or [None])
        # `any` passes over the lead 0, which agrees in every unit.
        return any(converted & earlier) and (converted <= earlier or earlier <= converted)

    if not earlier or (agree(unit) and not are_durations):
        return unit
    for candidate in filter(agree, ("hour", "day", "minute", "week", "second")):
        warn(
            f"the history's labels of {name!r} have no unit, and are taken to be in {candidate}s, "
            "since they then agree with those of this add"
        )
        return candidate
    return None if are_durations else unit
