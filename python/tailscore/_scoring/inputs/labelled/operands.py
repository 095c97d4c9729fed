"""Giving DataArrays, Series and DataFrames one form, so that `alignment.py` can treat them alike.

That form is `Labelled`: named dimensions, some of which have labels. pandas axes often have no
name, so this file also decides which dimension each one is.

An `Operand` is one array argument of a call. `operand.items` describes a forecast's axis of
members, quantile levels or CDF thresholds, and is None if it has none. That axis is put in the
score's own order here.
"""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from tailscore._base.arrays import is_instance, is_labelled, is_lazy, subscript
from tailscore._base.floats import as_floats
from tailscore._scoring.engine.cases import Operand
from tailscore._scoring.inputs.labelled.matching import Positions, as_indexer, compact, find
from tailscore._scoring.inputs.levels import mislabelled, order_of_items

# The dimension of members, thresholds or levels, which is not aligned between operands.
ITEMS = object()


@dataclass(frozen=True)
class OriginalIndex:
    """Writes an index into an aligned operand as one into the user's argument, for messages.

    `accessor` is ".iloc" for pandas. `axes` has an entry for each of the argument's axes: where
    that axis now is, and the original positions that were kept along it.
    """

    accessor: str
    axes: tuple[tuple[int, Positions], ...]

    def __call__(self, index: tuple[int, ...]) -> str:
        return self.accessor + subscript(tuple(int(at[index[axis]]) for axis, at in self.axes))


@dataclass
class Labelled:
    """A labelled operand during alignment.

    `labels` holds a pandas index for each dimension that has one. `taken` holds the positions to
    keep along each dimension that alignment shortens or reorders.
    """

    operand: Operand
    dims: tuple[Hashable, ...]
    labels: dict[Hashable, Any]
    taken: dict[Hashable, Positions] = field(default_factory=dict)

    @property
    def name(self) -> str:
        return self.operand.name

    @cached_property
    def is_xarray(self) -> bool:
        return is_instance(self.operand.values, "xarray", "DataArray")

    @cached_property
    def _coordinates(self) -> Mapping[Hashable, Any]:
        return dict(self.operand.values.coords.variables)

    @property
    def case_dims(self) -> tuple[Hashable, ...]:
        return tuple(dim for dim in self.dims if dim is not ITEMS)

    def size(self, dim: Hashable) -> int:
        return int(self.operand.values.shape[self.dims.index(dim)])

    def varies_by(self, name: Hashable) -> bool:
        """Whether a coordinate or index level of this name has several values."""
        if not self.is_xarray:
            return any(index.nlevels > 1 and name in index.names for index in self.labels.values())
        coordinate = self._coordinates.get(name)
        return coordinate is not None and coordinate.size > 1

    def positions(self, dim: Hashable) -> Positions:
        return self.taken.get(dim, range(self.size(dim)))

    def take(self, dim: Hashable, chosen: Any) -> None:
        """Record the positions to keep along `dim`, unless they are all of them in order."""
        positions = compact(chosen)
        if not isinstance(positions, range) or positions != range(self.size(dim)):
            self.taken[dim] = positions

    def used(self, dim: Hashable) -> int:
        """How many different positions are taken."""
        positions = self.positions(dim)
        return len(positions if isinstance(positions, range) else pd.unique(positions))

    def selected(self) -> Any:
        """The DataArray at the positions taken."""
        array = self.operand.values
        indexers = {array.dims[self.dims.index(d)]: as_indexer(at) for d, at in self.taken.items()}
        return array.isel(indexers) if indexers else array

    def arranged(self, dims: Sequence[Hashable], selected: Any) -> Operand:
        """The operand as a bare array with an axis for each of `dims`, and any items last.

        `selected` is the result of `selected()` for a DataArray, and None for pandas.
        """
        if self.is_xarray:
            values = selected.data
            if not is_lazy(values):
                if selected.dtype.kind == "O":
                    as_floats(self.name, self.operand.values.data)  # an error has the user's index
                values = as_floats(self.name, values)
        else:
            values = as_floats(self.name, self.operand.values)
            if values.ndim != len(self.dims):
                raise TypeError(
                    f"{self.name} holds lists, which have no labels; "
                    "give a DataFrame with a column for each of their items"
                )
            for dim, positions in self.taken.items():
                values = values[(*[slice(None)] * self.dims.index(dim), as_indexer(positions))]
        items = self.operand.items
        wanted = [*dims, ITEMS] if items else list(dims)
        order = [self.dims.index(dim) for dim in wanted if dim in self.dims]
        if order != sorted(order):
            values = values.transpose(order)
        if len(order) < len(wanted):
            values = values[tuple(slice(None) if dim in self.dims else None for dim in wanted)]
        axes = tuple((wanted.index(dim), self.positions(dim)) for dim in self.dims)
        return self.operand._replace(
            values=values,
            items=items and items._replace(axis=-1),
            locate=OriginalIndex("" if self.is_xarray else ".iloc", axes),
        )


def read_sources(operands: Sequence[Operand]) -> dict[int, Labelled]:
    """Describe each labelled operand. The keys are their positions in `operands`."""
    sources = {}
    for place, operand in enumerate(operands):
        if is_instance(operand.values, "xarray", "Dataset"):
            raise TypeError(
                f"{operand.name} is a Dataset, which cannot be used here; "
                f"choose one of its variables {list(operand.values.data_vars)}"
            )
        if is_instance(operand.values, "xarray", "DataArray"):
            sources[place] = _from_xarray(operand)
        elif is_labelled(operand.values):
            sources[place] = _from_pandas(operand)
    tables = [source for source in sources.values() if not source.is_xarray]
    if len(tables) == len(sources):
        _name_rows_and_columns(tables)
    elif tables:
        dims = {dim: None for s in sources.values() if s.is_xarray for dim in s.case_dims}
        for table in tables:
            _name_after_xarray(table, list(dims))
    for source in sources.values():
        _order_items(source)
    return sources


def _from_xarray(operand: Operand) -> Labelled:
    array, items = operand.values, operand.items
    if len(set(array.dims)) < array.ndim:
        raise ValueError(f"{operand.name} has a dimension twice: {array.dims}")
    if items and items.dim not in array.dims:
        raise ValueError(
            f"{operand.name} must have its {items.noun}s along {items.noun}_dim={items.dim!r}, "
            f"but its dimensions are {array.dims}"
        )
    dims = tuple(ITEMS if items and dim == items.dim else dim for dim in array.dims)
    coordinates, indexed = array.coords.variables, array.xindexes
    labels = {
        key: array.get_index(dim) if _is_pandas(indexed, dim) else coordinates[dim].to_index()
        for key, dim in zip(dims, array.dims, strict=True)
        if dim in coordinates and coordinates[dim].dims == (dim,)
    }
    return Labelled(operand, dims, labels)


def _is_pandas(indexes: Any, dim: Hashable) -> bool:
    return dim in indexes and is_instance(indexes[dim], "xarray.indexes", "PandasIndex")


def _from_pandas(operand: Operand) -> Labelled:
    """Describe a Series or a DataFrame. Its dimensions are numbers until they are named later."""
    table, items = operand.values, operand.items
    dims: list[Hashable] = list(range(table.ndim - bool(items)))
    if items:
        if not -table.ndim <= items.axis < table.ndim:
            raise ValueError(
                f"{operand.name} must have its {items.noun}s along {items.noun}_axis="
                f"{items.axis}, but its shape is {table.shape}"
            )
        dims.insert(items.axis % table.ndim, ITEMS)
    return Labelled(operand, tuple(dims), dict(zip(dims, table.axes, strict=True)))


def _rename(source: Labelled, names: Sequence[Hashable]) -> None:
    new = dict(zip(source.case_dims, names, strict=False))
    source.dims = tuple(new.get(dim, dim) for dim in source.dims)
    source.labels = {new.get(dim, dim): labels for dim, labels in source.labels.items()}


def _name_rows_and_columns(tables: Sequence[Labelled]) -> None:
    """Name the dimensions when all the labelled operands are from pandas.

    A Series runs along the rows of a DataFrame, unless its labels are clearly those of the columns.
    """
    frame = next((table for table in tables if 1 in table.labels), None)
    for table in tables:
        if frame and table.case_dims == (0,) and _matches_columns(table.labels[0], frame):
            _rename(table, [1])
    names: list[Hashable] = []
    for number, default in enumerate(("index", "columns")):
        indexes = [table.labels[number] for table in tables if number in table.labels]
        deepest = max((index.nlevels for index in indexes), default=1)
        given = (index.name for index in indexes if index.nlevels == deepest)
        names.append(next((n for n in given if n is not None and n not in names), default))
    for table in tables:
        _rename(table, [names[number] for number in (0, 1) if number in table.labels])


def _matches_columns(labels: Any, frame: Labelled) -> bool:
    """Whether a Series with these `labels` runs along the frame's columns, and not its rows."""
    rows, columns = frame.labels[0], frame.labels[1]
    if labels.name is not None and labels.name in (*rows.names, *columns.names):
        return labels.name not in rows.names
    if labels.equals(rows):
        return False
    if labels.equals(columns):
        return True
    if rows.nlevels > 1 or labels.nlevels != columns.nlevels:
        return False
    return bool(columns.isin(labels).any() and (labels.nlevels > 1 or not rows.isin(labels).any()))


def _name_after_xarray(table: Labelled, dims: Sequence[Hashable]) -> None:
    """Name a pandas object's dimensions after those of the DataArrays that it is paired with."""
    names = [table.labels[number].name for number in table.case_dims]
    if names == [None] and len(dims) == 1:
        names = list(dims)
    if not set(names) <= set(dims) or len(set(names)) < len(names):
        raise ValueError(
            f"to pair {table.name} with DataArrays, each of its axes must be named after one of "
            f"their dimensions {tuple(dims)}, but the names are {tuple(names)}; use rename_axis"
        )
    _rename(table, names)


def _order_items(source: Labelled) -> None:
    """Put members, thresholds or levels in the order of the score's own.

    `items.labels` is a numpy array of the score's levels or thresholds, or an index of the names of
    its weighted members.
    """
    items, labels = source.operand.items, source.labels.get(ITEMS)
    if items is None:
        return
    if items.size not in (None, source.size(ITEMS)):
        raise ValueError(
            f"{source.name} must have {items.size} {items.noun}s, but it has {source.size(ITEMS)}"
        )
    if items.labels is None or labels is None:
        return
    if isinstance(items.labels, np.ndarray):
        if not source.is_xarray and labels.equals(pd.RangeIndex(len(labels))):
            return  # the columns were never named
        if labels.nlevels > 1:  # as from pivot, which puts the name of the values above the levels
            labels = max(map(labels.get_level_values, range(labels.nlevels)), key=pd.Index.nunique)
        if (order := order_of_items(source.name, labels, items)) is not None:
            source.take(ITEMS, order)
    elif not labels.equals(wanted := pd.Index(items.labels)):
        unique = labels.is_unique and wanted.is_unique
        positions = find(wanted, labels) if unique else np.full(len(wanted), -1)
        if (positions < 0).any():
            raise mislabelled(source.name, labels, items, positions)
        source.take(ITEMS, positions)
