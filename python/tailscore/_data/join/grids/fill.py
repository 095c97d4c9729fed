"""Masking the fill values that xarray leaves as numbers.

xarray masks only the fill values that a variable's attributes name, and only if it decodes the
file. A NetCDF variable without such attributes holds its type's default fill value wherever nothing
was written, and that would be scored as a huge forecast. Masking keeps a lazy array lazy.
"""

import functools
import numbers
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr

from tailscore._base.arrays import is_lazy

# NetCDF's default fill values for floats and for integers. By its manual, bytes have none.
FLOAT = 9.969209968386869e36
_DEFAULTS = {
    "i2": 1 - 2**15,
    "u2": 2**16 - 1,
    "i4": 1 - 2**31,
    "u4": 2**32 - 1,
    "i8": 2 - 2**63,
    "u8": 2**64 - 2,
}
# A key in an array's encoding, set by a file reader that has masked the fill values already.
CLEANED = "cleaned"


def valid_limits(array: xr.DataArray) -> tuple[Any, Any]:
    """The least and greatest valid values by CF's attributes. Either may be None."""
    ends = np.ravel(array.attrs.get("valid_range", []))
    if len(ends) == 2:
        return ends[0], ends[1]
    return array.attrs.get("valid_min"), array.attrs.get("valid_max")


def invalid_ranges(array: xr.DataArray) -> Iterator[tuple[float, float, str]]:
    """Yield the two ends of each range of values beyond the valid limits, and words for it."""
    stored = array.encoding
    scale, offset = float(stored.get("scale_factor", 1)), float(stored.get("add_offset", 0))
    rounding = abs(scale) / 2 if "scale_factor" in stored else 0
    # `side` is -1 for the lower limit, and 1 for the upper.
    for limit, side in zip(valid_limits(array), (-1, 1), strict=True):
        if isinstance(limit, numbers.Real):
            # An integer limit applies to the packed values, so unpack it. A negative scale swaps
            # the sides.
            limit, side = (
                (int(limit) * scale + offset, side * np.sign(scale))
                if isinstance(limit, numbers.Integral)
                else (float(limit), side)
            )
            # The limit may have been rounded to float32, so allow for that too.
            margin = rounding + max(1e-6 * abs(limit), 1e-37)
            low, high = sorted((limit + side * margin, side * np.inf))
            yield low, high, f"values beyond its valid limit of {limit:g}"


def default_fill(array: xr.DataArray) -> tuple[float, bool] | None:
    """The value that NetCDF's default fill has after unpacking, and whether it may be real data.

    This is for packed and integer variables. None if the default does not apply to the array.
    """
    stored = array.encoding
    dtype = np.dtype(stored.get("dtype", float))
    packing = {key: stored[key] for key in ("scale_factor", "add_offset") if key in stored}
    # Of xarray's readers, only those of NetCDF give each variable its source.
    uses_default = (
        "source" in stored and stored.get("_FillValue") is None and "_Unsigned" not in stored
    )
    if dtype.kind == "f" and dtype.itemsize > 2 and packing:
        fill, in_use = FLOAT, False
    elif uses_default and dtype.str[1:] in _DEFAULTS:
        fill = _DEFAULTS[dtype.str[1:]]
        # Some files pack into the whole type, and show it by their valid range.
        lowest, highest = valid_limits(array)
        limit = highest if fill > 0 else lowest
        in_use = isinstance(limit, numbers.Integral) and abs(int(limit)) >= abs(fill)
    else:
        return None
    with np.errstate(over="ignore"):
        return float(_decoded(xr.Variable("x", np.array([fill], dtype), packing))[0]), in_use


def fill_values_of(array: xr.DataArray) -> list[float]:
    """The values that mean missing: NetCDF's default, and any that the attributes still name."""
    fills = [FLOAT] if array.dtype.kind == "f" and array.dtype.itemsize > 2 else []
    if default := default_fill(array):
        value, may_be_data = default
        if not may_be_data:
            fills.append(value)
    for key in ("_FillValue", "missing_value"):
        fills += [v for v in np.ravel(array.attrs.get(key, [])).tolist() if _is_number(v)]
    return fills


def without_fills(array: xr.DataArray) -> xr.DataArray:
    """Replace each of the array's fill values with NaN."""
    fills = [] if array.encoding.get(CLEANED) else fill_values_of(array)
    if not fills or array.dtype.kind not in "iuf":
        return array
    variable = array.variable.to_base_variable()
    if variable.chunks is None and not variable._in_memory:  # It stays in its file until needed.
        variable.attrs, variable.encoding = {"missing_value": np.array(fills)}, {}
        with warnings.catch_warnings(action="ignore"):  # xarray warns of several fill values.
            variable = _decoded(variable)
    elif is_lazy(data := variable.data):
        data = data if data.dtype.kind == "f" else data.astype(np.float64)
        data = data.map_blocks(functools.partial(_masked, fills=fills), meta=data._meta)
        variable = xr.Variable(array.dims, data)
    else:
        variable = xr.Variable(array.dims, _masked(data, fills))
    return xr.DataArray(variable, name=array.name, attrs=array.attrs).assign_coords(array.coords)


def _masked(values: Any, fills: list[float]) -> Any:
    """Replace `fills` with NaN, copying the array only if it holds any."""
    for fill in fills:
        if (unset := values == fill).any():
            values = np.where(unset, np.nan, values)
    return values


def _is_number(value: object) -> bool:
    return isinstance(value, int | float) and value == value


def _decoded(variable: xr.Variable) -> xr.Variable:
    return xr.decode_cf(xr.Dataset({"_": variable}))["_"].variable
