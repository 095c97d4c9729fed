"""The Murphy curves of a study that has variables, areas or groups: a `Murphy` for each group."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any

from tailscore._analysis.murphy.result import Murphy
from tailscore._analysis.results.records import Record, RecordTable
from tailscore._base import plot_style
from tailscore._base.options import option
from tailscore._scoring.groups.keys import record_names
from tailscore._scoring.groups.labels import show
from tailscore._study.opening import MAX_RECORDS

_MOST_PRINTED = 20


class MurphyGroups(Mapping[Any, Murphy]):
    """Maps a group's label, or its tuple of labels if `by` names several, to its `Murphy`."""

    def __init__(
        self,
        by: Sequence[str],
        diagrams: Mapping[tuple[Any, ...], Murphy],
        records_of: Callable[[Murphy], list[Record]],
    ) -> None:
        self.by, self._diagrams, self._records_of = tuple(by), diagrams, records_of

    def __getitem__(self, group: Any) -> Murphy:
        return self._diagrams[group if len(self.by) != 1 else (group,)]

    def __iter__(self) -> Iterator[Any]:
        return (labels[0] if len(self.by) == 1 else labels for labels in self._diagrams)

    def __len__(self) -> int:
        return len(self._diagrams)

    def _titled(self) -> list[tuple[str, Murphy]]:
        """Each diagram, with a title such as "area north, lead 24"."""
        return [
            (
                ", ".join(
                    f"{key} {show(label)}" for key, label in zip(self.by, labels, strict=True)
                ),
                m,
            )
            for labels, m in self._diagrams.items()
        ]

    @cached_property
    def _table(self) -> RecordTable:
        count = sum(len(m.thresholds) * len(m.systems) for m in self._diagrams.values())
        if count > MAX_RECORDS:
            raise ValueError(
                f"{count:,} rows, for the thresholds of every system and group, make too long a "
                f"table: the limit is {MAX_RECORDS:,}. Give {option('thresholds')} a smaller count."
            )
        records: list[Record] = []
        for labels, diagram in self._diagrams.items():
            of_group = self._records_of(diagram)
            keys = record_names(self.by, of_group[0])
            records += (dict(zip(keys, labels, strict=True)) | record for record in of_group)
        return RecordTable(records, [*keys, "system", "threshold"], [])

    def to_records(self) -> list[Record]:
        """A dict for each group, system and threshold, as `tailscore murphy` prints them."""
        return self._table.to_records()

    def to_pandas(self) -> Any:
        """The records as a DataFrame."""
        return self._table.to_pandas()

    def to_xarray(self) -> Any:
        """The records as a Dataset. A threshold that a group lacks is NaN there."""
        return self._table.to_xarray().sortby("threshold")

    def plot(self, *, ax: Any = None) -> list[Any]:
        """Draw the curves of each group. `ax`, and the result, have an Axes for each."""
        drawn = []
        for axes, (title, diagram) in zip(
            [None] * len(self) if ax is None else ax, self._titled(), strict=True
        ):
            drawn.append(diagram.plot(ax=axes))
            drawn[-1].set_title(plot_style.text(title), loc="right")
        return drawn

    def __repr__(self) -> str:
        texts = [f"{title}: {diagram!r}" for title, diagram in self._titled()[:_MOST_PRINTED]]
        if omitted := len(self) - len(texts):
            texts.append(f"… and {omitted:,} more groups")
        return "\n\n".join(texts)
