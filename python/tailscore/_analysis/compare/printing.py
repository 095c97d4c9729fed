"""What a printed comparison says: its heading, its columns, and the sentences under its table.

`results.result.Result` adds the labels and the footnotes, and lays it out as text or HTML.
"""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from tailscore._analysis.compare.table import ComparisonTable
from tailscore._analysis.inference.methods import TITLES
from tailscore._analysis.inference.multiplicity import ADJUSTMENTS
from tailscore._analysis.results.wording import (
    NOTHING,
    Printout,
    Record,
    extent,
    formatted,
    listed,
    place,
    probability,
)


def printout(table: ComparisonTable, n_dropped: int, records: Sequence[Record]) -> Printout:
    """Return the text for these `records`. The heading and the summary cover all records."""
    method, grouped = table.method, bool(table.layout.keys)
    heading = [extent(int(table.estimates.n.sum()), n_dropped, table.estimates.n_times, grouped)]
    header = ["n"] * grouped + ["mean"]
    tests = ["p_value", "p_adjusted"] if method.adjust else ["p_value"]
    if table.reference is not None:
        lag = "" if method.lag is None else f", lag {method.lag}"
        heading.append(
            f"Differences are system minus {table.reference}; "
            f"intervals by {TITLES[method.name]}{lag}."
        )
        if method.adjust:
            heading.append(
                f"Verdicts allow for the number of tests, by {ADJUSTMENTS[method.adjust]}; "
                "the intervals do not."
            )
        header += [f"{table.reference} mean", "difference", f"{100 * method.level:g}% interval"]
        header += [*["p", "adjusted p"][: len(tests)], "skill"]
    header.append("" if table.reference is None else "better")
    rows = [
        (record, [*[f"{record['n']:,}"] * grouped, *_figures(record, tests), _verdict(record)])
        for record in records
    ]
    return Printout(heading, header, rows, list(_summary(table)))


def _figures(record: Record, tests: Sequence[str]) -> list[str]:
    """Format the numbers of one row. `tests` names the p-values to show."""
    if record["reference"] is None:
        return formatted([record["mean"]], 4)
    difference, lower, upper = formatted([record[k] for k in ("difference", "lower", "upper")], 3)
    skill = record["skill"]
    return [
        *formatted([record["mean"], record["reference_mean"]], 4),
        f"+{difference}" if record["difference"] > 0 else difference,
        NOTHING if math.isnan(record["lower"]) else f"({lower}, {upper})",
        *(probability(record[test]) for test in tests),
        NOTHING if math.isnan(skill) else f"{skill:+.1%}" if skill > -100 else "<-9999%",
    ]


def _verdict(record: Record) -> str:
    """Return the last cell of a row: the better system, with "?" if the record has a note."""
    if record["reference"] is None:
        return ""
    if record["better"] is None:
        return NOTHING if math.isnan(record["lower"]) else "neither"
    return f"{record['better']}{'?' if record['note'] else ''}"


def _summary(table: ComparisonTable) -> Iterator[str]:
    """Say who is better in which regions, over all groups. A verdict with a note is not counted."""
    if table.reference is None:
        return
    groups, trusted = table.layout.shape[0], table.trusted
    wins = np.sum(trusted & table.verdicts.better, axis=-1)
    losses = np.sum(trusted & table.verdicts.worse, axis=-1)

    def places(counts: Any) -> str:
        return listed(
            [
                place(region) + (f" ({count:,} of {groups:,} groups)" if groups > 1 else "")
                for region, count in zip(table.layout.regions, counts, strict=True)
                if count
            ]
        )

    infinite = dict(zip(table.systems, np.isinf(table.estimates.means).sum(axis=-1), strict=True))
    for system, counts in infinite.items():
        if counts.any():
            yield f"{system} has an infinite mean score {places(counts)}."
    for system, won, lost in zip(table.layout.systems, wins, losses, strict=True):
        if won.any():
            yield f"{system} is better than {table.reference} {places(won)}."
        if lost.any():
            yield f"{table.reference} is better than {system} {places(lost)}."
        if not np.any([won, lost, infinite[system], infinite[table.reference]]):
            yield f"No difference between {system} and {table.reference} is established."
