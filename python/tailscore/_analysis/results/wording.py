"""How printed results format numbers, and the phrases that they share."""

import math
import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from tailscore._base.arrays import Float64s, Integers
from tailscore._base.immutable import show_argument
from tailscore._base.text import counted
from tailscore._scoring.regions.names import TOTAL
from tailscore._scoring.scores.base import Score

NOTHING = "–"
Record = dict[str, Any]
_ARRAY = re.compile(r"<\w+ of ")  # how a repr shows an array that is too large to list


class Printout(NamedTuple):
    """The parts of a printed result that its own class supplies.

    `heading` and `summary` are the lines above and below the table. Each row is a record and its
    cells, of which the last holds words and the others figures.
    """

    heading: list[str]
    header: list[str]
    rows: list[tuple[Record, list[str]]]
    summary: list[str]
    closing: Sequence[str] = ()  # the last lines, which explain the summary and state no finding


def extent(
    n: int, n_dropped: int, n_times: Integers, grouped: bool, independent: bool = False
) -> str:
    """Say how many cases, groups and times were scored. `n_times` has a count for each group."""
    fewest, most = int(n_times.min()), int(n_times.max())
    span = f"at {counted(most, 'time')}" if fewest == most else f"at {fewest:,} to {most:,} times"
    if independent:
        span = f"in {most:,} series" if fewest == most else f"in {fewest:,} to {most:,} series"
    groups = f" in {counted(len(n_times), 'group')}" if grouped else ""
    dropped = f" ({n_dropped:,} dropped as missing)" if n_dropped else ""
    return f"{counted(n, 'case')}{dropped}{groups}, {span}. Smaller scores are better."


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


def percent(share: float) -> str:
    """Format the size of a share to two figures, never rounding it to 0% or to 100%."""
    size = 100 * abs(share)
    if 0 < size < 0.01 or 99.9 < size < 100:
        return "<0.01%" if size < 1 else ">99.9%"
    if size >= 1e5:
        return ">99,999%"
    return (
        f"{size:.1f}%" if 99 < size < 100 else f"{size:,.0f}%" if size >= 9.95 else f"{size:.2g}%"
    )


def percent_range(shares: Float64s) -> str:
    """Format the sizes of some shares as "2% to 14%", or as one figure if they are alike."""
    sizes = np.abs(shares)
    return " to ".join(dict.fromkeys([percent(sizes.min()), percent(sizes.max())]))


def probability(p: float) -> str:
    return NOTHING if math.isnan(p) else "<0.001" if p < 0.001 else f"{p:.3f}"


def place(region: str) -> str:
    """Name a region within a sentence: "in total", or "in the region ≥ 10"."""
    if region == TOTAL:
        return "in total"
    return f"in the {region}" if region.startswith("region") else f"in the region {region}"


def score_heading(score: Score) -> str:
    """Return the call that makes a score, with any arrays in it described in words."""
    name, args, options = score._construction
    if not _ARRAY.search(shown := repr(score)) and not score._region_set.knots:
        return shown
    regions = ""
    if score._region_set.knots or _ARRAY.search(repr(score.regions)):
        options = {key: value for key, value in options.items() if key != "regions"}
        how = "scored at" if score._region_set.masses else "split into regions at"
        how = "weighted by a region with" if score._names is None else how
        which = "thresholds that vary by case" if score._region_set.knots else "many thresholds"
        regions = f", {how} {which}"
    given = [*map(_in_words, args), *(f"{key}={_in_words(v)}" for key, v in options.items())]
    return f"{name}({', '.join(given)}){regions}"


def _in_words(value: Any) -> str:
    if not _ARRAY.search(shown := show_argument(value)):
        return shown
    values = np.asarray(value)
    return f"{values.size:,} values from {values.min():g} to {values.max():g}"


def listed(items: Sequence[str], most: int | None = None) -> str:
    """Join items as "A, B and C". With `most` set to 2, five become "A, B and 3 more"."""
    if most is not None and len(items) > most + 1:
        items = [*items[:most], f"{len(items) - most:,} more"]
    return " and ".join(filter(None, [", ".join(items[:-1]), items[-1]]))


def sentence(text: str) -> str:
    return f"{text[0].upper()}{text[1:]}."


def ordinal(number: float) -> str:
    """Write a number as in "the 95th percentile"."""
    text = f"{number:.10g}"
    is_teen = text[-2:] in ("11", "12", "13") or "." in text
    return text + ("th" if is_teen else {"1": "st", "2": "nd", "3": "rd"}.get(text[-1], "th"))
