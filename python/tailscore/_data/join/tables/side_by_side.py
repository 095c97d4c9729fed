"""What tells apart the cases of each table of forecasts, in terms that all the tables share."""

import dataclasses
from collections.abc import Sequence
from typing import NamedTuple

import polars as pl

from tailscore._base import names
from tailscore._base.conventions import role_of
from tailscore._data.join.batch import Batch, Meant
from tailscore._data.join.tables.forecasts import ForecastTable
from tailscore._data.join.tables.lookup import Lookup
from tailscore._data.join.tables.timing import Timing, in_unit_of, lead_labels
from tailscore._data.parsing.labels import shortest
from tailscore._data.parsing.meanings import Meanings
from tailscore._scoring.groups.columns import distinct


class Part(NamedTuple):
    source: ForecastTable
    cases: Batch
    identity: dict[str, Meant]


def as_parts(
    sources: Sequence[ForecastTable], lookups: Sequence[Lookup], batches: Sequence[Batch]
) -> list[Part]:
    """`lookups` found the observations. The first table's name for a label serves all."""
    parts, timed = [], {}
    spelled: dict[object, str] = {}
    for source, lookup, batch in zip(sources, lookups, batches, strict=True):
        single = (key for key in lookup.keys if len(key.ours.columns) == 1)
        meant: dict[str, object] = {key.ours.time: key.theirs for key in single}
        shared = {n: spelled.setdefault(meant.get(n, names.folded(n)), n) for n in batch.labels}
        labels = {shared[name]: column for name, column in batch.labels.items()}
        labels |= {name: batch.labels[name] for name in source.roles.by}
        identity = _identity(source, lookup, batch)
        parts.append(Part(source, dataclasses.replace(batch, labels=labels), identity))
        for name, role in _columns_of_time(source).items():
            if name in shared:
                timed[name if name in labels else shared[name]] = role, batch, name
    # A table with a start and a lead has a valid time too, and so on.
    for name, (role, batch, written) in timed.items():
        if all(name in part.cases.labels for part in parts):
            continue
        found = [(p, _worked_out(role, p, own)) for p, own in zip(parts, batches, strict=True)]
        if all(name in part.cases.labels or column is None for part, column in found):
            continue
        for part, column in found:
            if column is not None:
                reading = part.source.reading
                column = in_unit_of(column, batch, written, reading) if role == "lead" else column
                part.cases.labels[name] = column.alias(name)
    return parts


def _identity(source: ForecastTable, lookup: Lookup, batch: Batch) -> dict[str, Meant]:
    reading = source.reading
    identity = {str(key.theirs): key.of_cases(batch, reading) for key in lookup.keys}
    identity |= {str(role_of(name)): batch.meant(name, reading) for name in lookup.position}
    issue = None if source.lead else source.issue
    for name in lookup.others:
        if name == source.lead:
            identity["lead"] = lead_labels(batch, name, reading)
        elif issue and name in issue:
            identity["lead"] = _since(issue, source, batch)
        elif role_of(name) == "start":
            identity["lead"] = _since(Timing(name), source, batch)
        else:
            identity[names.folded(name)] = batch.meant(name, reading)
    return identity


def _since(start: Timing, source: ForecastTable, batch: Batch) -> Meant:
    """Each case's lead, from its time of issue and its valid time."""
    issued, valid = start.valid(batch, source.reading), _valid(source, batch)
    if valid is None or issued.meanings.times is None:
        return issued
    leads, codes = distinct(valid - issued.meanings.times[issued.codes])
    return Meant(Meanings(leads, source.reading), codes)


def _valid(source: ForecastTable, batch: Batch) -> pl.Series | None:
    timing = source.timing
    if not timing or not set(timing.columns) <= set(batch.labels):
        return None
    meanings, codes = timing.valid(batch, source.reading)
    return None if meanings.times is None else meanings.times[codes]


def _columns_of_time(source: ForecastTable) -> dict[str, str]:
    """Those that hold the whole of the valid time, the start or the lead."""
    found = {source.lead: "lead"} if source.lead else {}
    for timing, role in ((source.issue, "start"), (source.timing, "valid")):
        if timing and not (timing.clock or timing.month):
            found[timing.time] = "start" if timing.lead else role
    return found


def _worked_out(role: str, part: Part, batch: Batch) -> pl.Series | None:
    meant = part.identity.get("lead")
    leads = meant and meant.meanings.typed[meant.codes]
    if role == "lead":
        return leads if leads is not None and leads.dtype in (pl.Duration, pl.Float64) else None
    if (valid := _valid(part.source, batch)) is None:
        return None
    if role == "valid":
        return shortest(valid)
    return shortest(valid - leads) if leads is not None and leads.dtype == pl.Duration else None
