"""Reading the options `time` and `by` of `compare`, `murphy` and the other analyses.

Each may be an axis number, the name of a dimension or a coordinate, or an array of labels, and `by`
may list several. `resolve` turns every form into a `Key`, which gives each case a label. If `time`
is not given, it also chooses a default.
"""

from __future__ import annotations

from collections.abc import Collection, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from tailscore._base.arrays import Integers, columns_of, is_labelled
from tailscore._base.checks import as_axis
from tailscore._scoring.engine.cases import Cases, Operand
from tailscore._scoring.groups.labels import MISSING, encode, is_dated
from tailscore._scoring.inputs.cases import align_and_check, check_averaged

MAX_KEYS = 16


class Key(NamedTuple):
    """One way to label the cases, such as by their time or by their station.

    `labels[codes]` is each case's label. `codes` broadcasts against the cases, and has length 1
    along the axes where the label does not change.
    """

    argument: str  # "time" or "by"
    name: Hashable | None
    labels: NDArray[Any]
    codes: Integers
    axis: int | None = None  # if the key is a whole axis

    @property
    def axes(self) -> set[int]:
        return {axis for axis, length in enumerate(self.codes.shape) if length > 1}


@dataclass(frozen=True)
class OneLabel:
    """The same label for all the cases."""

    label: Any
    name: Hashable | None = None


def resolve(
    given: Cases, time: Any, by: Any, independent: Any = None
) -> tuple[Cases, Key, list[Key]]:
    """Align and check the cases. Return them with the key of `time` and the keys of `by`.

    If `independent` is given, its key follows those of `by`.
    """
    requests = [("by", name, value) for name, value in _split_by(by, given)]
    if len(requests) > MAX_KEYS:
        raise ValueError(
            f"by lists {len(requests):,} keys, and the limit is {MAX_KEYS}; "
            "if these are rows of labels, give them as one numpy array"
        )
    for argument, value in (("independent", independent), ("time", time)):
        if value is not None:
            (_, column), *others = columns_of(value) or [(None, value)]
            if others:
                example = ", such as a date" * (argument == "time")
                raise TypeError(
                    f"{argument} must be one key; combine its columns into one{example}"
                )
            requests.append((argument, None, column))
    has_labels = any(is_labelled(operand.values) for operand in given.operands())
    aligned: dict[int, Operand] = {}
    for place, (argument, name, value) in enumerate(requests):
        if not _is_single(value):
            name = _name_of(value) if name is None else name
            key = Key(argument, name, *encode(argument, value))
            requests[place] = argument, name, key
            if has_labels and (is_labelled(value) or key.codes.ndim > 1):
                from tailscore._scoring.inputs.labelled.frames import relabel

                aligned[place] = Operand(argument, relabel(value, key.codes.astype(np.float64)))
    cases = align_and_check(given._replace(groups=tuple(aligned.values())))
    if 0 in cases.shape:
        raise ValueError(f"there are no cases to compare: their shape is {cases.shape}")
    aligned = dict(zip(aligned, cases.groups, strict=True))
    cases = cases._replace(groups=())
    _refuse_new_dimensions(cases, aligned.values())

    keys = [_key(cases, aligned.get(place), *request) for place, request in enumerate(requests)]
    timing = _default_time(cases, keys) if time is None else keys.pop()
    if independent is not None and any(
        np.array_equal(k.codes, keys[-1].codes) for k in keys[:-1] if k.axes
    ):
        raise ValueError("independent is also in by, which leaves one series in each group")
    axes = [key.axis for key in keys if key.axis is not None and key.argument == "by"]
    if len(set(axes)) < len(axes):
        raise ValueError(f"by names an axis twice: {by!r:.80}")
    if timing.axis in axes and timing.axes:
        shown = f"axis {timing.axis}" if timing.name is None else repr(timing.name)
        raise ValueError(f"time and by are both {shown}, which leaves one time in each group")
    check_averaged(cases, {axis for key in keys for axis in key.axes})
    return cases, timing, keys


def _refuse_new_dimensions(cases: Cases, keys: Iterable[Operand]) -> None:
    """Labels along a dimension of their own would put every case in every group, or time."""
    known = cases.spanned_by(cases.operands())
    for key in keys:
        if cases.frame is not None and (new := cases.spanned_by([key]) - known):
            raise ValueError(
                f"{key.name} has the dimension {cases.frame.dims[min(new)]!r}, which the cases "
                f"lack; theirs are {tuple(cases.frame.dims[axis] for axis in sorted(known))}"
            )


def is_guess(time: Key, by: Sequence[Key], cases: Cases) -> bool:
    """Whether the default `time` is doubtful enough for a warning.

    It is doubtful if it holds no dates and was chosen only for being the first of several
    dimensions, or if it is the rows of a `Pairing`, many of which may share a time.
    """
    grouped = {key.axis for key in by}
    free = [axis for axis, length in enumerate(cases.shape) if length > 1 and axis not in grouped]
    paired = None if cases.frame is None else cases.frame.paired_time()
    named = isinstance(time.name, str) and time.name not in ("time", "index", paired)
    doubtful = time.name == "case" or any(axis != time.axis for axis in free)
    return named and doubtful and not is_dated(time.labels)


def record_names(names: Sequence[str], taken: Collection[str]) -> list[str]:
    """The field names under which records show the `by` labels.

    A name that is already `taken` gets a prefix, so that "region" becomes "group_region".
    """
    found: list[str] = []
    for name in names:
        key = name
        while key in taken or key in found or (key != name and key in names):
            key = f"group_{key}"
        found.append(key)
    return found


def _is_single(value: Any) -> bool:
    return isinstance(value, str) or not np.iterable(value)


def _name_of(value: Any) -> Hashable | None:
    # A dask array's name is a hash, and an unnamed polars Series is called "".
    named = is_labelled(value) or type(value).__module__.startswith(("polars", "pandas"))
    name = getattr(value, "name", None) if named else None
    return name if isinstance(name, str) and name else None


def _split_by(by: Any, given: Cases) -> Sequence[tuple[Hashable | None, Any]]:
    """The name (or None) and the value of each key in `by`."""
    if by is None:
        return []
    if isinstance(by, Mapping):
        return list(by.items())
    if (columns := columns_of(by)) is not None:
        return columns
    if isinstance(by, list | tuple) and _is_list_of_keys(by, given):
        return [(None, value) for value in by]
    return [(None, by)]


def _is_list_of_keys(values: Sequence[Any], given: Cases) -> bool:
    """Whether a list names several keys, as ["lat", "lon"] does, or holds the labels of one."""
    if not values or not _is_single(values[0]) or not _is_single(values[-1]):
        return True
    operands = list(given.operands())
    ndim = max(np.ndim(op.values) - bool(op.items) for op in operands)
    names = {name for operand in operands for name in _names_in(operand.values)}
    if len(values) <= len(names) and any(isinstance(v, str) and v in names for v in values):
        return True
    is_axis = (isinstance(v, int | np.integer) and -ndim <= v < ndim for v in values)
    return len(values) <= ndim and all(is_axis)


def _names_in(value: Any) -> list[Hashable]:
    if not is_labelled(value):
        return []
    if hasattr(value, "dims"):
        return [*value.dims, *value.coords]
    return [name for index in value.axes for name in index.names if name is not None]


def _key(cases: Cases, aligned: Operand | None, argument: str, name: Hashable, value: Any) -> Key:
    """`value` is an axis number, a name, or the Key of an array that is still to be placed."""
    if isinstance(value, Key):
        codes = value.codes if aligned is None else aligned.values.astype(np.intp)
        if aligned is None and codes.ndim == 1:
            codes = _along_its_axis(argument, codes, cases)
        return value._replace(codes=_shaped_like_cases(argument, codes, cases.shape))
    if isinstance(value, OneLabel):
        labels, codes = encode(argument, [value.label])
        key = Key(argument, value.name, labels, codes.reshape((1,) * len(cases.shape)))
    elif isinstance(value, str):
        key = _key_from_name(argument, value, cases)
    elif hasattr(value, "__index__"):
        key = _key_from_axis(argument, as_axis(argument, value, cases.shape), cases, by_label=False)
    else:
        raise TypeError(
            f"{argument} must be an axis number, a name or an array of labels, got {value!r:.60}"
        )
    return key if name is None else key._replace(name=name)


def _key_from_name(argument: str, name: str, cases: Cases) -> Key:
    frame = cases.frame
    if frame is None:
        raise ValueError(
            f"{argument}={name!r} is a name, but the cases have no named dimensions; "
            "give an axis number or an array of labels"
        )
    if name in frame.dims:
        return _key_from_axis(argument, frame.dims.index(name), cases, by_label=True)
    if (found := frame.lookup(name)) is None:
        raise ValueError(
            f"{argument}={name!r} is no dimension, coordinate or index level of the cases, "
            f"whose dimensions are {frame.dims}"
        )
    labels, codes = encode(argument, found)
    return Key(argument, name, labels, _shaped_like_cases(argument, codes, cases.shape))


def _key_from_axis(argument: str, axis: int, cases: Cases, *, by_label: bool) -> Key:
    """The key of a whole axis.

    Groups keep the axis's own order. Times are sorted by their labels if those are dates, or if
    `by_label` is set.
    """
    name = None if cases.frame is None else cases.frame.dims[axis]
    index = None if cases.frame is None else cases.frame.indexes.get(name)
    labels = codes = np.arange(cases.shape[axis])
    if index is not None and (argument == "by" or by_label or _holds_dates(index)):
        labels, codes = encode(argument, index)
        if argument == "by" and len(labels) == len(codes):
            labels, codes = labels[codes], np.arange(len(codes))
    shape = [-1 if other == axis else 1 for other in range(len(cases.shape))]
    return Key(argument, name, labels, codes.reshape(shape), axis)


def _holds_dates(index: Any) -> bool:
    return is_dated(np.asarray(index[:1]))


def _default_time(cases: Cases, by: Sequence[Key]) -> Key:
    """Choose the time that `pair` found, what is called "time", an axis of dates, or any axis."""
    grouped = {key.axis for key in by}
    free = [axis for axis in range(len(cases.shape)) if axis not in grouped]
    if (frame := cases.frame) is not None:
        if (name := frame.paired_time()) is not None:
            key = _key_from_name("time", name, cases)
            if key.axis is None or key.axis in free:
                return key
        if "time" in frame.dims or frame.lookup("time") is not None:
            key = _key_from_name("time", "time", cases)
            if key.axis in free or (len(key.axes) == 1 and key.axes <= set(free)):
                return key
        for axis in free:
            index = frame.indexes.get(frame.dims[axis])
            if index is None:
                continue
            for level in map(index.get_level_values, range(index.nlevels)):
                if _holds_dates(level) and index.nlevels == 1:
                    return _key_from_axis("time", axis, cases, by_label=True)
                if _holds_dates(level) and isinstance(level.name, str):
                    return _key_from_name("time", level.name, cases)
    # Where `by` takes the dates, what is left is space, and must not pass for a series.
    if not free or any(
        key.axis is not None and (key.name == "time" or is_dated(key.labels)) for key in by
    ):
        return Key("time", None, np.arange(1), np.zeros((1,) * len(cases.shape), dtype=np.intp))
    return _key_from_axis("time", free[0], cases, by_label=False)


def _along_its_axis(argument: str, codes: Integers, cases: Cases) -> Integers:
    """A plain list of labels goes with the one axis that has its length."""
    axes = [axis for axis, length in enumerate(cases.shape) if length == len(codes)]
    if not axes:
        raise ValueError(
            f"{argument} has {len(codes)} labels, but the cases have shape {cases.shape}"
        )
    if len(axes) > 1 and len(codes) > 1:
        raise ValueError(
            f"the {len(codes)} labels in {argument} fit more than one axis of cases of shape "
            f"{cases.shape}; give them an axis for each, as in labels[:, None] or labels[None, :]"
        )
    if cases.frame is not None and _is_rearranged(cases, axes[0]):
        raise ValueError(
            f"{argument} has no labels, so it pairs by position, but the other arguments differ "
            f"in their labels along {cases.frame.dims[axes[0]]!r}; give it labels too"
        )
    return codes.reshape([-1 if axis == axes[0] else 1 for axis in range(len(cases.shape))])


def _is_rearranged(cases: Cases, axis: int) -> bool:
    """Whether aligning moved any forecast or observation along an axis."""
    in_place = np.arange(cases.shape[axis])
    return any(
        along == axis and not np.array_equal(positions, in_place)
        for operand in list(cases.operands())[: cases.scored]
        for along, positions in getattr(operand.locate, "axes", ())
    )


def _shaped_like_cases(argument: str, codes: Integers, shape: tuple[int, ...]) -> Integers:
    """The codes with all the cases' axes, and length 1 along those where they do not change."""
    padded = (1,) * (len(shape) - codes.ndim) + codes.shape
    if len(padded) > len(shape) or any(a not in (1, b) for a, b in zip(padded, shape, strict=True)):
        raise ValueError(
            f"the labels in {argument} have shape {codes.shape}, which does not broadcast to "
            f"that of the cases, {shape}"
        )
    codes = codes.reshape(padded)
    for axis in range(codes.ndim):
        first, last = codes.take([0], axis=axis), codes.take([-1], axis=axis)
        if codes.strides[axis] == 0 or ((first == last).all() and (codes == first).all()):
            codes = first
    if codes.flat[0] == MISSING and (codes == MISSING).all():
        raise ValueError(f"every label in {argument} is missing")
    return codes
