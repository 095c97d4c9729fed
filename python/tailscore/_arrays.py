"""Turning what users pass into float arrays that the Rust core can read in place."""

import math
import numbers
import sys
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.floating[Any]]
Float64s: TypeAlias = NDArray[np.float64]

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


def is_instance(value: object, module: str, *names: str) -> bool:
    """Whether `value` is of one of a library's classes, without importing the library."""
    library = sys.modules.get(module)
    return library is not None and isinstance(
        value, tuple(getattr(library, name, ()) for name in names)
    )


def is_labelled(value: object) -> bool:
    return is_instance(value, "xarray", "DataArray", "Dataset") or is_instance(
        value, "pandas", "Series", "DataFrame"
    )


def is_lazy(value: Any) -> bool:
    """Whether `value` is a dask array, bare or inside a DataArray."""
    if is_instance(value, "xarray", "DataArray"):
        return value.chunks is not None
    return is_instance(value, "dask.array", "Array")


def check_dtype(name: str, dtype: np.dtype[Any]) -> None:
    if dtype.kind in _NOT_NUMBERS:
        raise TypeError(f"{name} must hold real numbers, not {_NOT_NUMBERS[dtype.kind]} ({dtype})")


def as_floats(name: str, value: Any) -> Floats:
    """An aligned float32 or float64 array with NaN for what is missing; a view where possible."""
    if type(value) is np.ndarray and value.dtype in _READ_IN_PLACE and value.flags.aligned:
        return value
    if isinstance(value, list | tuple):
        value = _from_list(name, value)
    elif type(value).__module__.startswith(_CONTAINERS) or is_labelled(value):
        from tailscore._columns import unpack

        value = unpack(name, value)
    if _is_masked(value):
        data, mask = np.ma.getdata(value), np.ma.getmaskarray(value)
        if not mask.any():
            return as_floats(name, data)
        check_dtype(name, data.dtype)
        return as_floats(name, np.where(mask, np.nan, data))
    try:
        array = np.asarray(value)
    except ValueError as error:
        raise ValueError(f"{name} must be a rectangular array of numbers: {error}") from None
    check_dtype(name, array.dtype)
    if array.dtype.kind == "O":
        return _from_objects(name, array)
    if array.dtype in _READ_IN_PLACE and array.flags.aligned:
        return array
    narrow = array.dtype.itemsize <= (4 if array.dtype.kind == "f" else 2)
    with np.errstate(over="ignore"):  # a long double that overflows is reported as infinite
        converted = distinct(array).astype(np.float32 if narrow else np.float64)
    return np.broadcast_to(converted, array.shape)


def distinct(array: NDArray[Any]) -> NDArray[Any]:
    """A view without the repeats that broadcasting made."""
    once = (slice(0, 1) if stride == 0 else slice(None) for stride in array.strides)
    return array[(*once, ...)]


def _is_masked(value: object) -> bool:
    return is_instance(value, "numpy.ma", "MaskedArray")


def _from_list(name: str, items: Any) -> Any:
    """A list whose arrays keep their missing values when numpy stacks them."""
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
    ours = is_instance(value, "tailscore", "Normal", "Logistic", "Censored")
    return ours or hasattr(value, "cdf")


def _is_real(value: object) -> bool:
    if isinstance(value, np.timedelta64):  # numpy counts it as an integer
        return False
    return isinstance(value, numbers.Real | np.bool_) or is_instance(value, "decimal", "Decimal")


def subscript(index: tuple[int, ...]) -> str:
    """`[2, 5]` for an index, and nothing for a scalar."""
    return f"[{', '.join(map(str, index))}]" if index else ""


def first_index(where: NDArray[np.bool_] | np.bool_) -> tuple[int, ...]:
    return tuple(int(i) for i in np.unravel_index(np.argmax(where), np.shape(where)))


def as_number(name: str, value: Any) -> float:
    """One real number that is not NaN."""
    if np.ndim(value) != 0 or value is None:
        raise TypeError(f"{name} must be one number, got {value!r:.60}")
    number = float(as_floats(name, value))
    if math.isnan(number):
        raise ValueError(f"{name} must be a number, got NaN")
    return number


def as_vector(name: str, value: Any, *, increasing: bool = False) -> Float64s:
    """A private, read-only copy of a non-empty sequence of finite numbers."""
    vector = np.array(as_floats(name, value), dtype=np.float64)
    if vector.ndim != 1 or not vector.size:
        raise ValueError(f"{name} must be a non-empty 1-D sequence, got shape {vector.shape}")
    check_each(name, vector, np.isfinite(vector), "must be finite")
    if increasing:
        rises = np.concatenate([[True], vector[1:] > vector[:-1]])
        check_each(name, vector, rises, "must increase strictly")
    vector.flags.writeable = False
    return vector


def check_each(name: str, values: Floats, valid: NDArray[np.bool_] | np.bool_, rule: str) -> None:
    if not valid.all():
        index = first_index(~valid)
        raise ValueError(f"{name} {rule}, but {name}{subscript(index)} is {values[index]}")


def as_choice(name: str, value: object, *choices: str) -> str:
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}, got {value!r}")
    return value
