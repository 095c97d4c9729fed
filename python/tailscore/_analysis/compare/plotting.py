"""The plots of a comparison or a ranking.

This file picks the arrays and the labels out of a result. `_analysis.plots` does the drawing, and
knows nothing of results.
"""

from typing import Any, TypeVar

import numpy as np

from tailscore._analysis.compare.cells import (
    REGION,
    SYSTEM,
    Arrangement,
    SkillCells,
    cells_of,
    skill_intervals,
)
from tailscore._analysis.compare.notes import NoteCode
from tailscore._analysis.compare.places import maps_of
from tailscore._analysis.compare.table import ComparisonTable
from tailscore._analysis.plots import comparison as plots
from tailscore._analysis.plots import maps, scorecard, skill
from tailscore._analysis.results.layout import VARIABLE, Layout
from tailscore._analysis.results.printed import Section
from tailscore._base import names, plot_style
from tailscore._base.arrays import Float64s
from tailscore._base.checks import as_choice
from tailscore._scoring.groups.labels import show_all
from tailscore._scoring.regions.weight import Weight
from tailscore._scoring.scores.base import Score

T = TypeVar("T")
_MAX_GROUPS = 500
_MAX_PANELS = 120


def plot(table: ComparisonTable, score: Score, ax: Any) -> Any:
    """Draw the mean scores and the differences, as `Comparison.plot` describes."""
    groups = drawn_groups(table.layout)
    labels = plots.PlotLabels(
        table.systems, table.layout.regions, ", ".join(table.layout.keys), groups
    )
    ax, left, right = plots.panels(ax, labels)
    if left is not None:
        # `parts` is (systems, regions, groups), and its first region is the total.
        parts, regions = table.estimates.means, table.layout.regions
        is_single_weight = isinstance(score.regions, Weight)
        if is_single_weight:  # one region is no partition, so the rest of the total tops up the bar
            total, inside = parts[:, 0], parts[:, 1]
            with np.errstate(invalid="ignore"):
                parts = np.stack([inside, np.maximum(total - inside, 0)], axis=1)
            regions = (regions[1], "the rest")
        elif len(regions) > 1:
            parts, regions = parts[:, 1:], regions[1:]
        quantity = score._title
        if score._region_set.masses:  # the regions are single thresholds
            quantity += "\nat single thresholds"
        plots.plot_means(left, labels._replace(regions=regions), parts, quantity, is_single_weight)
    if right is not None:
        found = table.estimates.differences
        # A record with a note gets a hollow marker, unless it has no difference to draw.
        doubtful = ~np.isin(found.note, [NoteCode.NONE, NoteCode.NO_CASES, NoteCode.INFINITE])
        doubtful |= table.verdicts.skewed
        intervals = np.stack([found.difference, found.lower, found.upper], axis=2)
        plots.plot_differences(right, labels, table.base, intervals, doubtful, table.method.level)
    return ax


def plot_scorecard(result: Any, rows: Any, columns: Any, panels: Any, ax: Any) -> Any:
    """Draw the skill and the verdict of each record, as `Comparison.plot_scorecard` describes."""
    cells = cells_of(_with_reference(result, "scorecard"))
    better, worse, trusted = cells.side > 0, cells.side < 0, cells.trusted
    marks = [
        scorecard.Mark("^", True, "better", better & trusted),
        scorecard.Mark("v", True, "worse", worse & trusted),
        scorecard.Mark("^", False, "better, unreliable", better & ~trusted),
        scorecard.Mark("v", False, "worse, unreliable", worse & ~trusted),
    ]
    arrangement = Arrangement.of(cells, rows, columns, panels)
    return draw_cells(ax, cells, arrangement, marks, _skill_title(result, cells))


def draw_cells(
    ax: Any, cells: SkillCells, arrangement: Arrangement, marks: list[scorecard.Mark], quantity: str
) -> Any:
    """Draw a scorecard, with `quantity` as the name of the skill."""
    panels = _few(arrangement.panels_of(cells, _MAX_GROUPS))
    across = ", ".join(cells.title(name) for name in arrangement.columns if name != REGION)
    return scorecard.plot_scorecard(ax, panels, cells.skill, marks, across, quantity)


def plot_skill(result: Any, x: str, ax: Any) -> Any:
    """Draw skill against a group label, as `Comparison.plot_skill` describes."""
    cells = cells_of(_with_reference(result, "skill"))
    (x,), (lower, upper) = cells.find("x", x), skill_intervals(result)
    across = [name for name in (VARIABLE, REGION) if name in cells.labels and name != x]
    named = [name for name in cells.labels if name not in (x, *across)]
    panels = _few(Arrangement(named, [x], across).panels_of(cells, _MAX_GROUPS))
    titles = list(dict.fromkeys(row for panel in panels for row in panel.rows))
    if len(titles) > len(plot_style.COLOURS):
        raise ValueError(
            f"a panel can show at most {len(plot_style.COLOURS)} lines, but the other labels make "
            f"{len(titles):,}; use plot_scorecard, or compare by {x!r} alone"
        )
    positions, ticks = x_positions(cells, x)
    axes = scorecard.panel_axes(ax, [panel.place for panel in panels], (3.1, 2.4), 0.5)
    for own, panel in zip(axes, panels, strict=True):
        lines = []
        for title, row in zip(panel.rows, panel.cells, strict=True):
            at = row[row >= 0]
            values = positions[at], cells.skill[at], lower[at], upper[at]
            lines.append(skill.SkillLine(title, titles.index(title), *values))
        skill.plot_skill(plot_style.axes(own), lines, cells.title(x), ticks)
        own.set_title(plot_style.text(", ".join(panel.titles)), loc="left", fontsize="medium")
        if own is axes[0] or panel.place[1] == 0:
            own.set_ylabel(plot_style.text(f"Skill against {plot_style.short(result.reference)}"))
    marks = (plots.symbol(plot_style.marker(i), plot_style.colour(i)) for i in range(len(titles)))
    plot_style.figure_legend(axes[0].figure, zip(marks, titles, strict=True))
    return axes[0] if len(axes) == 1 else np.array(axes)


def x_positions(cells: SkillCells, name: str) -> tuple[Float64s, list[str]]:
    """Return each cell's place on an axis for a label, and its ticks unless it holds numbers."""
    values, codes = cells.labels[name]
    if all(isinstance(value, int | float) for value in values):
        return values.astype(np.float64)[codes], []
    return codes.astype(np.float64), show_all(values)


def plot_map(result: Any, region: str, system: str | None, ax: Any) -> Any:
    """Draw the difference at each place, as `Comparison.plot_map` describes."""
    system, drawn = chosen_system(result, system, "map"), []
    for section in sections_with(result, region):
        own, layout = section.result, section.result._layout
        at = layout.systems.index(system), layout.regions.index(region)
        values = own._table.estimates.differences.difference[at]
        for title, places, groups in _few(list(maps_of(own))):
            titles = [section.title, title, region * (len(layout.regions) > 1)]
            drawn.append((", ".join(filter(None, titles)), places, values, groups))
    axes = scorecard.panel_axes(ax, [(0, at) for at in range(len(_few(drawn)))], (5.6, 4.2))
    pair = " − ".join(map(plot_style.short, (system, result.reference)))
    quantity = f"Difference in mean score, {pair}\n(below 0: {plot_style.short(system)} is better)"
    for own, (title, places, values, groups) in zip(axes, drawn, strict=True):
        maps.plot_map(own, places, values[groups], maps.colour_limit(values), quantity)
        own.set_title(plot_style.text(title), loc="left", fontsize="medium")
    return axes[0] if len(axes) == 1 else np.array(axes)


def chosen_system(result: Any, system: str | None, what: str) -> str:
    """Return the system that the user names, or the only one that is not the reference."""
    others = [name for name in _with_reference(result, what).systems if name != result.reference]
    if system is None and len(others) > 1:
        raise ValueError(f"say which system is meant, of {names.listing(others)}")
    return others[0] if system is None else as_choice("system", str(system), *others)


def sections_with(result: Any, region: str) -> list[Section]:
    """Return the parts of a result that have a region, of which there must be some."""
    as_choice("region", region, *result.regions)
    return [section for section in result._sections() if region in section.result.regions]


def _with_reference(result: Any, what: str) -> Any:
    if result.reference is None:
        raise ValueError(f"a single system has no {what}, as it has no reference")
    return result


def _skill_title(result: Any, cells: SkillCells) -> str:
    systems = cells.labels[SYSTEM].values
    whose = f" of {plot_style.short(systems[0])}" * (len(systems) == 1 and VARIABLE in cells.labels)
    return f"Skill{whose} against {result.reference}"


def _few(panels: list[T]) -> list[T]:
    if len(panels) > _MAX_PANELS:
        raise ValueError(
            f"a plot can show at most {_MAX_PANELS} panels, but there are {len(panels):,}"
        )
    return panels


def drawn_groups(layout: Layout) -> list[str]:
    """Return the titles of the groups, or raise an error if there are too many to draw."""
    if layout.shape[0] > _MAX_GROUPS:
        raise ValueError(
            f"a plot can show at most {_MAX_GROUPS} groups, but there are {layout.shape[0]:,}; "
            "draw a map or a line from to_xarray() instead"
        )
    return layout.group_titles()
