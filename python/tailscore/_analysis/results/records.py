"""Results that are no more than a list of records, such as a study's mean scores.

They offer what `Result` does: text, HTML, records, a DataFrame and a Dataset.
"""

import datetime
import math
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np

from tailscore._base.extras import require
from tailscore._base.page import Page
from tailscore._scoring.groups.labels import show_all

Record = dict[str, Any]

_MOST_ROWS = 200


class RecordTable:
    """Records with the same keys. The keys in `labels` tell them apart, and the rest are values."""

    def __init__(self, records: Sequence[Record], labels: Sequence[str], heading: Sequence[str]):
        self._rows, self._labels, self._heading = records, labels, list(heading)

    def to_records(self) -> list[Record]:
        """A dict for each record."""
        return [dict(record) for record in self._rows]

    def to_pandas(self) -> Any:
        """The records as a DataFrame."""
        return require("pandas", "xarray").DataFrame(self._rows)

    def to_xarray(self) -> Any:
        """The records as a Dataset, with a dimension for each label. Absent values are NaN."""
        pandas, xarray = require("pandas", "xarray"), require("xarray", "xarray")
        frame = self.to_pandas()
        encoded = [pandas.factorize(frame[name], use_na_sentinel=False) for name in self._labels]
        shape, places = [len(own) for _, own in encoded], tuple(codes for codes, _ in encoded)
        variables = {}
        for name in frame.columns.drop(self._labels):
            values = frame[name].to_numpy()
            blank = {"i": 0, "f": np.nan}.get(values.dtype.kind, "")
            full = np.full(shape, blank, values.dtype)
            full[places] = values
            variables[name] = list(self._labels), full
        labels = {
            name: own.to_numpy() for name, (_, own) in zip(self._labels, encoded, strict=True)
        }
        return xarray.Dataset(variables, labels)

    def _page(self) -> Page:
        rows, numeric = as_cells(self._rows[:_MOST_ROWS], self._labels)
        omitted = len(self._rows) - _MOST_ROWS
        below = [[f"… and {omitted:,} more records; see to_pandas()"] * (omitted > 0)]
        return Page("records", self._heading, rows[0], rows[1:], numeric, below)

    def __repr__(self) -> str:
        return self._page().as_text()

    def _repr_html_(self) -> str:
        return self._page().as_html()


def as_cells(
    records: Sequence[Record], labels: Collection[str]
) -> tuple[list[list[str]], list[int]]:
    """The header and the rows of a table as text, and the positions of its columns of numbers.

    The columns in `labels` are shown in full, and the others are rounded.
    """
    columns = {key: [record[key] for record in records] for key in records[0]}
    cells = [
        [key, *(_labels(own) if key in labels else map(_figure, own))]
        for key, own in columns.items()
    ]
    textual = [any(isinstance(value, str) for value in own) for own in columns.values()]
    numeric = [index for index, is_text in enumerate(textual) if not is_text]
    return list(map(list, zip(*cells, strict=True))), numeric


def _labels(values: Sequence[Any]) -> list[str]:
    shown = ["(missing)" if value is None else value for value in values]
    return show_all([own if isinstance(own, datetime.timedelta) else str(own) for own in shown])


def _figure(value: Any) -> str:
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return "-"
    if isinstance(value, float):
        return f"{value:.0f}" if 1e5 <= abs(value) < 1e12 else f"{value:#.6g}" if value else "0"
    return f"{value:,}" if type(value) is int else str(value)


def group_titles(records: Sequence[Record], names: Sequence[str]) -> list[str]:
    """The labels of each record's group as one text, such as "north, 24"."""
    columns = [show_all([record[name] for record in records]) for name in names]
    return [", ".join(column[at] for column in columns) for at in range(len(records))]
