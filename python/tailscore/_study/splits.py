"""The options `split` and `threshold`, from their text to the regions of a score.

A split is a cut at one point, or a ramp between two. A point is a number, a percentile of the
observations, or a field that holds a value for each station or cell. In the last two cases the
regions may differ from case to case, and are then built anew for each chunk of cases.

A threshold is a single warning level, which is scored alone. It is held as a `Split` too, with a
`mass`. So n splits make n + 1 regions, and n thresholds make n.
"""

from __future__ import annotations

import itertools
import re
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from tailscore._base.options import OptionError, option
from tailscore._base.text import show_number
from tailscore._data.files import paths
from tailscore._data.files.spelled.resolving import first_source
from tailscore._data.join.paired import Chunk, PairedCases
from tailscore._data.join.place import Place
from tailscore._data.join.request import Inputs
from tailscore._data.parsing.fields import is_derived, split_outside_brackets
from tailscore._scoring.regions.names import as_names
from tailscore._scoring.regions.partition import Partition
from tailscore._scoring.regions.thresholds import Thresholds
from tailscore._scoring.regions.weight import Weight
from tailscore._scoring.scores.base import Regions
from tailscore._study.percentiles import pooled_percentiles
from tailscore._study.rescaling import Rescaling
from tailscore._study.spellings import parse_number

MAX_REGIONS = 100
_SMOOTH = {"normal": Weight.normal, "logistic": Weight.logistic, "arctan": Weight.arctan}


class Point(NamedTuple):
    """A cut, or one end of a ramp: a number, a percentile from 0 to 100, or a field."""

    value: float
    is_percentile: bool
    field: str = ""  # FILE:COLUMN, if that holds a value for each station or cell
    # Whether a percentile keeps all its digits, and is not rounded to 12. A threshold needs that,
    # since observations that equal it must not count as exceeding it.
    exact: bool = False


class Split(NamedTuple):
    """A cut or a ramp; or, with `smooth`, a curve of this scale that is centred on the cut."""

    start: Point
    end: Point
    smooth: str | None = None
    scale: float = 1.0
    mass: float | None = None  # the weight, if it is a single threshold and not a boundary
    inclusive: bool = False  # whether an outcome at that threshold counts as the event

    @property
    def ends(self) -> tuple[Point, Point]:
        return self.start, self.end


class _UnknownFormError(ValueError):
    """A text has none of the forms of a split. The message lists those forms."""


def _point(text: str) -> Point:
    if not text.startswith("p"):
        return Point(parse_number(text), False)
    if not 0 <= (value := parse_number(text[1:])) <= 100:
        raise ValueError("a percentile is from p0 to p100")
    return Point(value, True)


def parse_split(text: str) -> Split:
    """Parse a split such as "10", "p90:p99", "normal:10:2" or "climate.csv:heavy"."""
    try:
        return _parse_numeric_split(text)
    except ValueError:
        # It may name a file instead, but only if it has a word. Otherwise the error stands.
        if not re.search("[a-zA-Z]{2}", text):
            raise
        first = text.partition(":")[0]
        if first.strip().lower() in _SMOOTH and not paths.existing(first):
            raise  # A faulty smooth step, such as normal:0.5:-1, is not a missing file.
        if is_derived(text):
            raise ValueError(
                "thresholds cannot be derived, since a function of percentiles is no percentile of "
                "that function. Save them in a file of their own"
            ) from None
        files, columns = paths.split_field(source := first_source(text))
        # A table that is named without a column takes the column of each variable.
        if not files and not (paths.is_data_name(source) and paths.existing(source)):
            raise
    start = end = text
    # FILE:LOW:HIGH is a ramp. A colon may also be part of a time in brackets.
    if (
        files
        and columns
        and text.endswith(columns)
        and len(ends := split_outside_brackets(columns, ":")) > 1
    ):
        start, end = text.removesuffix(f":{ends[-1]}"), text.removesuffix(columns) + ends[-1]
    return Split(Point(0, False, start), Point(0, False, end))


def parse_threshold(text: str) -> Split:
    """Parse a threshold: a cut, with an optional ">=" before it and "*WEIGHT" after it."""
    parts = re.fullmatch(
        r"\s*(>=|≥|>)?\s*(.*?)(?:\s*\*\s*([-+]?[0-9.]+(?:[eE][-+]?\d+)?))?\s*", text, re.DOTALL
    )
    assert parts is not None
    relation, level, weight = parts.groups()
    form = "write it as 50, p95 or FILE:COLUMN, with >= before or *WEIGHT after"
    try:
        split = parse_split(level)
    except _UnknownFormError as error:
        raise ValueError(form) from error
    except ValueError as error:
        raise ValueError(f"{str(error).removesuffix('.')}; {form}") from error
    if split.smooth or split.start != split.end:
        raise ValueError(form)
    if (mass := parse_number(weight or "1")) < 0:
        raise ValueError("a weight must not be negative")
    point = split.start._replace(exact=True)
    return Split(point, point, mass=mass, inclusive=relation in (">=", "≥"))


def _parse_numeric_split(text: str) -> Split:
    match [part.strip() for part in text.lower().split(":")]:
        case [name, centre, *scale] if name in _SMOOTH and len(scale) < 2:
            width = parse_number(scale[0]) if scale else 1.0
            _SMOOTH[name](0, scale=width)  # Raises if the scale is not valid.
            return Split(_point(centre), _point(centre), name, width)
        case [cut] if "," not in cut:
            return Split(_point(cut), _point(cut))
        case [first, last]:
            start, end = _point(first), _point(last)
            if start.is_percentile == end.is_percentile and start > end:
                raise ValueError("a ramp goes from its lower end to its upper")
            return Split(start, end)
    raise _UnknownFormError(
        "write a cut as 10.5, p95 or FILE:COLUMN, a ramp as 35.8:42.2 or a smooth step as "
        f"normal:CENTRE:SCALE, and repeat {option('split')} for more regions"
    )


def check_splits(splits: Sequence[Split], by: Sequence[str], names: Sequence[str] | None) -> None:
    """Refuse what is wrong whatever the data hold."""
    if by and not any(point.is_percentile for split in splits for point in split.ends):
        raise ValueError(
            f"{option('split_by')} is for percentiles, such as {option('split', 'p95')}."
        )
    if splits and all(split.mass is not None for split in splits):
        if len(splits) > MAX_REGIONS:
            raise ValueError(f"the limit is {MAX_REGIONS} thresholds, and these are {len(splits)}.")
    elif len(splits) >= MAX_REGIONS:
        raise ValueError(f"the limit is {MAX_REGIONS} regions, and these make {len(splits) + 1}.")
    if len({split.mass is None for split in splits}) > 1:
        raise ValueError(f"give {option('split')} or {option('threshold')}, not both.")
    if len({split.inclusive for split in splits}) > 1:
        raise ValueError(f"write >= before every {option('threshold')}, or before none.")
    if len(splits) > 1 and any(split.smooth for split in splits):
        raise ValueError(f"a smooth {option('split')} makes two regions, and must be the only one.")
    if names is not None:
        count = len(splits) + bool(splits and splits[0].mass is None)
        if len(names) != count:
            raise OptionError(
                f"{option('names')} gives {len(names)} names, but there are {count} regions."
            )
        as_names(names, names)  # Raises if a name is repeated, or is "total".
    numeric = [s for s in splits if not any(p.is_percentile or p.field for p in s.ends)]
    rising = _in_order(numeric, {point: point.value for split in numeric for point in split.ends})
    _check_order_for_names(numeric, rising, names)


def _check_order_for_names(
    given: Sequence[Split], rising: Sequence[Split], names: Sequence[str] | None
) -> None:
    """Refuse names for splits that had to be sorted, since the names could follow either order."""
    if names is None or list(given) == list(rising):
        return
    flag = option("split" if given[0].mass is None else "threshold")
    order = ", ".join(
        ":".join(
            f"p{point.value:g}" if point.is_percentile else show_number(point.value)
            for point in dict.fromkeys(split.ends)
        )
        for split in rising
    )
    raise OptionError(
        f"{option('names')} go from the lowest region up, so give {flag} in that order too: "
        f"{order}."
    )


def percentiles_of(
    wanted: dict[Point, float], by: Sequence[str], paired: PairedCases
) -> dict[Point, float]:
    """Return the value of each percentile point, which `wanted` maps to its percentage.

    With `by`, each case has its own value. Nothing is then returned, and every chunk of `paired`
    holds the values instead, as `chunk.values[point]`.
    """
    if not by:
        return _pooled_percentiles(wanted, paired)
    paired.add_percentiles(dict(wanted.items()), by)
    return {}


Percentiles = Callable[[dict[Point, float], Sequence[str], PairedCases], dict[Point, float]]


def regions_of(
    splits: Sequence[Split],
    by: Sequence[str],
    names: Sequence[str] | None,
    rescaling: Rescaling,
    paired: PairedCases,
    inputs: Inputs,
    find_percentiles: Percentiles,
) -> Callable[[Chunk | None], Regions]:
    """Return a function that gives the regions for a chunk of the cases.

    Given None in place of a chunk, that function reads no case. It returns regions that have the
    right number and names, with their thresholds in the original units. A threshold that varies
    from case to case is there only a placeholder, from `stand_in`.
    """
    points = {point for split in splits for point in split.ends}
    values: dict[Point, Any] = {point: point.value for point in points}
    for point in (point for point in points if point.field):
        paired.look_up(point, inputs, point.field, "thresholds")
    if percentiles := {point: point.value for point in sorted(points) if point.is_percentile}:
        values |= find_percentiles(percentiles, by, paired)
    varying = [point for point in points if point.field or (by and point.is_percentile)]
    # Sort the splits if one order holds for all the cases. Otherwise they stay as they were given.
    given = splits
    if not varying:
        splits = _in_order(splits, values)
    elif all(point.is_percentile for point in points):
        splits = sorted(splits, key=lambda split: split.ends)
    _check_order_for_names(given, splits, names)
    original = _regions(
        splits, values | {point: paired.stand_in(point) for point in varying}, names
    )

    def regions_for(chunk: Chunk | None) -> Regions:
        if chunk is None or original is None or not (varying or rescaling):
            return original
        in_chunk = values | {point: chunk.values[point] for point in varying}
        if varying and chunk.place and splits[0].mass is None:
            _check_rising(
                [in_chunk[point] for split in splits for point in split.ends], chunk.place
            )
        if not rescaling:
            return _regions(splits, in_chunk, names)
        in_chunk = {
            point: rescaling.of(value, chunk, "a threshold") for point, value in in_chunk.items()
        }
        return _regions(splits, in_chunk, original.names)

    return regions_for


def _check_rising(knots: Sequence[Any], place: Place) -> None:
    """Refuse a case whose splits do not rise. The core does so too, but cannot name the line."""
    for low, high in itertools.pairwise(np.broadcast_arrays(*knots)):
        if (falls := np.flatnonzero(low > high)).size:
            raise ValueError(
                f"{place(falls[0])}: {option('split')} must go upwards in the order given, but "
                f"here {low[falls[0]]:g} comes before {high[falls[0]]:g}."
            )


def _pooled_percentiles(wanted: dict[Point, float], paired: PairedCases) -> dict[Point, float]:
    values = {}
    for point, value in zip(wanted, pooled_percentiles(paired, [*wanted.values()]), strict=True):
        # The value used is the one printed, so that it can be typed in to the same effect.
        shown = show_number(value) if point.exact else f"{value:.12g}"
        paired.reading.note(f"p{point.value:g} of the observations is {shown}.")
        values[point] = float(shown)
    return values


def _in_order(splits: Sequence[Split], values: dict[Point, float]) -> list[Split]:
    """Sort splits whose points are all plain numbers, and refuse any that overlap."""
    splits = sorted(splits, key=lambda split: (values[split.start], values[split.end]))
    ramps = [(values[split.start], values[split.end]) for split in splits]
    for start, end in ramps:
        if start > end:
            raise ValueError(
                f"a ramp goes upwards, but this {option('split')} is {start:g}:{end:g}."
            )
    for ramp, following in itertools.pairwise(ramps):
        if ramp == following and splits[0].mass is not None:
            raise ValueError(f"two of {option('threshold')} are both {ramp[0]:g}.")
        if ramp == following or ramp[1] > following[0]:
            raise ValueError(
                f"two splits overlap at {following[0]:g}, so there is no region between them."
            )
    return splits


def _regions(
    splits: Sequence[Split], values: dict[Point, Any], names: Sequence[str] | None
) -> Partition | Thresholds | None:
    """The regions, given the value of each point: a number, or an array for the cases."""
    if not splits:
        return None
    ramps = [(values[split.start], values[split.end]) for split in splits]
    starts = [start for start, _ in ramps]
    if weights := [split.mass for split in splits if split.mass is not None]:
        return Thresholds(starts, weights=weights, inclusive=splits[0].inclusive, names=names)
    if smooth := splits[0].smooth:
        return Partition.split(_SMOOTH[smooth](starts[0], scale=splits[0].scale), names=names)
    if all(
        start is end or (np.ndim(start) + np.ndim(end) == 0 and start == end)
        for start, end in ramps
    ):
        return Partition.rectangular(starts, names=names)
    return Partition.trapezoidal(ramps, names=names)
