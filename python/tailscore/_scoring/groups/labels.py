"""Numbering labels of any type (numbers, dates or text), so that cases can be grouped by them.

The numbers, called codes, sort as the labels do. For example ["b", "a", None, "b"] becomes the
values ["a", "b"] and the codes [1, 0, MISSING, 1]. Inputs may have millions of labels, so there are
short cuts that avoid sorting them.
"""

import datetime
import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from tailscore._base.arrays import Integers, distinct, is_instance
from tailscore._base.text import show_number
from tailscore._scoring.inputs.zones import with_datetime_values

MISSING = -1
_PROBE = 1 << 12  # how many labels are looked at to choose a short cut
_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d($|[T ])")


class Labels(NamedTuple):
    """`values[codes]` is what was given, except where the code is MISSING."""

    values: Any  # distinct and in order: a numpy array, or a polars Series with any null last
    codes: Integers

    def take(self, rows: Any) -> "Labels":
        return Labels(self.values, self.codes[rows])

    def each(self) -> Any:
        return self.values[self.codes]


def encode(argument: str, value: Any) -> Labels:
    """Number the different labels in rising order. None, NaN, NaT and masked ones are missing."""
    if isinstance(value, Labels) and isinstance(value.values, np.ndarray):
        return value
    if isinstance(value, Labels):  # of a polars column, whose null has been a label so far
        known = value.values.drop_nulls()
        gaps = len(known) < len(value.values)
        codes = np.where(value.codes < len(known), value.codes, MISSING) if gaps else value.codes
        whole = known.dtype.is_integer()
        return Labels(known.to_numpy() if whole else np.array(known.to_list(), object), codes)
    if is_instance(value, "pandas", "Series", "Index", "Categorical"):
        return _encode_pandas(argument, value)
    if is_instance(value, "xarray", "DataArray"):
        value = with_datetime_values(value.variable)
    array = np.asarray(value)
    if array.dtype.kind in "US" and isinstance(value, list | tuple):
        array = np.asarray(value, dtype=object)  # or a NaN among strings would become "nan"
    if array.dtype.kind in "cV":
        raise TypeError(f"{argument} must hold numbers, dates or text, not {array.dtype}")
    if is_instance(value, "numpy.ma", "MaskedArray"):
        return _encode_present(argument, array, np.ma.getmaskarray(value) | _is_missing(array))
    once = distinct(array)
    labels, codes = _encode_present(argument, once, _is_missing(once))
    return Labels(labels, np.broadcast_to(codes, array.shape))


def rank(values: NDArray[Any]) -> Labels:
    """Like `np.unique` with its inverse, but faster where equal values come in long runs."""
    if values.ndim != 1 or len(values) <= _PROBE or len(_changes(values[:_PROBE])) > _PROBE // 8:
        return _rank_each(values)
    starts = np.append(0, _changes(values))
    first_of_runs = values[starts]
    labels, codes = _rank_each(first_of_runs)
    if values.dtype == np.intp and np.array_equal(codes, first_of_runs):
        return Labels(labels, values)
    return Labels(labels, np.repeat(codes, np.diff(starts, append=len(values))))


def _changes(values: NDArray[Any]) -> Integers:
    return np.flatnonzero(values[1:] != values[:-1]) + 1


def _rank_each(values: NDArray[Any]) -> Labels:
    """As `rank`. Integers and times that are dense or evenly spaced need no sort."""
    if values.dtype.kind in "Mm" and values.dtype.isnative and not np.isnat(values).any():
        ticks, codes = _rank_each(values.view(np.int64))
        return Labels(ticks.view(values.dtype), codes)
    if values.dtype.kind == "i" and values.size and (spaced := _evenly_spaced(values)):
        return spaced
    labels, codes = np.unique(values, return_inverse=True)
    return Labels(labels, codes.reshape(values.shape))


def _evenly_spaced(values: Integers) -> Labels | None:
    """Number integers of the form low + k × step by counting. None if k would range too widely."""
    low, step, most = int(values.min()), 1, 4 * values.size
    span = int(values.max()) - low
    if most < span < 1 << 63 and values.size > _PROBE and values.dtype == np.int64:
        step = int(np.gcd.reduce(values.flat[:_PROBE] - low, initial=span))
    if span // step > most:
        return None
    offsets = np.subtract(values, low, dtype=np.intp) if low else values.astype(np.intp, copy=False)
    steps = offsets if step == 1 else offsets // step
    if step > 1 and not np.array_equal(steps * step, offsets):
        return None
    seen, codes = _renumber(steps, span // step + 1)
    return Labels(seen * step + low, codes)


def _renumber(codes: Integers, size: int) -> Labels:
    """Renumber codes below `size` as 0, 1, 2, ..., skipping those that do not occur."""
    seen = np.zeros(size, dtype=bool)
    seen[codes.flat[:_PROBE]] = True
    if not seen.all():
        seen[codes] = True
    gapless = codes if seen.all() else np.asarray((np.cumsum(seen) - 1)[codes])
    return Labels(np.flatnonzero(seen), gapless)


def combine(keys: Sequence[Labels]) -> tuple[Integers, list[Labels]]:
    """Number the combinations of several keys' labels that occur, in rising order.

    The keys' codes must broadcast together. Return the combination of each position (MISSING if any
    of its labels is), and for each key its label in each combination.
    """
    broadcast = np.broadcast_arrays(*(key.codes for key in keys))
    columns = [codes.reshape(-1) for codes in broadcast]
    present_masks = [column != MISSING for column in columns if column.min(initial=0) == MISSING]
    if present_masks:
        labelled = np.logical_and.reduce(present_masks)
        columns = [column[labelled] for column in columns]
    seen, numbers = _renumber(columns[0], len(keys[0].values))
    found = [Labels(keys[0].values, seen)]
    for key, column in zip(keys[1:], columns[1:], strict=True):
        seen, numbers = rank(numbers * len(key.values) + column)
        earlier, own = np.divmod(seen, len(key.values))
        found = [*(labels.take(earlier) for labels in found), Labels(key.values, own)]
    if present_masks:
        numbers, present = np.full(labelled.shape, MISSING), numbers
        numbers[labelled] = present
    return numbers.reshape(broadcast[0].shape), found


def is_dated(labels: NDArray[Any]) -> bool:
    """Whether these are dates, of numpy, Python, pandas or cftime, or ISO text as from a CSV."""
    if labels.dtype.kind in "OUT" and labels.size:
        first = labels.flat[0]
        return bool(_ISO_DATE.match(first)) if isinstance(first, str) else hasattr(first, "year")
    return labels.dtype.kind == "M"


def plain(labels: Any) -> list[Any]:
    """Labels as the Python objects that a user would write."""
    if not isinstance(labels, np.ndarray):
        return list(labels.to_list())
    if labels.dtype.kind in "Mm" and np.datetime_data(labels.dtype)[0] == "ns":
        coarse = labels.astype(f"{labels.dtype.kind}8[us]")  # nanoseconds would become integers
        return list(coarse.tolist() if (coarse == labels).all() else labels)
    if labels.dtype == np.float32:
        return [float(str(label)) for label in labels]
    return [label.item() if isinstance(label, np.number) else label for label in labels.tolist()]


def show(label: Any) -> str:
    """One label as a table prints it: a date without its midnight, or a duration in hours."""
    if isinstance(label, datetime.datetime):
        return str(label).removesuffix(" 00:00:00")
    if isinstance(label, datetime.timedelta) and not label % datetime.timedelta(minutes=15):
        return f"{label.total_seconds() / 3600:.10g} h"
    return show_number(label) if isinstance(label, float) else str(label)


def show_all(labels: Sequence[Any]) -> list[str]:
    """The labels of one key, as `show` gives them, but durations in days if all are whole days.

    24 hours alone stays in hours, since it is as likely to be one of a model's hourly steps.
    """
    day = datetime.timedelta(days=1)
    spans = {label for label in labels if isinstance(label, datetime.timedelta)}
    if not spans or max(spans) <= day or any(span % day for span in spans):
        return list(map(show, labels))
    return [f"{label // day} d" if label in spans else show(label) for label in labels]


def _encode_pandas(argument: str, value: Any) -> Labels:
    if value.dtype == object:
        return encode(argument, value.to_numpy())
    import pandas

    codes, labels = pandas.factorize(value, sort=True)  # a categorical keeps its own order
    return Labels(np.asarray(labels), codes)


def _is_missing(array: NDArray[Any]) -> NDArray[np.bool_]:
    if array.dtype.kind in "fMm":
        return np.asarray(np.isnan(array))
    return np.zeros(array.shape, dtype=bool)


def _encode_present(argument: str, array: NDArray[Any], missing: NDArray[np.bool_]) -> Labels:
    def number(values: NDArray[Any]) -> Labels:
        return _rank_objects(argument, values) if values.dtype.kind in "OT" else rank(values)

    if not missing.any():
        return number(array)
    codes = np.full(array.shape, MISSING)
    labels, codes[~missing] = number(array[~missing])
    return Labels(labels, codes)


def _rank_objects(argument: str, array: NDArray[Any]) -> Labels:
    items = array.ravel().tolist()
    try:
        ordered = sorted(item for item in set(items) if not is_null(item))
    except TypeError as error:
        raise TypeError(f"{argument} must hold labels of one kind that sort: {error}") from None
    numbers = {item: number for number, item in enumerate(ordered)}
    codes = np.fromiter((numbers.get(item, MISSING) for item in items), np.intp, len(items))
    return Labels(np.fromiter(ordered, object, len(ordered)), codes.reshape(array.shape))


def is_null(item: Any) -> bool:
    return item is None or type(item).__name__ == "NAType" or bool(item != item)
