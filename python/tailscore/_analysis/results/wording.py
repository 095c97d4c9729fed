"""How printed results format numbers, and the phrases that they share."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

from tailscore._base.arrays import Integers
from tailscore._base.text import counted
from tailscore._scoring.regions.names import TOTAL

NOTHING = "–"
Record = dict[str, Any]


class Printout(NamedTuple):
    """The parts of a printed result that its own class supplies.

    `heading` and `summary` are the lines above and below the table. Each row is a record and its
    cells, of which the last holds words and the others figures.
    """

    heading: list[str]
    header: list[str]
    rows: list[tuple[Record, list[str]]]
    summary: list[str]


def extent(n: int, n_dropped: int, n_times: Integers, grouped: bool) -> str:
    """Say how many cases, groups and times were scored. `n_times` has a count for each group."""
    fewest, most = int(n_times.min()), int(n_times.max())
    span = counted(most, "time") if fewest == most else f"{fewest:,} to {most:,} times"
    groups = f" in {counted(len(n_times), 'group')}" if grouped else ""
    dropped = f" ({n_dropped:,} dropped as missing)" if n_dropped else ""
    return f"{counted(n, 'case')}{dropped}{groups}, at {span}. Smaller scores are better."


def formatted(values: Sequence[float], digits: int) -> list[str]:
    """Format numbers with equal decimals, so that the largest has `digits` significant figures."""
    largest = max((abs(value) for value in values if math.isfinite(value)), default=0)
    if largest == 0:
        style = ".0f"
    elif 1e-4 <= largest < 1e9:
        style = f".{max(digits - 1 - math.floor(math.log10(largest)), 0)}f"
    else:
        style = f".{digits - 1}e"
    return [NOTHING if math.isnan(value) else format(value, style) for value in values]


def probability(p: float) -> str:
    return NOTHING if math.isnan(p) else "<0.001" if p < 0.001 else f"{p:.3f}"


def place(region: str) -> str:
    """Name a region within a sentence: "in total", or "in the region ≥ 10"."""
    if region == TOTAL:
        return "in total"
    return f"in the {region}" if region.startswith("region") else f"in the region {region}"


def listed(items: Sequence[str], most: int | None = None) -> str:
    """Join items as "A, B and C". With `most` set to 2, five become "A, B and 3 more"."""
    if most is not None and len(items) > most + 1:
        items = [*items[:most], f"{len(items) - most:,} more"]
    return " and ".join(filter(None, [", ".join(items[:-1]), items[-1]]))


def sentence(text: str) -> str:
    return f"{text[0].upper()}{text[1:]}."
