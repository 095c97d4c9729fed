"""A comparison as a table that needs no manual."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from tailscore._base.checks import as_integer
from tailscore._base.page import Page
from tailscore._base.text import counted
from tailscore._compare.notes import Note
from tailscore._compare.table import Table
from tailscore._groups.labels import show
from tailscore._inference.methods import TITLES
from tailscore._regions.names import TOTAL

MAX_ROWS = 200
_NOTHING = "–"


def lay_out(
    table: Table, title: str, n_dropped: int, remarks: Sequence[str], max_rows: int | None
) -> Page:
    groups, each = table.shape[0], math.prod(table.shape[1:])
    shown = groups
    if max_rows is not None:
        if as_integer("max_rows", max_rows) < 1:
            raise ValueError(f"max_rows must be positive or None, got {max_rows}")
        shown = min(max(max_rows // each, 1), groups)
    records = table.records(slice(shown))
    notes = dict.fromkeys(record["note"] for record in records if record["note"])
    marks = {note: f"[{number}]" for number, note in enumerate(notes, 1)}

    labels = [*table.by, "region", "system"]
    numbers = ["n"] * bool(table.by) + ["mean"]
    if table.reference is not None:
        interval = f"{100 * table.method.level:g}% interval"
        numbers += [f"{table.reference} mean", "difference", interval, "p", "skill"]
    rows = [
        [
            *(show(record[name]) for name in labels),
            *([f"{record['n']:,}"] if table.by else []),
            *_figures(record),
            f"{_verdict(record)} {marks.get(record['note'], '')}".strip(),
        ]
        for record in records
    ]
    cut = f"… and {groups - shown:,} more groups; see to_pandas() or to_text(max_rows=None)"
    footnotes = [*(f"{mark} {_sentence(n)}" for n, mark in marks.items()), *map(_sentence, remarks)]
    below = [[cut] * (shown < groups), list(_summary(table)), footnotes]
    header = [*labels, *numbers, "" if table.reference is None else "better"]
    numeric = range(len(labels), len(header) - 1)
    return Page("comparison", [title, *_heading(table, n_dropped)], header, rows, numeric, below)


def _heading(table: Table, n_dropped: int) -> Iterator[str]:
    n, times = int(table.estimates.n.sum()), table.estimates.n_times
    fewest, most = int(times.min()), int(times.max())
    span = counted(most, "time") if fewest == most else f"{fewest:,} to {most:,} times"
    groups = f" in {counted(len(times), 'group')}" if table.by else ""
    dropped = f" ({n_dropped:,} dropped as missing)" if n_dropped else ""
    yield f"{counted(n, 'case')}{dropped}{groups}, at {span}. Smaller scores are better."
    if table.reference is not None:
        lag = "" if table.method.lag is None else f", lag {table.method.lag}"
        yield (
            f"Differences are system minus {table.reference}; "
            f"intervals by {TITLES[table.method.name]}{lag}."
        )


def _figures(record: dict[str, Any]) -> list[str]:
    if record["reference"] is None:
        return [_formatted([record["mean"]], 4)[0]]
    means = _formatted([record["mean"], record["reference_mean"]], 4)
    difference, lower, upper = _formatted([record[k] for k in ("difference", "lower", "upper")], 3)
    p_value, skill = record["p_value"], record["skill"]
    return [
        *means,
        f"+{difference}" if record["difference"] > 0 else difference,
        _NOTHING if math.isnan(record["lower"]) else f"({lower}, {upper})",
        _NOTHING if math.isnan(p_value) else "<0.001" if p_value < 0.001 else f"{p_value:.3f}",
        _NOTHING if math.isnan(skill) else f"{skill:+.1%}" if skill > -100 else "<-9999%",
    ]


def _formatted(values: Sequence[float], digits: int) -> list[str]:
    """Numbers with the same decimals, enough to give the largest `digits` significant figures."""
    largest = max((abs(value) for value in values if math.isfinite(value)), default=0)
    if largest == 0:
        style = ".0f"
    elif 1e-4 <= largest < 1e9:
        style = f".{max(digits - 1 - math.floor(math.log10(largest)), 0)}f"
    else:
        style = f".{digits - 1}e"
    return [_NOTHING if math.isnan(value) else format(value, style) for value in values]


def _verdict(record: dict[str, Any]) -> str:
    if record["reference"] is None:
        return ""
    if record["better"] is None:
        return _NOTHING if math.isnan(record["lower"]) else "neither"
    return f"{record['better']}{'?' if record['note'] else ''}"


def _summary(table: Table) -> Iterator[str]:
    """Who is better where, over all groups. A verdict that has a note is not counted."""
    if table.reference is None:
        return
    contrasts, groups = table.estimates.contrasts, table.shape[0]
    trusted = contrasts.note == Note.NONE
    wins = np.sum(trusted & (contrasts.upper < 0), axis=-1)
    losses = np.sum(trusted & (contrasts.lower > 0), axis=-1)

    def places(counts: Any) -> list[str]:
        return [
            place + (f" ({count:,} of {groups:,} groups)" if groups > 1 else "")
            for place, count in zip(map(_place, table.regions), counts, strict=True)
            if count
        ]

    infinite = dict(zip(table.systems, np.isinf(table.estimates.means).sum(axis=-1), strict=True))
    for system, counts in infinite.items():
        if counts.any():
            yield f"{system} has an infinite mean score {_listed(places(counts))}."
    for system, won, lost in zip(table.reported, wins, losses, strict=True):
        if won.any():
            yield f"{system} is better than {table.reference} {_listed(places(won))}."
        if lost.any():
            yield f"{table.reference} is better than {system} {_listed(places(lost))}."
        if not np.any([won, lost, infinite[system], infinite[table.reference]]):
            yield f"No difference between {system} and {table.reference} is established."


def _place(region: str) -> str:
    if region == TOTAL:
        return "in total"
    return f"in the {region}" if region.startswith("region") else f"in the region {region}"


def _listed(items: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(items[:-1]), items[-1]]))


def _sentence(text: str) -> str:
    return f"{text[0].upper()}{text[1:]}."
