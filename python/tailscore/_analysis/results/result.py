"""The base class of `Comparison`, `Ranking` and `Diagnosis`.

Each of these has a record for every group, region and system. A subclass supplies its numbers as
arrays, and this class turns them into dicts, a DataFrame, a Dataset, text or HTML.
"""

import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tailscore._analysis.results.layout import Layout
from tailscore._analysis.results.printed import Section, page_of
from tailscore._analysis.results.wording import Printout, Record
from tailscore._base.checks import as_integer
from tailscore._base.extras import require
from tailscore._base.page import Page
from tailscore._scoring.groups.labels import plain
from tailscore._scoring.scores.base import Score

MAX_ROWS = 200
_MAX_DATASET_RECORDS = 100_000_000


class Result:
    """A table of records. A subclass calls `_describe`, and defines `_fields` and `_printout`."""

    score: Score
    regions: tuple[str, ...]
    by: tuple[str, ...]
    n: int
    n_dropped: int
    _layout: Layout
    _fitted = ""  # a line to print under the score, if it is the potential CRPS
    _remarks: tuple[str, ...]
    # The fields that hold text or None, and those that a Dataset has as attributes instead.
    _TEXTS: tuple[str, ...] = ("note",)
    _SETTINGS: tuple[str, ...] = ()

    def _describe(
        self, score: Score, layout: Layout, n: int, n_dropped: int, remarks: Iterable[str] = ()
    ) -> None:
        """Set the attributes that all results have. `remarks` are cautions on the whole result."""
        self.score, self._layout, self._remarks = score, layout, tuple(remarks)
        self.regions, self.by = layout.regions, tuple(layout.keys)
        self.n, self.n_dropped = n, n_dropped

    def _fields(self, groups: slice) -> dict[str, Any]:
        """Return the fields that follow "system" in the records of these groups.

        Each is an array that broadcasts to (groups, regions, systems).
        """
        raise NotImplementedError

    def _printout(self, records: Sequence[Record]) -> Printout:
        """Return the rows to print for these records, and the text about the whole result."""
        raise NotImplementedError

    def _columns(self, groups: slice = slice(None)) -> dict[str, NDArray[Any]]:
        """Return every field but the groups' labels, with shape (groups, regions, systems)."""
        layout = self._layout
        found = {
            "region": np.array(layout.regions, dtype=object)[:, None],
            "system": np.array(layout.systems, dtype=object),
            **self._fields(groups),
        }
        shape = (len(range(layout.shape[0])[groups]), *layout.shape[1:])
        return {name: np.broadcast_to(values, shape) for name, values in found.items()}

    def _records(self, groups: slice) -> list[Record]:
        each = math.prod(self._layout.shape[1:])
        lists = {
            name: [label for label in plain(labels[codes[groups]]) for _ in range(each)]
            for name, (labels, codes) in self._layout.keys.items()
        }
        lists |= {name: values.ravel().tolist() for name, values in self._columns(groups).items()}
        return [dict(zip(lists, row, strict=True)) for row in zip(*lists.values(), strict=True)]

    def _record_notes(self) -> Any:
        """Return an array of every record's note."""
        return self._columns()["note"]

    @property
    def notes(self) -> tuple[str, ...]:
        """Every different caution, on the whole result or in a record's "note"."""
        found = dict.fromkeys(self._record_notes().ravel().tolist())
        return *self._remarks, *(note for note in found if note is not None)

    def to_records(self) -> list[dict[str, Any]]:
        """A dict for each group, region and system, in that order. The class lists the fields."""
        return self._records(slice(None))

    def to_pandas(self) -> Any:
        """The records as a DataFrame."""
        pandas = require("pandas", "xarray")
        each = math.prod(self._layout.shape[1:])
        columns = {name: np.repeat(key.each(), each) for name, key in self._layout.keys.items()}
        columns |= {name: values.flatten() for name, values in self._columns().items()}
        return pandas.DataFrame(columns).infer_objects()

    def to_xarray(self) -> Any:
        """The records as a Dataset with the dimensions `by`, "region" and "system".

        A combination of labels that never occurs has no cases. Text that is None becomes "".
        """
        xarray = require("xarray", "xarray")
        coords: dict[str, Any] = {}
        places = []
        for name, (labels, codes) in self._layout.keys.items():
            used, place = np.unique(codes, return_inverse=True)
            coords[name] = labels[used]
            places.append(place)
        coords |= {"region": list(self.regions), "system": list(self._layout.systems)}
        shape = tuple(map(len, coords.values()))
        if math.prod(shape) > _MAX_DATASET_RECORDS:
            raise ValueError(
                f"every combination of {tuple(coords)} makes {math.prod(shape):,} records, and the "
                f"limit is {_MAX_DATASET_RECORDS:,}; use to_pandas, which has only those that occur"
            )
        cells = np.ravel_multi_index(places, shape[:-2]) if places else [0]
        is_full = np.array_equal(cells, np.arange(math.prod(shape[:-2])))
        variables = {}
        for name, values in self._columns().items():
            if name in coords or name in self._SETTINGS:
                continue
            if name in self._TEXTS:
                blank, values = np.array("", object), np.where(values.astype(bool), values, "")
            else:
                blank = np.array(0, values.dtype) if values.dtype.kind in "ib" else np.array(np.nan)
            if is_full:
                full = values.astype(blank.dtype, order="C").reshape(shape)
            else:
                full = np.full(shape, blank)
                full[tuple(places)] = values
            # Without `fastpath`, xarray has pandas search every text for dates.
            variables[name] = xarray.Variable(tuple(coords), full, fastpath=True)
        settings = {name: getattr(self, name) for name in (*self._SETTINGS, "n_dropped")}
        known = {name: value for name, value in settings.items() if value is not None}
        return xarray.Dataset(variables, coords, {"score": repr(self.score), **known})

    def to_text(self, *, max_rows: int | None = MAX_ROWS) -> str:
        """The table that `print` shows. Groups beyond `max_rows` are left out; None keeps all."""
        return self._page(max_rows).as_text()

    def to_html(self, *, max_rows: int | None = MAX_ROWS) -> str:
        """The table that a notebook shows, as a fragment of HTML with all labels escaped."""
        return self._page(max_rows).as_html()

    def _sections(self) -> list[Section]:
        """Return the results that are printed together. There are several only after a join."""
        return [Section({}, self, "")]

    def _clear_wins(self) -> set[tuple[str, str]]:
        """Return (winner, loser) for each clear verdict on the total score, in any group."""
        return set()

    def _page(self, max_rows: int | None) -> Page:
        if max_rows is not None and as_integer("max_rows", max_rows) < 1:
            raise ValueError(f"max_rows must be positive or None, got {max_rows}")
        return page_of(
            type(self).__name__.removeprefix("Joined").lower(), self._sections(), max_rows
        )

    def __repr__(self) -> str:
        return self.to_text()

    def _repr_html_(self) -> str:
        return self.to_html()
