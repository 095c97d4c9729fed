"""The totals by time that a result keeps, and the episodes that are found in them.

`episodes` and `report` need a result's totals at each time. Small totals are kept as they are.
Those of a comparison by grid cell are far larger than the result, so their groups are pooled first.
Variables and areas are never pooled: variables have different units, and areas may overlap.
"""

import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from tailscore._analysis.compare.totals import PairTotals, SystemTotals
from tailscore._analysis.results.layout import AREA, VARIABLE, titles
from tailscore._base.arrays import Float64s, Integers
from tailscore._scoring.groups.labels import MISSING, Labels, combine, is_dated, plain
from tailscore._scoring.groups.totals import Groups, Totals

AnyTotals = SystemTotals | PairTotals

_FEW_SUMS = 1 << 18  # So few are kept with their groups.
_MOST_SUMS = 1 << 21  # Beyond this, consecutive times are added together too.
_FEWEST_RUNS = 1 << 12
MOST_APART = 62  # A label with more values is no list of areas or variables, whatever its name.
MOST_SEPARATE_GROUPS = 6  # of a pairwise ranking, which the report may need to rank apart


class Timeline(NamedTuple):
    totals: AnyTotals
    run_length: int = 1  # how many of the original times each of its times holds

    @property
    def lacks_episodes(self) -> str:
        """Say why no episodes can be found in these totals, or return ""."""
        if self.totals.independent:
            return "the series were compared, and their times were added up"
        too_long = "the result has too many times to keep each; use coarser labels for the time"
        return too_long * (self.run_length > 1)


def never_pooled(source: AnyTotals) -> list[int]:
    """Return the positions of the keys that name variables or areas."""
    named = (at for at, name in enumerate(source.by) if name in (VARIABLE, AREA))
    return [at for at in named if len(source.totals.groups.key(at).values) <= MOST_APART]


def timeline_of(source: AnyTotals) -> Timeline:
    """Return totals that are small enough for a result to keep."""
    each = len(source.systems) * len(source.score._region_set.with_total) + 2
    rows, kept = source.totals.groups, never_pooled(source)
    if len(source.totals.n) * each > _FEW_SUMS and len(kept) < len(source.by):
        if isinstance(source, SystemTotals):
            source = _pooled(source, kept)
        elif len(rows.series_lengths()) > MOST_SEPARATE_GROUPS:
            keys = rows.labels()
            by = tuple(source.by[at] for at in kept)
            source = source.regrouped(by, [keys[at] for at in (*kept, -1)])
    times = len(source.totals.n)
    length = min(math.ceil(times * each / _MOST_SUMS), times // _FEWEST_RUNS)
    if source.by or length < 2:
        return Timeline(source)
    return Timeline(_in_runs(source, length), length)


def _pooled(source: SystemTotals, kept: Sequence[int]) -> SystemTotals:
    """As `regrouped`, to the keys at `kept` and the time, but without sorting all the rows."""
    groups, wanted = source.totals.groups, [*kept, len(source.by)]
    blocks = sorted({groups.block_of(at) for at in wanted})
    others = tuple(axis for axis in range(len(groups.shape)) if axis not in blocks)
    places = np.indices([groups.shape[block] for block in blocks], sparse=True)
    numbers, keys = combine(
        [groups.key(at).take(places[blocks.index(groups.block_of(at))]) for at in wanted]
    )

    def summed(values: NDArray[Any]) -> NDArray[Any]:
        rest = values.reshape(groups.shape).sum(axis=others) if others else values
        return np.bincount(numbers.ravel(), rest.ravel()).astype(values.dtype)

    planes = np.stack([summed(plane) for plane in source.totals.planes])
    totals = Totals(planes, summed(source.totals.n), Groups([dict(enumerate(keys))]))
    by = tuple(source.by[at] for at in kept)
    return source._replace(by=by, totals=totals, missing=source.missing.mapped(summed))


def _in_runs(source: AnyTotals, length: int) -> AnyTotals:
    """Add up each run of consecutive times of totals without groups, under its first time."""
    each = np.arange(len(source.totals.n))
    starts = each[::length]
    firsts = source.totals.groups.key(0).take(starts).each()
    if isinstance(source, PairTotals):
        return source.regrouped((), [Labels(firsts, each // length)])

    def summed(values: NDArray[Any]) -> NDArray[Any]:
        return np.add.reduceat(values, starts, axis=-1)

    rows = Groups([{0: Labels(firsts, each[: len(starts)].copy())}])
    totals = Totals(summed(source.totals.planes), summed(source.totals.n), rows)
    return source._replace(totals=totals, missing=source.missing.mapped(summed))


def apart(source: AnyTotals) -> Iterator[tuple[dict[str, Any], AnyTotals]]:
    """Yield the labels and the totals of each variable and area. Without any, yield the whole."""
    if not (kept := never_pooled(source)):
        yield {}, source
        return
    *keys, time = source.totals.groups.labels()
    numbers, found = combine([keys[at] for at in kept])
    rest = [at for at in range(len(keys)) if at not in kept]
    for number, labels in enumerate(zip(*(plain(key.each()) for key in found), strict=True)):
        inside = Labels(time.values, np.where(numbers == number, time.codes, MISSING))
        own = source.regrouped(
            tuple(source.by[at] for at in rest), [*(keys[at] for at in rest), inside]
        )
        # How many cases were dropped is known only for the whole.
        yield (
            dict(zip((source.by[at] for at in kept), labels, strict=True)),
            own._replace(n_dropped=0),
        )


def shown_times(source: AnyTotals, rows: Integers, calendar: Sequence[Labels] | None) -> list[Any]:
    """Return the times of some rows, as the user knows them. See `Subject.calendar`."""
    times = source.totals.groups.labels(rows)[-1].each()
    if calendar is None:
        return plain(times)
    if not calendar:
        return plain(times + 1)
    columns = [column.take(times) for column in calendar]
    first = plain(columns[0].each())
    return first if len(columns) == 1 or is_dated(np.array(first[:1])) else titles(columns)


def contributions(source: AnyTotals, system: str, reference: str) -> tuple[Integers, Float64s]:
    """Return the rows that have cases, and what each adds to the difference of the mean scores.

    `source` has no groups. The differences have shape (regions, times).
    """
    rows, pair = source.totals.series().rows, source.two_systems(system, reference)
    own, theirs = np.split(pair.sums[:, rows], 2)
    with np.errstate(invalid="ignore"):  # infinite scores, or a pair that never met
        return rows, (own - theirs) / pair.weight.sum()


class Episode(NamedTuple):
    first: int  # a position among the times
    last: int
    difference: float
    share: float


def find_episodes(differences: Float64s, count: int, longest: int) -> list[Episode]:
    """Find the runs of at most `longest` times whose sums are largest in size, the largest first.

    No two overlap, and of equal runs the shortest is taken. Times with infinite scores are in none.
    """
    with np.errstate(invalid="ignore"):
        whole = float(differences.sum())
    left, found = np.where(np.isfinite(differences), differences, np.nan), []
    for _ in range(count):
        best, sums = Episode(0, 0, 0.0, 0.0), np.zeros(len(left) + 1)
        for length in range(1, min(longest, len(left)) + 1):
            sums = sums[:-1] + left[length - 1 :]
            first = int(np.fmax(np.abs(sums), 0).argmax())
            if abs(size := float(sums[first])) > abs(best.difference):
                share = size / whole if whole and math.isfinite(whole) else math.nan
                best = Episode(first, first + length - 1, size, share)
        if not best.difference:
            break
        left[best.first : best.last + 1] = np.nan
        found.append(best)
    return found
