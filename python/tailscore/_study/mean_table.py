"""The mean scores of all a study's variables, as `Study.means` gives them."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from tailscore._analysis.results.layout import VARIABLE
from tailscore._analysis.results.records import Record, RecordTable, group_titles
from tailscore._base import plot_style
from tailscore._base.checks import as_choice
from tailscore._study.means import MeanScores
from tailscore._study.suite import labelled

_MOST_TICKS = 25


class MeanTable(RecordTable):
    """A record for each group, system and region, with its count `n` and its `mean` score."""

    def __init__(self, parts: Mapping[str | None, MeanScores]) -> None:
        self._parts = parts
        heading = [f"{name}: {own.score}" if name else own.score for name, own in parts.items()]
        records, groups = self._laid_out(across=False)
        super().__init__(records, [*groups, "region", "system"], heading)

    def _laid_out(self, *, across: bool) -> tuple[list[Record], list[str]]:
        """The records, and the keys of their groups. With `across`, regions are columns."""
        records = labelled({name: own.records(across=across) for name, own in self._parts.items()})
        name, first = next(iter(self._parts.items()))
        return records, [VARIABLE] * (name is not None) + first.group_keys(across=across)

    def _compact(self, most_regions: int) -> tuple[list[Record], list[str]]:
        """As `_laid_out`, with the regions across if they are few and all variables share them."""
        first, *others = (own.regions for own in self._parts.values())
        alike = all(regions == first for regions in others)
        return self._laid_out(across=alike and len(first) <= most_regions)

    def plot(self, region: str = "total", *, ax: Any = None) -> Any:
        """Draw each system's mean in a region against the groups, and return the axes.

        With variables, `ax` and the result are lists, with an item for each that has the region.
        """
        regions = dict.fromkeys(name for own in self._parts.values() for name in own.regions)
        region = as_choice("region", region, *regions)
        parts = {name: own for name, own in self._parts.items() if region in own.regions}
        if None in parts:
            return _draw(ax, parts[None], region, None)
        axes = [None] * len(parts) if ax is None else ax
        pairs = zip(axes, parts.items(), strict=True)
        return [_draw(own_ax, own, region, name) for own_ax, (name, own) in pairs]


def _draw(ax: Any, means: MeanScores, region: str, variable: str | None) -> Any:
    ax, keys = plot_style.axes(ax), means.group_keys()
    records = [record for record in means.records() if record["region"] == region]
    lines = []
    for index, system in enumerate(means.systems):
        values = [record["mean"] for record in records if record["system"] == system]
        style = {"color": plot_style.colour(index), "linestyle": plot_style.line_style(index)}
        lines += ax.plot(values, marker="o", markersize=4, **style)
    titles = group_titles(records[:: len(means.systems)], keys)
    ticks = range(0, len(titles), -(-len(titles) // _MOST_TICKS))
    rotation = 90 * (sum(len(titles[at]) for at in ticks) > 50)
    ax.set_xticks(ticks, [plot_style.text(titles[at]) for at in ticks], rotation=rotation)
    ylabel = f"Mean score{f' of {variable}' if variable else ''}, {region}"
    ax.set(xlabel=plot_style.text(", ".join(keys)), ylabel=plot_style.text(ylabel))
    plot_style.legend_above(ax, zip(lines, means.systems, strict=True))
    return ax
