"""Numbering the distinct labels of a polars column, as `labels.py` does for numpy and pandas.

A column may have millions of rows, so no Python object is made for each, and there are short cuts
for sorted columns and for text.
"""

from collections.abc import Sequence

import numpy as np
import polars as pl

from tailscore import _core
from tailscore._scoring.groups.labels import Labels, rank

_FEW_ROWS = 1 << 12
_SORTED_ROWS = 1 << 14
_SLOTS = 1 << 16


def distinct(column: pl.Series) -> Labels:
    """Number the labels exactly as they are written. A null counts as a label, and comes last."""
    if column.dtype == pl.Categorical:
        return _of_categories(column)
    if column.dtype in (pl.Int64, pl.Date, pl.Datetime) and not column.has_nulls():
        values, codes = rank(column.to_physical().to_numpy())
        return Labels(pl.Series(column.name, values).cast(column.dtype), codes)
    if len(column) > _FEW_ROWS and column.head(_FEW_ROWS).rle_id()[-1] < _FEW_ROWS // 8:
        # Tables are mostly sorted by time or by place, and a run of one label needs one look.
        lengths, heads = column.rle().struct.unnest()
        values, codes = distinct(heads.alias(column.name))
        return Labels(values, np.repeat(codes, lengths.to_numpy().astype(np.intp)))
    if column.dtype != pl.String:
        return _looked_up(column)
    return _hashed(column) if len(column) > _SORTED_ROWS else _sorted(column)


def join_columns(parts: Sequence[pl.Series]) -> pl.Series:
    """One column from its parts, as text if files store it in different ways."""
    if len({part.dtype for part in parts}) > 1:
        parts = [part.cast(pl.String) for part in parts]
    return pl.concat(parts)


def _of_categories(column: pl.Series) -> Labels:
    """Number a categorical column by its codes. The labels are returned as plain text."""
    if column.has_nulls() or not len(column):
        return distinct(column.cast(pl.String))
    # Categories are numbered for the whole process, so this column's may lie far apart.
    codes = column.to_physical().to_numpy().astype(np.intp)
    codes -= codes.min()
    if (span := int(codes.max()) + 1) > max(len(codes), _SLOTS):
        return distinct(column.cast(pl.String))
    table = np.full(span, -1)
    table[codes] = np.arange(len(codes))  # a row with each code
    present = np.flatnonzero(table >= 0)
    texts = column.gather(table[present]).cast(pl.String).to_list()
    order = sorted(range(len(texts)), key=texts.__getitem__)
    table[present[order]] = np.arange(len(order))
    values = pl.Series(column.name, [texts[at] for at in order], pl.String)
    return Labels(values, table.take(codes, out=codes, mode="clip"))


def _hashed(text: pl.Series) -> Labels:
    """Number text labels by their hashes, which is far cheaper than looking each one up."""
    numbers = np.empty(len(text), np.intp)
    labels = text.gather(_core.number_hashes(text.hash().to_numpy(), numbers.view(np.uintp)))
    if not labels.gather(numbers).equals(text):  # Two labels have the same hash.
        return _looked_up(text)
    if labels.is_sorted(nulls_last=True):
        return Labels(labels, numbers)
    return (_looked_up if len(labels) > _SORTED_ROWS else _sorted)(labels).take(numbers)


def _sorted(text: pl.Series) -> Labels:
    """Number a short column by sorting it, which costs less than making a table to look it up."""
    order = text.arg_sort(nulls_last=True)
    in_order = text.gather(order)
    is_first = in_order.ne_missing(in_order.shift()).to_numpy().copy()
    is_first[:1] = True
    codes = np.empty(len(text), np.intp)
    codes[order.to_numpy()] = np.cumsum(is_first) - 1
    return Labels(in_order.gather(np.flatnonzero(is_first)), codes)


def _looked_up(column: pl.Series) -> Labels:
    values = column.unique().sort(nulls_last=True)
    known = values.drop_nulls()
    if column.dtype == pl.String:
        places = column.cast(pl.Enum(known)).to_physical()
    else:
        places = known.search_sorted(column).set(column.is_null(), None)
    return Labels(values, places.cast(pl.Int64).fill_null(len(known)).to_numpy())
