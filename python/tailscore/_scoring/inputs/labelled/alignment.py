"""Aligning xarray and pandas arguments by dimension name and by label.

`align` keeps the labels that all the arguments share along each dimension (an inner join), and
returns bare arrays with their axes in one order. Most of this file is checks for arguments that
would broadcast to a plausible but wrong result, such as "lat" in one and "latitude" in another.

An `Operand` is one array argument. Each that has labels is wrapped in a `Labelled`, called a
*source*. `source.labels` has its pandas index for each dimension, and `source.taken` has the
positions to keep along each dimension that the join shortens or reorders. *Items* are a forecast's
members, levels or thresholds, whose dimension is not aligned.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from tailscore._base.arrays import is_lazy
from tailscore._base.floats import as_floats
from tailscore._base.names import show
from tailscore._base.warn import warn
from tailscore._scoring.engine.cases import Operand
from tailscore._scoring.engine.frame import Frame
from tailscore._scoring.inputs.labelled.frames import PandasFrame, XarrayFrame
from tailscore._scoring.inputs.labelled.matching import as_indexer, find
from tailscore._scoring.inputs.labelled.operands import Labelled, read_sources
from tailscore._scoring.inputs.labelled.places import warn_of_other_places
from tailscore._scoring.inputs.labelled.times import warn_of_starts


def align(operands: Sequence[Operand], scored: int) -> tuple[list[Operand], Frame]:
    """Return the operands as bare arrays that broadcast together, and a `Frame` of their labels.

    The first `scored` operands are forecasts and observations, and there is a warning if any of
    their cases is dropped. The others may have extra labels, such as thresholds for more stations
    than were forecast.
    """
    sources = read_sources(operands)
    labelled = list(sources.values())
    _refuse_items_as_cases(operands, labelled)
    forecasts = [source for place, source in sources.items() if place < scored - 1]
    obs = sources.get(scored - 1)  # None if the observations have no labels
    if obs is not None:
        for place in (place for place in sources if place >= scored):
            _refuse_groups_as_rows(sources[place], obs)
    dims = tuple(dict.fromkeys(dim for source in labelled for dim in source.case_dims))
    indexes = {dim: _join(dim, [s for s in labelled if dim in s.dims]) for dim in dims}
    selected = {place: source.selected() for place, source in sources.items() if source.is_xarray}
    aligned = [
        sources[place].arranged(dims, selected.get(place))
        if place in sources
        else _positional(operand, dims, labelled)
        for place, operand in enumerate(operands)
    ]
    _warn_of_dropped([s for place, s in sources.items() if place < scored])
    warn_of_other_places([(sources[place].name, array) for place, array in selected.items()])
    has_warned = _warn_of_hidden_dimension(labelled)
    if obs is not None:
        if not has_warned:
            _warn_of_two_names(forecasts, obs)
        warn_of_starts(forecasts, obs)
    known = {dim: index for dim, index in indexes.items() if index is not None}
    if selected:
        return aligned, XarrayFrame(dims, known, list(selected.values()))
    return aligned, PandasFrame(dims, known)


def _refuse_items_as_cases(operands: Sequence[Operand], sources: Sequence[Labelled]) -> None:
    for items in (operand.items for operand in operands if operand.items):
        for source in sources:
            if source.is_xarray and items.dim in source.dims:
                raise ValueError(
                    f"{source.name} must not have the dimension {items.dim!r}, which holds the "
                    f"forecast's {items.noun}s; rename it, or select one value of it"
                )


def _refuse_groups_as_rows(source: Labelled, obs: Labelled) -> None:
    """Refuse thresholds or weights from a `groupby` against rows that are only numbered.

    Groups called 0 and 1 would otherwise be taken for the first two rows.
    """
    if source.is_xarray or obs.is_xarray or len(source.case_dims) != 1:
        return
    groups, rows = source.labels[source.case_dims[0]], obs.labels.get(source.case_dims[0])
    if rows is None or rows.name is not None or groups.name is None:
        return
    if isinstance(rows, pd.RangeIndex) and len(groups) < len(rows):
        raise ValueError(
            f"{source.name} is labelled by {groups.name!r}, but the rows of {obs.name} are only "
            f"numbered; give each row its own value, as with table[{groups.name!r}].map(values), "
            f"or make {groups.name!r} a level of the rows' index"
        )


def _join(dim: Hashable, sources: Sequence[Labelled]) -> Any:
    """Restrict the sources to the labels that all have along `dim`, and return those labels."""
    named = [source for source in sources if dim in source.labels]
    labels = None
    if named:
        first = max(named, key=lambda source: source.labels[dim].nlevels)
        labels = first.labels[dim]
        differing = [s for s in named if s is not first and not _same(s.labels[dim], labels)]
        if differing:
            matches = [_positions_in(dim, first, source) for source in differing]
            shared = np.flatnonzero(np.all([at >= 0 for at in matches], axis=0))
            if not len(shared):
                raise ValueError(_no_overlap(dim, [first, *differing]))
            positions = {id(s): at[shared] for s, at in zip(differing, matches, strict=True)}
            for source in named:
                source.take(dim, positions.get(id(source), shared))
            labels = labels[as_indexer(first.positions(dim))]
    for source in sources:
        if dim not in source.labels:
            _check_unlabelled(dim, source, named or sources)
    return labels


def _same(left: Any, right: Any) -> bool:
    """Whether two indexes are equal, including the names of their levels, which pandas ignores."""
    by_name = left.nlevels > 1 and any(left.names) and any(right.names)
    return bool(left.equals(right)) and not (by_name and left.names != right.names)


def _positions_in(dim: Hashable, first: Labelled, other: Labelled) -> Any:
    """The position in `other` of each of `first`'s labels along `dim`, or -1."""
    wanted, labels = first.labels[dim], other.labels[dim]
    if _is_padded(wanted) or _is_padded(labels):
        # Match only the labels that are not missing.
        in_first, in_other = (np.flatnonzero(pd.notna(index)) for index in (wanted, labels))
        positions = np.full(len(wanted), -1)
        at = _find_distinct(dim, first, other, wanted[in_first], labels[in_other])
        positions[in_first] = np.append(in_other, -1)[at]  # An `at` of -1 picks the appended -1.
        return positions
    return _find_distinct(dim, first, other, wanted, labels)


def _is_padded(labels: Any) -> bool:
    """Whether several labels are missing, as in a file with room for more stations than it has."""
    return bool(labels.nlevels == 1 and not labels.is_unique and labels.isna().sum() > 1)


def _find_distinct(
    dim: Hashable, first: Labelled, other: Labelled, wanted: Any, labels: Any
) -> Any:
    """Find `first`'s `wanted` labels among `other`'s `labels`, which must not repeat."""
    # Rows of a long table may share an observation. In xarray a repeated label is a mistake.
    must_be_unique = [(first, wanted), (other, labels)] if first.is_xarray else [(other, labels)]
    for source, index in must_be_unique:
        if not index.is_unique:
            raise ValueError(
                f"{first.name} and {other.name} have different labels along {dim!r} and cannot be "
                f"paired, since {source.name} repeats {show(index[index.duplicated()].unique())}"
            )
    if wanted.nlevels > 1:
        names = list(labels.names)
        if None not in names and set(names) <= set(wanted.names):
            levels = [wanted.get_level_values(name) for name in names]
            wanted = levels[0] if len(levels) == 1 else pd.MultiIndex.from_arrays(levels)
        elif labels.nlevels != wanted.nlevels or (any(names) and any(wanted.names)):
            raise ValueError(
                f"the index levels of {other.name}, {names}, must be among those of "
                f"{first.name}, {list(wanted.names)}; name them with rename_axis"
            )
    return find(wanted, labels)


def _no_overlap(dim: Hashable, sources: Sequence[Labelled]) -> str:
    def kind(labels: Any) -> str:
        calendar = getattr(labels, "calendar", None)
        return f"{calendar} calendar" if calendar else str(labels.dtype)

    samples = (f"{s.name} has {show(s.labels[dim])} ({kind(s.labels[dim])})" for s in sources)
    return f"the arguments have no label in common along {dim!r}: {'; '.join(samples)}"


def _check_unlabelled(dim: Hashable, source: Labelled, others: Sequence[Labelled]) -> None:
    """A dimension without labels pairs by position, which needs the others to agree."""
    for other in others:
        if other.size(dim) != source.size(dim):
            raise ValueError(
                f"{source.name} has no labels along {dim!r}, so it pairs by position, but it has "
                f"{source.size(dim)} values there and {other.name} has {other.size(dim)}"
            )
        if dim in other.taken:
            raise ValueError(
                f"{source.name} has no labels along {dim!r}, where those of the other arguments "
                "differ, so its order is unknown; give it labels with assign_coords"
            )
        if other is not source and other.is_xarray:
            _refuse_shuffled_coordinate(dim, source, other)


def _refuse_shuffled_coordinate(dim: Hashable, source: Labelled, other: Labelled) -> None:
    """Refuse to pair by position if a coordinate shows that the two are in different orders."""
    other_coordinates = other.operand.values.coords.variables
    for name, coordinate in source.operand.values.coords.variables.items():
        pair = (coordinate, other_coordinates.get(name))
        if all(v is not None and v.dims == (dim,) and v.chunks is None for v in pair):
            left, right = (variable.values for variable in pair)
            if left is not right and _in_different_orders(pd.Index(left), pd.Index(right)):
                raise ValueError(
                    f"{source.name} and {other.name} have {name!r} in different orders, but it is "
                    f"not the index of {dim!r}; make it so with swap_dims({{{dim!r}: {name!r}}}), "
                    "or drop it to pair them by position"
                )


def _in_different_orders(left: Any, right: Any) -> bool:
    """Whether two coordinates show that equal positions are different cases."""
    if left.equals(right):
        return False
    if left.isin(right).all() and right.isin(left).all():
        return True
    # Numbers such as heights may coincide by chance; names and times do not.
    if left.dtype.kind in "fiub" or not (left.is_unique and right.is_unique):
        return False
    positions = right.get_indexer(left)
    return bool(((positions >= 0) & (positions != np.arange(len(left)))).any())


def _positional(operand: Operand, dims: Sequence[Hashable], sources: Sequence[Labelled]) -> Operand:
    """Check a plain array among labelled ones. It is accepted only if its axes are unambiguous."""
    if not is_lazy(operand.values):
        operand = operand._replace(values=as_floats(operand.name, operand.values))
    shape = list(operand.values.shape)
    if operand.items:
        if not -len(shape) <= operand.items.axis < len(shape):
            return operand  # `checked_cases` says what is wrong
        del shape[operand.items.axis]
    if not shape:
        return operand
    problem = f"{operand.name} has no labels, so it pairs by position"
    advice = "give it labels too"
    if len(shape) > len(dims):
        raise ValueError(
            f"{problem}, but its shape {tuple(shape)} has more axes than the labelled arguments, "
            f"{tuple(dims)}; drop the spare axes, or {advice}"
        )
    if max(shape) == 1:
        return operand
    whole = [source.case_dims for source in sources if len(source.case_dims) == len(dims)]
    if set(whole) != {tuple(dims)}:
        orders = ", ".join(f"{s.name} has {s.case_dims}" for s in sources if s.case_dims)
        raise ValueError(f"{problem}, but the order of dimensions is unclear: {orders}; {advice}")
    for dim, size in zip(reversed(dims), reversed(shape), strict=False):
        for source in (source for source in sources if size != 1 and dim in source.dims):
            if dim in source.taken:
                raise ValueError(
                    f"{problem}, but the other arguments differ in their labels along {dim!r}; "
                    f"{advice}"
                )
            if size != source.size(dim):
                raise ValueError(
                    f"{problem}, but its shape {tuple(shape)} does not fit the "
                    f"{source.size(dim)} values of {source.name} along {dim!r}; {advice}"
                )
    if operand.position_warning:
        warn(f"{problem}: {operand.position_warning}")
    return operand


def _warn_of_hidden_dimension(sources: Sequence[Labelled]) -> bool:
    """Warn if a dimension of one argument is only a coordinate of another, and say if so.

    This happens after `stack` or `swap_dims`.
    """
    for source, other in itertools.permutations(sources, 2):
        for dim in other.case_dims:
            if dim not in source.dims and source.varies_by(dim) and other.size(dim) > 1:
                warn(
                    f"{dim!r} is a dimension of {other.name} but only a coordinate or index level "
                    f"of {source.name}, so every value of one is paired with every value of the "
                    "other; give them the same dimensions, as with unstack, swap_dims or sel"
                )
                return True
    return False


def _warn_of_two_names(forecasts: Sequence[Labelled], obs: Labelled) -> None:
    """Warn if forecasts and observations seem to call one dimension by two names."""
    known = {dim for source in forecasts for dim in source.dims}
    for obs_dim in (dim for dim in obs.labels if dim not in known):
        for source in forecasts:
            for fcst_dim in (dim for dim in source.case_dims if dim not in obs.dims):
                if fcst_dim in source.labels and _alike(
                    source.labels[fcst_dim], obs.labels[obs_dim]
                ):
                    warn(
                        f"{source.name} has the dimension {fcst_dim!r} "
                        f"and {obs.name} has {obs_dim!r}, "
                        "so every value along one is paired with every value along the other; "
                        "give them one name, or broadcast them yourself if you want every pair"
                    )
                    return


def _alike(left: Any, right: Any) -> bool:
    """Whether both hold times, or most labels of the shorter are in the longer."""
    if min(len(left), len(right)) < 2:
        return False
    if all(labels.dtype.kind == "M" or hasattr(labels, "calendar") for labels in (left, right)):
        return True
    compound = any(isinstance(side, pd.MultiIndex | pd.IntervalIndex) for side in (left, right))
    if compound or not right.is_unique or only_counts(left) or only_counts(right):
        return False
    return bool(2 * (find(left, right) >= 0).sum() > min(len(left), len(right)))


def only_counts(labels: Any) -> bool:
    """Whether the labels only number the positions, and so match others by chance."""
    numbers = (pd.RangeIndex(start, start + len(labels)) for start in (0, 1))
    return labels.dtype.kind in "iu" and any(map(labels.equals, numbers))


def _count_padding(source: Labelled, dim: Hashable) -> int:
    """How many positions have neither a label nor a value, and so are no cases."""
    values = source.operand.values
    if dim not in source.labels or not _is_padded(source.labels[dim]) or is_lazy(values):
        return 0
    blank = np.flatnonzero(source.labels[dim].isna())
    unlabelled = np.take(as_floats(source.name, values), blank, source.dims.index(dim))
    return len(blank) if np.isnan(unlabelled).all() else 0


def _warn_of_dropped(sources: Sequence[Labelled]) -> None:
    """Warn of the cases that were dropped because another argument lacks their labels."""
    counts = []
    dims: dict[str, None] = {}
    for source in (source for source in sources if source.taken):
        used = {dim: source.used(dim) for dim in source.case_dims}
        sizes = {
            dim: max(source.size(dim) - _count_padding(source, dim), used[dim]) for dim in used
        }
        total = math.prod(sizes.values())
        if dropped := total - math.prod(used.values()):
            counts.append(f"{dropped} of the {total} in {source.name}")
            dims |= {repr(dim): None for dim in used if used[dim] < sizes[dim]}
    if counts:
        warn(f"dropped the cases with no partner along {', '.join(dims)}: {', '.join(counts)}")
