"""A comparison as a table that needs no manual, in text and in HTML."""

from __future__ import annotations

import html
import math
import unicodedata
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from tailscore._base.checks import as_integer
from tailscore._compare.notes import Note
from tailscore._compare.table import Table
from tailscore._groups.labels import show
from tailscore._inference.methods import TITLES
from tailscore._regions.names import TOTAL

if TYPE_CHECKING:
    from tailscore._compare.result import Comparison

MAX_ROWS = 200
_NOTHING = "–"


class Page(NamedTuple):
    above: list[str]
    header: list[str]
    rows: list[list[str]]
    numeric: range  # the columns that are aligned to the right
    below: list[list[str]]  # paragraphs


def lay_out(result: Comparison, max_rows: int | None) -> Page:
    table = result._table
    groups, each = table.shape[0], math.prod(table.shape[1:])
    shown = groups
    if max_rows is not None:
        if as_integer("max_rows", max_rows) < 1:
            raise ValueError(f"max_rows must be positive or None, got {max_rows}")
        shown = min(max(max_rows // each, 1), groups)
    records = table.records(slice(shown))
    notes = dict.fromkeys(record["note"] for record in records if record["note"])
    marks = {note: f"[{number}]" for number, note in enumerate(notes, 1)}

    labels = [*result.by, "region", "system"]
    numbers = ["n"] * bool(result.by) + ["mean"]
    if result.reference is not None:
        interval = f"{100 * result.level:g}% interval"
        numbers += [f"{result.reference} mean", "difference", interval, "p", "skill"]
    rows = [
        [
            *(show(record[name]) for name in labels),
            *([f"{record['n']:,}"] if result.by else []),
            *_figures(record),
            f"{_verdict(record)} {marks.get(record['note'], '')}".strip(),
        ]
        for record in records
    ]
    cut = f"… and {groups - shown:,} more groups; see to_pandas() or to_text(max_rows=None)"
    below = [
        [cut] * (shown < groups),
        list(_summary(table)),
        [
            *(f"{mark} {_sentence(note)}" for note, mark in marks.items()),
            *map(_sentence, result._remarks),
        ],
    ]
    header = [*labels, *numbers, "" if result.reference is None else "better"]
    numeric = range(len(labels), len(header) - 1)
    return Page(list(_heading(result)), header, rows, numeric, [part for part in below if part])


def _heading(result: Comparison) -> Iterator[str]:
    times = result._table.estimates.n_times
    fewest, most = int(times.min()), int(times.max())
    span = _count(most, "time") if fewest == most else f"{fewest:,} to {most:,} times"
    groups = f" in {_count(len(times), 'group')}" if result.by else ""
    dropped = f" ({result.n_dropped:,} dropped as missing)" if result.n_dropped else ""
    yield repr(result.score)
    yield f"{_count(result.n, 'case')}{dropped}{groups}, at {span}. Smaller scores are better."
    if result.reference is not None:
        lag = "" if result.lag is None else f", lag {result.lag}"
        yield (
            f"Differences are system minus {result.reference}; "
            f"intervals by {TITLES[result.method]}{lag}."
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


def _count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"


def _sentence(text: str) -> str:
    return f"{text[0].upper()}{text[1:]}."


def as_text(page: Page) -> str:
    cells = [list(map(_printable, row)) for row in (page.header, *page.rows)]
    widths = [max(map(_width, column)) for column in zip(*cells, strict=True)]

    def padded(column: int, cell: str) -> str:
        gap = " " * (widths[column] - _width(cell))
        return gap + cell if column in page.numeric else cell + gap

    lines = ["  ".join(padded(*item) for item in enumerate(row)).rstrip() for row in cells]
    paragraphs = [page.above, lines, *page.below]
    return "\n\n".join("\n".join(map(_printable, paragraph)) for paragraph in paragraphs)


def _printable(text: str) -> str:
    """A label must not break the table's lines, nor send the terminal a command."""
    if text.isprintable():
        return text
    return "".join(repr(c)[1:-1] if unicodedata.category(c) == "Cc" else c for c in text)


def _width(text: str) -> int:
    if text.isascii():
        return len(text)
    shown = (c for c in text if not unicodedata.combining(c))
    return sum(2 if unicodedata.east_asian_width(c) in "WF" else 1 for c in shown)


def as_html(page: Page) -> str:
    def paragraph(lines: Sequence[str]) -> str:
        return f"<p>{'<br>'.join(map(html.escape, lines))}</p>"

    def row(tag: str, cells: Sequence[str]) -> str:
        sides = ("right" if column in page.numeric else "left" for column in range(len(cells)))
        written = (
            f'<{tag} style="text-align:{side};padding:0.2em 0.6em">{html.escape(cell)}</{tag}>'
            for side, cell in zip(sides, cells, strict=True)
        )
        return f"<tr>{''.join(written)}</tr>"

    return "\n".join(
        [
            # These classes stop notebooks from reading the text between two `$` as a formula.
            '<div class="tailscore-comparison tex2jax_ignore mathjax_ignore">',
            paragraph(page.above),
            f"<table>\n<thead>{row('th', page.header)}</thead>\n<tbody>",
            *(row("td", cells) for cells in page.rows),
            "</tbody>\n</table>",
            *map(paragraph, page.below),
            "</div>",
        ]
    )
