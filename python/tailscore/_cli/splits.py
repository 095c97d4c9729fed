"""`--split` and `--threshold`: from their spellings to regions, whose knots may vary by case."""

from __future__ import annotations

import itertools
import re
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

import tailscore as ts
from tailscore._base.text import show_number
from tailscore._cli.spellings import number
from tailscore._data.files import paths
from tailscore._data.join.request import Inputs
from tailscore._data.join.sources import is_rows, look_up
from tailscore._data.parsing.reading import Tell
from tailscore._scoring.scores.base import Regions

if TYPE_CHECKING:
    from tailscore._data.join.batch import Batch

MAX_REGIONS = 100
_SMOOTH = {"normal": ts.Weight.normal, "logistic": ts.Weight.logistic, "arctan": ts.Weight.arctan}


class Point(NamedTuple):
    value: float
    is_percentile: bool
    field: str = ""  # FILE:COLUMN, if that holds a value for each station or cell
    exact: bool = False  # for a threshold, where it matters if observations equal a percentile


class Split(NamedTuple):
    """A cut or a ramp; or, with `smooth`, a curve of this scale that is centred on the cut."""

    start: Point
    end: Point
    smooth: str | None = None
    scale: float = 1.0
    mass: float | None = None  # the weight, if it is a single threshold and not a boundary
    inclusive: bool = False


def _point(text: str) -> Point:
    if not text.startswith("p"):
        return Point(number(text), False)
    if not 0 <= (value := number(text[1:])) <= 100:
        raise ValueError("a percentile is from p0 to p100")
    return Point(value, True)


def parse_split(text: str) -> Split:
    try:
        return _numeric(text)
    except ValueError:
        files, columns = paths.split_field(text) if re.search("[a-zA-Z]{2}", text) else ([], "")
        if not files:
            raise
    start = end = text
    if columns and ":" in columns:
        start, _, last = text.rpartition(":")
        end = f"{text.removesuffix(columns)}{last}"
    return Split(Point(0, False, start), Point(0, False, end))


def parse_threshold(text: str) -> Split:
    found = re.fullmatch(
        r"\s*(>=|≥|>)?\s*(.*?)(?:\s*\*\s*([-+]?[0-9.]+(?:e[-+]?\d+)?))?\s*", text, re.DOTALL
    )
    assert found is not None
    form = "write it as 50, p95 or FILE:COLUMN, with >= before or *WEIGHT after"
    try:
        split = parse_split(found[2])
    except ValueError as error:
        raise ValueError(form) from error
    if split.smooth or split.start != split.end:
        raise ValueError(form)
    if (mass := number(found[3] or "1")) < 0:
        raise ValueError("a weight must not be negative")
    point = split.start._replace(exact=True)
    return Split(point, point, mass=mass, inclusive=found[1] in (">=", "≥"))


def _numeric(text: str) -> Split:
    match [part.strip() for part in text.lower().split(":")]:
        case [name, centre, *scale] if name in _SMOOTH and len(scale) < 2:
            width = number(scale[0]) if scale else 1.0
            _SMOOTH[name](0, scale=width)
            return Split(_point(centre), _point(centre), name, width)
        case [cut] if "," not in cut:
            return Split(_point(cut), _point(cut))
        case [first, last]:
            start, end = _point(first), _point(last)
            if start.is_percentile == end.is_percentile and start > end:
                raise ValueError("a ramp goes from its lower end to its upper")
            return Split(start, end)
    raise ValueError(
        "write a cut as 10.5, p95 or FILE:COLUMN, a ramp as 35.8:42.2 or a smooth step as "
        "normal:CENTRE:SCALE, and repeat --split for more regions"
    )


def check_splits(splits: Sequence[Split], by: Sequence[str]) -> None:
    if by and not any(point.is_percentile for split in splits for point in split[:2]):
        raise ValueError("--split-by is for percentiles, such as --split p95.")
    if len(splits) >= MAX_REGIONS:
        raise ValueError(f"the limit is {MAX_REGIONS} regions, and these make {len(splits) + 1}.")
    if len({split.mass is None for split in splits}) > 1:
        raise ValueError("give --split or --threshold, not both.")
    if len({split.inclusive for split in splits}) > 1:
        raise ValueError("write >= before every --threshold, or before none.")
    if len(splits) > 1 and any(split.smooth for split in splits):
        raise ValueError("a smooth --split makes two regions, and must be the only one.")
    known = [s for s in splits if not any(p.is_percentile or p.field for p in s[:2])]
    _partition(known, {point: point.value for split in known for point in split[:2]})


def percentiles_of(wanted: dict[Point, float], by: Sequence[str], paired: Any) -> dict[Point, Any]:
    """Those that vary from row to row are not returned, but held by the batches."""
    if not by:
        return _overall(wanted, paired.observations(), paired.reading.note)
    if not is_rows(paired):
        return {point: paired.percentile(q, by) for point, q in wanted.items()}
    paired.add_percentiles(wanted, by)
    return {}


Percentiles = Callable[[dict[Point, float], Sequence[str], Any], dict[Point, Any]]


def regions_of(
    splits: Sequence[Split], by: Sequence[str], paired: Any, inputs: Inputs, find: Percentiles
) -> Callable[[Batch | None], Regions]:
    """The partition for a batch of rows. Without one it is a grid's, or only has the names."""
    points = {point for split in splits for point in split[:2]}
    values: dict[Point, Any] = {point: point.value for point in points}
    for point in (point for point in points if point.field):
        values[point] = look_up(paired, inputs, point.field, point, "thresholds")
    if percentiles := {point: point.value for point in sorted(points) if point.is_percentile}:
        values |= find(percentiles, by, paired)
    varying = [point for point in points if point.field or (by and point.is_percentile)]
    if not varying:
        fixed = _partition(splits, values)
        return lambda _: fixed
    rows = is_rows(paired)
    if all(point.is_percentile for point in points):
        splits = sorted(splits, key=lambda split: split[:2])

    def partition(batch: Batch | None) -> Regions:
        own = dict(values)
        for point in varying * rows:
            own[point] = np.full(1, np.nan) if batch is None else batch.values[point]
        ramps = [(own[split.start], own[split.end]) for split in splits]
        if batch is not None and splits[0].mass is None:
            _check_rising([knot for ramp in ramps for knot in ramp], batch)
        return _made(splits, ramps)

    return partition


def _check_rising(knots: Sequence[Any], batch: Batch) -> None:
    for low, high in itertools.pairwise(np.broadcast_arrays(*knots)):
        if (falls := np.flatnonzero(low > high)).size:
            raise ValueError(
                f"{batch.place(falls[0])}: --split must go upwards in the order given, but here "
                f"{low[falls[0]]:g} comes before {high[falls[0]]:g}."
            )


def _overall(wanted: dict[Point, float], seen: Any, note: Tell) -> dict[Point, float]:
    seen = seen[np.isfinite(seen)].astype(np.float64, copy=False)
    if not seen.size:
        raise ValueError("there are no observations to take a percentile of.")
    found = np.percentile(seen, list(wanted.values()), overwrite_input=True)
    values = {}
    for point, value in zip(wanted, found.tolist(), strict=True):
        # The value used is the one printed, so that it can be typed in to the same effect.
        shown = show_number(value) if point.exact else f"{value:.12g}"
        note(f"p{point.value:g} of the observations is {shown}.")
        values[point] = float(shown)
    return values


def _partition(splits: Sequence[Split], values: dict[Point, float]) -> Regions:
    if not splits:
        return None
    splits = sorted(splits, key=lambda split: (values[split.start], values[split.end]))
    ramps = [(values[split.start], values[split.end]) for split in splits]
    for start, end in ramps:
        if start > end:
            raise ValueError(f"a ramp goes upwards, but this --split is {start:g}:{end:g}.")
    for ramp, following in itertools.pairwise(ramps):
        if ramp == following and splits[0].mass is not None:
            raise ValueError(f"two of --threshold are both {ramp[0]:g}.")
        if ramp == following or ramp[1] > following[0]:
            raise ValueError(
                f"two splits overlap at {following[0]:g}, so there is no region between them."
            )
    return _made(splits, ramps)


def _made(splits: Sequence[Split], ramps: Sequence[tuple[Any, Any]]) -> Regions:
    if weights := [split.mass for split in splits if split.mass is not None]:
        levels = [start for start, _ in ramps]
        return ts.Thresholds(levels, weights=weights, inclusive=splits[0].inclusive)
    if smooth := splits[0].smooth:
        return ts.Partition.split(_SMOOTH[smooth](ramps[0][0], scale=splits[0].scale))
    if all(
        start is end or (np.ndim(start) + np.ndim(end) == 0 and start == end)
        for start, end in ramps
    ):
        return ts.Partition.rectangular([start for start, _ in ramps])
    return ts.Partition.trapezoidal(ramps)
