"""The result of `compare`."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from tailscore._base.extras import require
from tailscore._base.page import Page
from tailscore._compare.plotting import plot
from tailscore._compare.printing import MAX_ROWS, lay_out
from tailscore._compare.table import Table
from tailscore._scores.base import Score

_MAX_DATASET_RECORDS = 100_000_000
_TEXT_FIELDS = ("region", "system", "reference", "better", "note")


class Comparison:
    """Mean scores, and each system's difference from a reference, by group and region.

    Made by `compare`. It prints as a table, renders in a notebook, pickles, and holds no cases.

    Attributes
    ----------
    score : Score
        As given to `compare`.
    systems : tuple of str
        Every system, the reference included.
    reference : str or None
        None if there is only one system.
    regions : tuple of str
        "total", then the score's regions.
    by : tuple of str
        The keys under which records give their group's labels.
    method, lag, level
        As given to `compare`.
    n, n_dropped : int
        How many cases were scored, and how many were dropped for a missing value.

    Examples
    --------
    >>> import tailscore as ts
    >>> result = ts.compare(ts.AbsoluteError(), {"A": [1, 2, 3, 4], "B": 0}, 0, method="iid")
    >>> (record,) = result.to_records()
    >>> record["difference"], round(record["lower"], 5), round(record["upper"], 5)
    (2.5, 0.44574, 4.55426)
    >>> result.notes
    ('the scores differ at too few times (under 50) to trust the interval',)
    """

    score: Score
    systems: tuple[str, ...]
    reference: str | None
    regions: tuple[str, ...]
    by: tuple[str, ...]
    method: str
    lag: int | None
    level: float
    n: int
    n_dropped: int
    _table: Table
    _remarks: tuple[str, ...]

    def __init__(self) -> None:
        raise TypeError("make a Comparison with tailscore.compare")

    @classmethod
    def _make(
        cls, score: Score, table: Table, n_dropped: int, remarks: tuple[str, ...]
    ) -> Comparison:
        made = object.__new__(cls)
        made.score, made._table, made._remarks = score, table, remarks
        made.systems, made.reference, made.regions = table.systems, table.reference, table.regions
        made.method, made.lag, made.level = table.method.name, table.method.lag, table.method.level
        made.by, made.n, made.n_dropped = table.by, int(table.estimates.n.sum()), n_dropped
        return made

    @property
    def notes(self) -> tuple[str, ...]:
        """Every different caution, on the whole comparison or in a record's "note"."""
        found = dict.fromkeys(self._table.columns()["note"].ravel().tolist())
        return *self._remarks, *(note for note in found if note is not None)

    def to_records(self) -> list[dict[str, Any]]:
        """A dict for each group, region and system other than the reference, in that order.

        It holds the group's labels, then:

        - ``region``, ``system``, ``reference``;
        - ``n``, ``mean``, ``reference_mean``: the number of cases and the mean scores;
        - ``difference``, ``lower``, ``upper``: system minus reference, and its interval;
        - ``p_value``, ``statistic``: the two-sided test of no difference;
        - ``skill``: 1 − mean / reference_mean, and 0 where the two are equal;
        - ``n_times``, ``n_differing``: the times with cases, and those at which the scores differ;
        - ``better``: the system that the interval favours, or None if it includes 0;
        - ``note``: why the interval is missing or not to be trusted, or None.

        With a single system, the fields that need a reference are None.
        """
        return self._table.records()

    def to_pandas(self) -> Any:
        """The records as a DataFrame."""
        pandas = require("pandas", "xarray")
        each = math.prod(self._table.shape[1:])
        columns = {name: np.repeat(key.each(), each) for name, key in self._table.keys.items()}
        columns |= {name: values.flatten() for name, values in self._table.columns().items()}
        return pandas.DataFrame(columns).infer_objects()

    def to_xarray(self) -> Any:
        """The records as a Dataset with the dimensions `by`, "region" and "system".

        A combination of labels that never occurs has no cases. Text that is None becomes "".
        """
        xarray = require("xarray", "xarray")
        table = self._table
        coords: dict[str, Any] = {}
        places = []
        for name, (labels, codes) in table.keys.items():
            used, place = np.unique(codes, return_inverse=True)
            coords[name] = labels[used]
            places.append(place)
        coords |= {"region": list(self.regions), "system": list(table.reported)}
        shape = tuple(map(len, coords.values()))
        if math.prod(shape) > _MAX_DATASET_RECORDS:
            raise ValueError(
                f"every combination of {tuple(coords)} makes {math.prod(shape):,} records, and the "
                f"limit is {_MAX_DATASET_RECORDS:,}; use to_pandas, which has only those that occur"
            )
        variables = {}
        for name, values in table.columns().items():
            if name in coords or name == "reference":
                continue
            if name in _TEXT_FIELDS:
                full = np.full(shape, "", dtype=object)
                values = np.where(values.astype(bool), values, "")
            else:
                full = np.zeros(shape, int) if values.dtype.kind == "i" else np.full(shape, np.nan)
            full[tuple(places)] = values if places else values[0]
            variables[name] = (tuple(coords), full)
        attrs = {
            "score": repr(self.score),
            "reference": self.reference,
            "method": self.method,
            "lag": self.lag,
            "level": self.level,
            "n_dropped": self.n_dropped,
        }
        known = {name: value for name, value in attrs.items() if value is not None}
        return xarray.Dataset(variables, coords, known)

    def to_text(self, *, max_rows: int | None = MAX_ROWS) -> str:
        """The table that `print` shows. Groups beyond `max_rows` are left out; None keeps all."""
        return self._page(max_rows).as_text()

    def to_html(self, *, max_rows: int | None = MAX_ROWS) -> str:
        """The table that a notebook shows, as a fragment of HTML with all labels escaped."""
        return self._page(max_rows).as_html()

    def _page(self, max_rows: int | None) -> Page:
        return lay_out(self._table, repr(self.score), self.n_dropped, self._remarks, max_rows)

    def plot(self, *, ax: Any = None) -> Any:
        """Draw the mean scores stacked by region, and the differences with their intervals.

        Parameters
        ----------
        ax
            One matplotlib axes, for the mean scores alone; or a pair, for the mean scores and the
            differences, of which either may be None. By default both go in a new figure.

        Returns
        -------
        Axes or pair of Axes
            What was drawn on. A single system has no differences.
        """
        return plot(self._table, self.score, ax)

    def __repr__(self) -> str:
        return self.to_text()

    def _repr_html_(self) -> str:
        return self.to_html()
