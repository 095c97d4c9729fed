"""Who is to blame for dropped cases, and which groups they emptied."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from tailscore._base.arrays import Integers
from tailscore._base.text import counted
from tailscore._engine import drivers
from tailscore._engine.cases import Cases, Forecast
from tailscore._groups.labels import Labels
from tailscore._regions.region_set import UNWEIGHTED
from tailscore._results.layout import titles
from tailscore._results.wording import listed
from tailscore._scores.point import AbsoluteError

_MOST_NAMED = 5


def lacking(cases: Cases, systems: Sequence[str], n: int) -> dict[str, int]:
    """How many observed cases each system lacks, if that cost another system any of its own.

    `n` cases were complete. This reads the observations again and, if they are not to blame for
    all that was dropped, the forecasts.
    """
    if (observed := n_observed(cases)) == n:
        return {}
    own = [_count(cases, forecast) for forecast in cases.forecasts]
    short = {name: observed - count for name, count in zip(systems, own, strict=True)}
    return {name: count for name, count in short.items() if count and max(own) > n}


def n_observed(cases: Cases) -> int:
    return _count(cases, AbsoluteError()._forecast("obs", cases.obs.values))


def _count(cases: Cases, forecast: Forecast) -> int:
    """The core counts, since what makes a forecast missing depends on its kind."""
    region_set = cases.region_set if cases.knots else UNWEIGHTED
    alone = cases._replace(region_set=region_set, forecasts=(forecast,), groups=())
    alone = alone.with_operands(list(alone.operands()))
    repeats = math.prod(cases.shape) // max(math.prod(alone.shape), 1)
    return int(drivers.totals(alone)[-1]) * repeats


def remarks(lacks: dict[str, int], keys: Sequence[Labels], n: Integers) -> Iterator[str]:
    """`keys` and `n` are each group's labels and count of cases."""
    if lacks:
        yield f"cases were dropped for all systems because they are missing from {culprits(lacks)}"
    if empty := emptied(keys, n):
        yield f"no case is left in {empty}"


def culprits(lacks: dict[str, int]) -> str:
    worst = sorted(lacks, key=lambda name: -lacks[name])
    return listed([f"{name} ({lacks[name]:,})" for name in worst], _MOST_NAMED)


def emptied(keys: Sequence[Labels], n: Integers) -> str:
    """The groups that have no case, in words."""
    if not keys or not len(empty := np.flatnonzero(n == 0)):
        return ""
    shown = [repr(title) for title in titles([key.take(empty[:_MOST_NAMED]) for key in keys])]
    if len(empty) == 1:
        return f"the group {shown[0]}"
    more = [f"{len(empty) - len(shown):,} more"] * (len(empty) > len(shown))
    return f"{counted(len(empty), 'group')} ({listed(shown + more)})"
