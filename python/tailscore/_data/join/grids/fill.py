"""Fill values that xarray leaves as numbers."""

import functools
import numbers
import warnings
from typing import Any

import numpy as np
import xarray as xr

from tailscore._base.arrays import is_lazy

# What a NetCDF file holds wherever nothing was written, if it names no fill value of its own.
# By its manual, bytes have none.
FLOAT = 9.969209968386869e36
_DEFAULTS = {
    "i2": 1 - 2**15,
    "u2": 2**16 - 1,
    "i4": 1 - 2**31,
    "u4": 2**32 - 1,
    "i8": 2 - 2**63,
    "u8": 2**64 - 2,
}
# Marks, in its encoding, an array that need not be gone through again.
CLEANED = "cleaned"


def valid_limits(array: xr.DataArray) -> tuple[Any, Any]:
    ends = np.ravel(array.attrs.get("valid_range", []))
    if len(ends) == 2:
        return ends[0], ends[1]
    return array.attrs.get("valid_min"), array.attrs.get("valid_max")


def default_fill(array: xr.DataArray) -> tuple[float, bool] | None:
    """What the fill value of a packed or whole NetCDF variable became, and if it may be data."""
    stored = array.encoding
    dtype = np.dtype(stored.get("dtype", float))
    packing = {key: stored[key] for key in ("scale_factor", "add_offset") if key in stored}
    # Of xarray's readers, only those of NetCDF give each variable its source.
    unnamed = "source" in stored and stored.get("_FillValue") is None and "_Unsigned" not in stored
    if dtype.kind == "f" and dtype.itemsize > 2 and packing:
        fill, in_use = FLOAT, False
    elif unnamed and dtype.str[1:] in _DEFAULTS:
        fill = _DEFAULTS[dtype.str[1:]]
        # Some files pack into the whole type, and show it by their valid range.
        limit = valid_limits(array)[fill > 0]
        in_use = isinstance(limit, numbers.Integral) and abs(int(limit)) >= abs(fill)
    else:
        return None
    with np.errstate(over="ignore"):
        return float(_decoded(xr.Variable("x", np.array([fill], dtype), packing))[0]), in_use


def marks_of(array: xr.DataArray) -> list[float]:
    """NetCDF's default fill value, and any that its attributes still name."""
    marks = [FLOAT] if array.dtype.kind == "f" and array.dtype.itemsize > 2 else []
    if (found := default_fill(array)) and not found[1]:
        marks.append(found[0])
    for key in ("_FillValue", "missing_value"):
        marks += [v for v in np.ravel(array.attrs.get(key, [])).tolist() if _is_number(v)]
    return marks


def without_fills(array: xr.DataArray) -> xr.DataArray:
    """With NaN for each of its marks."""
    marks = [] if array.encoding.get(CLEANED) else marks_of(array)
    if not marks or array.dtype.kind not in "iuf":
        return array
    variable = array.variable.to_base_variable()
    if variable.chunks is None and not variable._in_memory:  # It stays in its file until needed.
        variable.attrs, variable.encoding = {"missing_value": np.array(marks)}, {}
        with warnings.catch_warnings(action="ignore"):  # of there being several marks
            variable = _decoded(variable)
    elif is_lazy(data := variable.data):
        data = data if data.dtype.kind == "f" else data.astype(np.float64)
        data = data.map_blocks(functools.partial(_masked, marks=marks), meta=data._meta)
        variable = xr.Variable(array.dims, data)
    else:
        variable = xr.Variable(array.dims, _masked(data, marks))
    return xr.DataArray(variable, name=array.name, attrs=array.attrs).assign_coords(array.coords)


def _masked(values: Any, marks: list[float]) -> Any:
    """The same array, unless it holds any of the marks."""
    for mark in marks:
        if (unset := values == mark).any():
            values = np.where(unset, np.nan, values)
    return values


def _is_number(value: object) -> bool:
    return isinstance(value, int | float) and value == value


def _decoded(variable: xr.Variable) -> xr.Variable:
    return xr.decode_cf(xr.Dataset({"_": variable}))["_"].variable
