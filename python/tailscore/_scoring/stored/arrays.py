"""Writing numpy arrays as JSON, and reading them back exactly.

An array may hold numbers or labels (text, dates and durations). It is stored as, for example,
{"type": "array", "dtype": "float64", "shape": [2], "values": [1.5, "nan"]}.
"""

import datetime
import math
import re
import sys
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tailscore._base.arrays import is_instance
from tailscore._base.extras import require
from tailscore._scoring.groups.labels import is_null
from tailscore._scoring.stored.fields import (
    CannotStore,
    decode_float,
    encode_float,
    expect,
    expect_each,
    fields,
)

_INTEGERS = re.compile(r"u?int(8|16|32|64)")
_TIMES = re.compile(r"(datetime|timedelta)64\[(Y|M|W|D|h|m|s|ms|us|ns)\]")
CALENDARS = {
    "cftime[standard]": "DatetimeGregorian",
    "cftime[proleptic_gregorian]": "DatetimeProlepticGregorian",
    "cftime[julian]": "DatetimeJulian",
    "cftime[noleap]": "DatetimeNoLeap",
    "cftime[all_leap]": "DatetimeAllLeap",
    "cftime[360_day]": "Datetime360Day",
}


def encode_array(array: NDArray[Any]) -> dict[str, Any]:
    dtype, flat = array.dtype.name, array.ravel()
    if dtype in ("float32", "float64"):
        values = flat.tolist() if np.isfinite(flat).all() else [*map(encode_float, flat.tolist())]
    elif dtype == "bool" or _INTEGERS.fullmatch(dtype):
        values = flat.tolist()
    elif _TIMES.fullmatch(dtype):
        values = flat.astype(np.int64).tolist()
    elif array.dtype.kind in "OUTS":
        dtype, values = _encode_objects(flat.tolist())
    else:
        raise CannotStore(f"values of type {dtype}")
    return {"type": "array", "dtype": dtype, "shape": list(array.shape), "values": values}


def _encode_objects(items: list[Any]) -> tuple[str, list[Any]]:
    """The stored dtype and values of Python objects, which must all be of one kind."""
    if all(isinstance(item, str) or is_null(item) for item in items):
        return "str", [str(item) if isinstance(item, str) else None for item in items]
    if all(type(item) is bytes for item in items):
        return "bytes", [item.decode("latin-1") for item in items]
    if all(type(item) is int and abs(item) < 2**63 for item in items):
        return "int64", items
    if all(type(item) is datetime.date for item in items):
        return "date", [item.isoformat() for item in items]
    if all(is_instance(item, "cftime", "datetime") for item in items):
        dtype, *others = {f"cftime[{item.calendar}]" for item in items}
        if dtype in CALENDARS and not others:
            return dtype, [list(sys.modules["cftime"].to_tuple(item)) for item in items]
    kinds = sorted({type(item).__name__ for item in items})
    raise CannotStore(f"labels of type {' mixed with '.join(kinds)}; make them strings")


def decode_array(stored: Any) -> NDArray[Any]:
    kind, dtype, shape, values = fields("an array", stored, "type", "dtype", "shape", "values")
    if kind != "array":
        raise ValueError(f"an array must not have the type {kind!r:.60}")
    sizes = expect_each("a shape", shape, int)
    if min(sizes, default=0) < 0 or math.prod(sizes) != len(expect("values", values, list)):
        raise ValueError(f"an array of shape {shape!r:.60} has {len(values)} values")
    return _decode_values(expect("a dtype", dtype, str), values).reshape(sizes)


def _decode_values(dtype: str, values: list[Any]) -> NDArray[Any]:
    what = f"an array of {dtype}"
    if dtype in ("float32", "float64"):
        exact = np.array([*map(decode_float, values)], dtype=np.float64)
        with np.errstate(over="ignore"):
            floats = exact.astype(dtype)
        if (np.isinf(floats) != np.isinf(exact)).any():
            raise ValueError(f"{what} holds a value that is too large")
        return floats
    if dtype == "bool":
        return np.array(expect_each(what, values, bool), dtype=bool)
    if _INTEGERS.fullmatch(dtype):
        limits = np.iinfo(dtype)
        if not all(limits.min <= value <= limits.max for value in expect_each(what, values, int)):
            raise ValueError(f"{what} holds a value that is out of range")
        return np.array(values, dtype=dtype)
    if _TIMES.fullmatch(dtype):
        return _decode_values("int64", values).astype(dtype)
    if dtype == "bytes":
        return np.array([text.encode("latin-1") for text in expect_each(what, values, str)], "S")
    return np.array(_decode_objects(what, dtype, values), dtype=object)


def _decode_objects(what: str, dtype: str, values: list[Any]) -> list[Any]:
    if dtype == "str":
        return expect_each(what, values, str, type(None))
    if dtype == "date":
        return [*map(datetime.date.fromisoformat, expect_each(what, values, str))]
    if dtype not in CALENDARS:
        raise ValueError(f"there is no dtype {dtype!r:.60}")
    if any(len(expect_each("a time", parts, int)) != 7 for parts in values):
        raise ValueError(f"each time in {what} must have 7 parts")
    make = getattr(require("cftime", "files"), CALENDARS[dtype])
    return [make(*parts) for parts in values]
