"""Columns and data frames of pandas, polars and Arrow, as numpy arrays with NaN for nulls.

Their own conversions to numpy fall back to Python objects for some nullable types, and turn a
frame's dates into numbers.
"""

import contextlib
import re
import sys
from collections import Counter
from collections.abc import Collection, Hashable, Sequence
from typing import Any

import numpy as np

from tailscore._arrays import Float64s, as_floats, is_instance, is_labelled
from tailscore._cases import Items, Operand


def columns_of(value: Any) -> list[tuple[Hashable, Any]] | None:
    """The names and columns of a data frame, or None for anything else."""
    if is_instance(value, "pandas", "DataFrame"):
        return list(value.items())
    if is_instance(value, "polars", "DataFrame"):
        return list(zip(value.columns, value.get_columns(), strict=True))
    if is_instance(value, "pyarrow", "Table", "RecordBatch"):
        return list(zip(value.column_names, value.columns, strict=True))
    if is_instance(value, "polars", "LazyFrame"):
        raise TypeError("a polars LazyFrame holds no values yet; call its collect() first")
    if is_instance(value, "dask.dataframe", "DataFrame", "Series"):
        raise TypeError(
            "a dask DataFrame or Series cannot be paired by its index; call its compute(), or "
            "pair the rows yourself and pass each column's to_dask_array(lengths=True)"
        )
    return None


def pair_columns(operands: Sequence[Operand]) -> list[Operand]:
    """Make polars and Arrow frames pair as they read: columns by name, a column with the rows."""
    paired = list(operands)
    plain = (operand.values for operand in operands if operand.items is None)
    order = next((list(v.columns) for v in plain if is_instance(v, "pandas", "DataFrame")), None)
    for place, operand in enumerate(operands):
        columns = None if is_labelled(operand.values) else columns_of(operand.values)
        if columns is None:
            continue
        names = [name for name, _ in columns]
        if operand.items is None:
            order = wanted = order or names
        else:
            wanted = _in_order_of_items(operand.name, names, operand.items)
        if wanted != names and Counter(wanted) == Counter(names):
            paired[place] = operand._replace(values=operand.values.select(wanted))
        elif len(wanted) == len(names) and any(
            ours != theirs and ours in wanted for ours, theirs in zip(names, wanted, strict=True)
        ):
            raise ValueError(
                f"the columns of {operand.name}, {names!r:.80}, pair with {wanted!r:.80} neither "
                "by name nor in order; select the same columns"
            )
    for place, operand in enumerate(operands if order else ()):
        if operand.items is None and _is_column(operand.values):
            values = as_floats(operand.name, operand.values)
            paired[place] = operand._replace(values=values[:, None] if values.ndim == 1 else values)
    return paired


def _in_order_of_items(argument: str, names: list[Any], items: Items) -> list[Any]:
    """The names, in the order of the score's levels, thresholds or members if they are those."""
    if items.labels is None or items.axis not in (1, -1):
        return names
    if not isinstance(items.labels, np.ndarray):
        return [str(label) for label in items.labels]
    unnamed = names == [str(number) for number in range(len(names))]
    if len(names) != items.size or (numbers := numbers_in(names, items.labels)) is None:
        return names
    if _same_numbers(numbers, items.labels):
        return [names[at] for at in np.argsort(numbers)[np.argsort(np.argsort(items.labels))]]
    if unnamed:
        return names
    raise ValueError(
        f"the {items.noun}s of {argument} are labelled {names!r:.80}, but the score's are "
        f"{items.labels.tolist()!r:.80}; relabel them, or drop the labels to pair them in order"
    )


def numbers_in(names: Collection[Any], expected: Float64s) -> Float64s | None:
    """The levels or thresholds that names stand for, or None if they do not say.

    Names such as "q5" and "q10", which tables sort as text, count if they give just the
    `expected` values, perhaps as percentages.
    """
    with contextlib.suppress(TypeError, ValueError):
        return np.array([float(name) for name in names])
    found = [re.findall(r"-?\d*\.?\d+", str(name)) for name in names]
    if any(len(numbers) != 1 for numbers in found):
        return None
    values = np.array([float(number) for (number,) in found])
    return next((v for v in (values, values / 100) if _same_numbers(v, expected)), None)


def _same_numbers(left: Float64s, right: Float64s) -> bool:
    """Whether both hold the same values, in any order, to float32 rounding."""
    return len(left) == len(right) and np.allclose(np.sort(left), np.sort(right), 2.0**-23, 0)


def _is_column(value: Any) -> bool:
    return is_instance(value, "polars", "Series") or is_instance(
        value, "pyarrow", "Array", "ChunkedArray"
    )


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
