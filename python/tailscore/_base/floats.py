"""Turning what users pass into float arrays that the Rust core can read in place.

pandas, polars and Arrow are taken apart here, since their own conversions fall back to Python
objects for some nullable types, and turn a frame's dates into numbers.
"""

import math
import numbers
import sys
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tailscore._base.arrays import (
    Float64s,
    Floats,
    columns_of,
    distinct,
    is_instance,
    is_labelled,
    is_lazy,
    subscript,
)
from tailscore._base.warn import warn

_READ_IN_PLACE = (np.dtype(np.float64), np.dtype(np.float32))
_CONTAINERS = ("pandas", "polars", "pyarrow", "xarray", "dask")
_NOT_NUMBERS = {
    "U": "strings",
    "S": "strings",
    "T": "strings",
    "c": "complex numbers",
    "M": "datetimes",
    "m": "time differences",
    "V": "records",
}


def check_dtype(name: str, dtype: np.dtype[Any]) -> None:
    if dtype.kind in _NOT_NUMBERS and not _is_small_float(dtype):
        raise TypeError(f"{name} must hold real numbers, not {_NOT_NUMBERS[dtype.kind]} ({dtype})")


def _is_small_float(dtype: np.dtype[Any]) -> bool:
    """Whether this is bfloat16 or a similar type from ml_dtypes, which numpy takes for a record."""
    return dtype.type.__module__.startswith("ml_dtypes") and np.can_cast(dtype, np.float32)


def as_floats(name: str, value: Any) -> Floats:
    """Convert any array-like to a float32 or float64 array, with NaN for missing values.

    The result is aligned in memory, and is a view of the input where possible. `name` is what error
    messages call the argument.
    """
    if type(value) is np.ndarray and value.dtype in _READ_IN_PLACE and value.flags.aligned:
        return value
    if isinstance(value, list | tuple):
        value = _from_list(name, value)
    elif type(value).__module__.startswith(_CONTAINERS) or is_labelled(value):
        value = unpack(name, value)
    elif is_instance(value, "netCDF4", "Variable") or is_instance(
        value, "netCDF4._netCDF4", "_Variable"
    ):
        value = value[:] if value.shape else value[...]  # np.asarray would drop the mask
    elif is_instance(value, "pint", "Quantity"):
        warn(f"the units of {name}, {value.units}, are dropped; nothing is converted")
        return as_floats(name, value.magnitude)
    if _is_masked(value):
        data, mask = np.ma.getdata(value), np.ma.getmaskarray(value)
        if not mask.any():
            return as_floats(name, data)
        check_dtype(name, data.dtype)
        if _is_small_float(data.dtype):
            data = data.astype(np.float32)
        return as_floats(name, np.where(mask, np.nan, data))
    try:
        array = np.asarray(_detached(value))
    except ValueError as error:
        raise ValueError(f"{name} must be a rectangular array of numbers: {error}") from None
    except (TypeError, RuntimeError) as error:
        if type(value).__module__.startswith(_CONTAINERS):  # It failed while reading or computing.
            raise
        raise TypeError(
            f"{name} is a {type(value).__name__} that numpy cannot read. tailscore scores plain "
            "values on the CPU and gives no gradients, so call it outside any traced or compiled "
            f"function, and pass a dense array in main memory ({error})"
        ) from error
    check_dtype(name, array.dtype)
    if array.dtype.kind == "O":
        return _from_objects(name, array)
    if array.dtype in _READ_IN_PLACE and array.flags.aligned:
        return array
    narrow = array.dtype.itemsize <= (4 if array.dtype.kind == "f" else 2)
    with np.errstate(over="ignore"):  # a long double that overflows is reported as infinite
        converted = distinct(array).astype(np.float32 if narrow else np.float64)
    return np.broadcast_to(converted, array.shape)


def _detached(tensor: Any) -> Any:
    """A PyTorch tensor in a form that numpy can read: without its gradient, and on the CPU.

    Anything else is returned as it is.
    """
    if not (hasattr(type(tensor), "detach") and hasattr(type(tensor), "cpu")):
        return tensor
    tensor = tensor.detach().cpu()
    # numpy lacks these types, and float32 holds each of their values exactly.
    is_narrow = any(kind in str(tensor.dtype) for kind in ("bfloat16", "float8"))
    return tensor.float() if is_narrow else tensor


def _is_masked(value: object) -> bool:
    return is_instance(value, "numpy.ma", "MaskedArray")


def _from_list(name: str, items: Any) -> Any:
    """Prepare a list for `np.asarray`, which would drop the masks of any arrays inside it."""
    if set(map(type, items)) <= {float, int, bool, type(None), np.float64, np.ndarray}:
        return items
    for item in items:
        if (is_labelled(item) and np.ndim(item)) or is_lazy(item):
            raise TypeError(
                f"{name} is a list that holds a {type(item).__name__}, which would lose its labels "
                "or be computed; join the list first, as with xarray.concat, pandas.concat or "
                "dask.array.stack"
            )
    return [
        as_floats(f"{name}[{index}]", item) if _is_masked(item) or _is_nested(item) else item
        for index, item in enumerate(items)
    ]


def _is_nested(item: object) -> bool:
    return hasattr(item, "__len__") and not isinstance(item, str | bytes)


def _from_objects(name: str, array: NDArray[Any]) -> Float64s:
    missing = getattr(sys.modules.get("pandas"), "NA", None)
    result = np.empty(array.shape)
    for index, item in np.ndenumerate(array):
        if item is None or item is missing:
            result[index] = math.nan
        elif _is_real(item):
            try:
                result[index] = float(item)
            except OverflowError:
                raise ValueError(f"{name}{subscript(index)} is too large for float64") from None
        else:
            hint = "; score a distribution with DistributionCRPS" if _is_distribution(item) else ""
            raise TypeError(
                f"{name} must hold real numbers, but {name}{subscript(index)} is "
                f"a {type(item).__name__}: {item!r:.60}{hint}"
            )
    return result


def _is_distribution(value: object) -> bool:
    is_tailscore_class = is_instance(value, "tailscore", "Normal", "Logistic", "Censored")
    return is_tailscore_class or hasattr(value, "cdf")


def _is_real(value: object) -> bool:
    if isinstance(value, np.timedelta64):  # numpy counts it as an integer
        return False
    return isinstance(value, numbers.Real | np.bool_) or is_instance(value, "decimal", "Decimal")


def unpack(name: str, value: Any) -> Any:
    """A column or frame as a numpy array, in place if it can be. Anything else is unchanged."""
    if is_instance(value, "xarray", "Variable"):
        raise TypeError(
            f"{name} is an xarray Variable, whose dimensions would be paired by position; "
            "wrap it in xarray.DataArray"
        )
    if is_instance(value, "pandas", "DataFrame") and _is_one_numpy_type(value.dtypes):
        return value.to_numpy()
    if (columns := columns_of(value)) is not None:
        arrays = [as_floats(f"{name}[{key!r}]", column) for key, column in columns]
        return np.moveaxis(np.array(arrays), 0, 1) if arrays else np.empty((len(value), 0))
    if is_instance(value, "polars", "Series"):
        return _from_polars(name, value)
    if is_instance(value, "pyarrow", "Array", "ChunkedArray"):
        return _from_arrow(name, value)
    if is_instance(value, "pandas", "Series", "Index") or is_instance(
        value, "pandas.api.extensions", "ExtensionArray"
    ):
        return _from_pandas(name, value)
    return value


def _is_one_numpy_type(dtypes: Any) -> bool:
    kinds = set(dtypes)
    return len(kinds) == 1 and all(isinstance(k, np.dtype) and k.kind in "fiub" for k in kinds)


def _from_pandas(name: str, column: Any) -> Any:
    if is_instance(column.dtype, "pandas", "ArrowDtype"):
        return _from_arrow(name, sys.modules["pyarrow"].array(column))
    if not isinstance(column.dtype, np.dtype) and column.dtype.kind in "fiub":
        return column.to_numpy(dtype=np.float64, na_value=np.nan)
    return column


def _from_polars(name: str, column: Any) -> Any:
    polars = sys.modules["polars"]
    if column.dtype in (polars.List, polars.Array):
        lists = column.arr.to_list() if column.dtype == polars.Array else column
        lengths = lists.list.len().fill_null(0)
        return _from_lists(name, lists.filter(lengths > 0).explode(), lengths.to_numpy())
    if column.dtype in (polars.Float32, polars.Float64):
        return column.to_numpy()
    if column.dtype.is_numeric() or column.dtype in (polars.Boolean, polars.Null):
        return column.cast(polars.Float64).to_numpy()
    raise TypeError(f"{name} must hold real numbers, not {column.dtype}")


def _from_arrow(name: str, column: Any) -> Any:
    arrow = sys.modules["pyarrow"]
    kind, types = column.type, arrow.types
    if types.is_dictionary(kind):
        return _from_arrow(name, column.cast(kind.value_type))
    if types.is_list(kind) or types.is_large_list(kind) or types.is_fixed_size_list(kind):
        import pyarrow.compute as compute

        lengths = compute.list_value_length(column).fill_null(0)
        return _from_lists(name, compute.list_flatten(column), np.asarray(lengths))
    if types.is_floating(kind):
        return column
    numeric = (types.is_integer, types.is_boolean, types.is_decimal, types.is_null)
    if any(test(kind) for test in numeric):
        return column.cast(arrow.float64(), safe=False)
    raise TypeError(f"{name} must hold real numbers, not {kind}")


def _from_lists(name: str, flat: Any, lengths: Any) -> Any:
    """One row for each list, padded with NaN: a short ensemble has missing members."""
    values = as_floats(name, flat)
    if values.ndim != 1:
        raise TypeError(f"{name} must hold numbers or lists of numbers, not lists of lists")
    width = int(lengths.max(initial=1))
    if values.size == len(lengths) * width:
        return values.reshape(-1, width)
    rows = np.full((len(lengths), width), np.nan, dtype=values.dtype)
    rows[np.arange(width) < lengths[:, None]] = values
    return rows
