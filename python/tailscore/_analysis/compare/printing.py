"""What a printed comparison says: its heading and its columns. `summary` has the sentences.

`results.printed` adds the labels and the footnotes, and lays it out as text or HTML.
"""

import math
from collections.abc import Sequence

from tailscore._analysis.compare import summary
from tailscore._analysis.compare.table import ComparisonTable
from tailscore._analysis.compare.totals import Independent
from tailscore._analysis.inference.methods import TITLES
from tailscore._analysis.inference.multiplicity import ADJUSTMENTS
from tailscore._analysis.results.wording import (
    NOTHING,
    Printout,
    Record,
    extent,
    formatted,
    probability,
)


def printout(
    table: ComparisonTable,
    n_dropped: int,
    independent: Independent | None,
    records: Sequence[Record],
) -> Printout:
    """Return the text for these `records`. The heading and the summary cover all records."""
    method, grouped, estimates = table.method, bool(table.layout.keys), table.estimates
    heading = [
        extent(int(estimates.n.sum()), n_dropped, estimates.n_times, grouped, method.independent)
    ]
    counts = ["n"] if grouped else []
    if table.n_dropped.any():
        counts.append("n_dropped")
    header = [*(name.removeprefix("n_") for name in counts), "mean"]
    tests = ["p_value", "p_adjusted"] if method.adjust else ["p_value"]
    if table.reference is not None:
        title = TITLES[method.name] + ("" if method.lag is None else f", lag {method.lag}")
        if independent:
            title = "a paired t test"
            if method.name == "ewc-skew":
                title += ", stretched for skewness"
        heading.append(f"Differences are system minus {table.reference}; intervals by {title}.")
        heading += [independent.assumption] if independent else []
        if method.adjust:
            heading.append(
                f"Verdicts allow for the number of tests, by {ADJUSTMENTS[method.adjust]}; "
                "the intervals do not."
            )
        header += [f"{table.reference} mean", "difference", f"{100 * method.level:g}% interval"]
        header += [*["p", "adjusted p"][: len(tests)], "skill", "skill interval"]
        if method.margin is not None:
            header += ["least margin", "decision"]
    header.append("" if table.reference is None else "better")
    rows = [
        (r, [*(f"{r[name]:,}" for name in counts), *_figures(r, tests), _verdict(r)])
        for r in records
    ]
    if table.reference is None:
        return Printout(heading, header, rows, [])
    return Printout(heading, header, rows, summary.findings(table), list(summary.closing(table)))


def _figures(record: Record, tests: Sequence[str]) -> list[str]:
    """Format the numbers of one row. `tests` names the p-values to show."""
    if record["reference"] is None:
        return formatted([record["mean"]], 4)
    difference, lower, upper = formatted([record[k] for k in ("difference", "lower", "upper")], 3)
    skill, low, high = (_share(record[k]) for k in ("skill", "skill_lower", "skill_upper"))
    margin_cells = (
        [_share(record["least_margin"]), record["decision"]] if "decision" in record else []
    )
    return [
        *formatted([record["mean"], record["reference_mean"]], 4),
        f"+{difference}" if record["difference"] > 0 else difference,
        NOTHING if math.isnan(record["lower"]) else f"({lower}, {upper})",
        *(probability(record[test]) for test in tests),
        skill,
        NOTHING if low == NOTHING else f"({low}, {high})",
        *margin_cells,
    ]


def _share(value: float) -> str:
    if math.isnan(value) or value == math.inf:
        return NOTHING
    if abs(value) < 100:
        return f"{value:+.1%}"
    return "-inf" if math.isinf(value) else "<-9999%" if value < 0 else ">9999%"


def _verdict(record: Record) -> str:
    """Return the last cell of a row: the better system, with "?" if the record has a note."""
    if record["reference"] is None:
        return ""
    if record["better"] is None:
        return NOTHING if math.isnan(record["lower"]) or not record["n_differing"] else "unclear"
    return f"{record['better']}{'?' if record['note'] else ''}"
