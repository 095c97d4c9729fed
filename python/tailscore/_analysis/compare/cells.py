"""A result's skills and verdicts as one flat list of cells, and their arrangement into panels.

A cell is one record: a variable, an area, a group, a region and a system. The scorecards, the plot
of skill and the report's headline all read these cells, so they cannot disagree.

An *area* is a set of places, such as the tropics, and a *region* is a range of outcomes, such as "≥
30". A result with several variables or areas is made of *sections*, each a comparison or a ranking
of its own. `Labels` hold a label's distinct `values`, and for each cell a code into them.
"""

import datetime
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from tailscore._analysis.compare import skill
from tailscore._analysis.compare.notes import NoteCode
from tailscore._analysis.results.layout import AREA, VARIABLE
from tailscore._analysis.results.printed import Section
from tailscore._analysis.results.result import Result
from tailscore._base import names
from tailscore._base.arrays import Float64s, Integers
from tailscore._data.describe import vocabulary
from tailscore._scoring.groups.labels import Labels, combine, plain, show

REGION, SYSTEM = "region", "system"
# Where variables have regions of their own, a panel holds those in the same place in their order.
_PLACES = ("total", "lowest range", "middle range", "highest range")
_DAY, _HOUR = datetime.timedelta(days=1), datetime.timedelta(hours=1)


class SkillCells(NamedTuple):
    """Every array has an item for each cell."""

    labels: dict[str, Labels]  # the group labels, then the region and the system
    units: dict[str, str]  # of the labels that are leads, whose values are then numbers
    # The region or, if the regions differ between variables, its position among them (`_PLACES`).
    place: Labels
    # Against the reference or, in a ranking, against the best score of the group. NaN if unknown.
    skill: Float64s
    side: Integers  # 1 where the system is better (or the best), -1 where worse, 0 with no verdict
    trusted: NDArray[np.bool_]  # whether the verdict has no note that casts doubt on it

    @property
    def groups(self) -> list[str]:
        return list(self.labels)[:-2]

    def having(self, name: str, value: Any) -> NDArray[np.bool_]:
        """Return which cells have this value of the label `name`."""
        values, codes = self.labels[name]
        return np.asarray(np.array([label == value for label in values])[codes])

    def value(self, name: str, cell: int) -> Any:
        values, codes = self.labels[name]
        return values[codes[cell]]

    def title(self, name: str) -> str:
        """Name a label as the title of an axis, such as "lead (days)"."""
        return (
            f"{_plain_name(name, self.units)} ({self.units[name]}s)" if name in self.units else name
        )

    def phrase(self, name: str, value: Any) -> str:
        """Name one value of a label, such as "lead 24 hours", "hour 7" or "Oslo"."""
        if name in self.units:
            unit = self.units[name] + "s" * (value != 1)
            return f"{_plain_name(name, self.units)} {show(value)} {unit}"
        is_named = name in (REGION, SYSTEM, VARIABLE)
        is_plain = isinstance(value, str) and (value[:1].isalpha() or is_named)
        return value if is_plain else f"{name} {show_briefly(value)}"

    def lead(self) -> str | None:
        """Return the label that is the lead time, if there is one."""
        return next(iter(self.units), None) or vocabulary.named_like(self.groups, "lead")

    def find(self, argument: str, given: str | Sequence[str]) -> list[str]:
        """Look up the labels that a user names. "lead" finds the lead whatever it is called."""
        wanted = [given] if isinstance(given, str) else list(given)
        lead = "lead" if "lead" in self.labels else self.lead() or "lead"
        place = f"the result, for {argument},"
        return [
            names.find(lead if n == "lead" else n, [*self.labels], place, "label") for n in wanted
        ]


def show_briefly(label: Any) -> str:
    """Write a label, with no more digits than a reader needs of a position."""
    return f"{label:.6g}" if isinstance(label, float) and label % 1 else show(label)


def _plain_name(name: str, units: Mapping[str, str]) -> str:
    """Return "lead" for a lead whose name holds its unit, such as "lead_h", and else the name."""
    return "lead" if name in units and vocabulary.unit_in_name(name) else name


def cells_of(
    result: Result, name_region: Callable[[Section, str], str] | None = None
) -> SkillCells:
    """List the cells of a comparison of several systems, or of a ranking, in the records' order."""
    sections, units = result._sections(), {}
    columns: dict[str, list[tuple[list[Any], Integers]]] = {}
    places, figures = [], []
    for section in sections:
        layout, subject = section.result._layout, section.result._subject
        group, region, system = np.indices(layout.shape).reshape(3, -1)
        section_labels = {
            name: ([value], np.zeros_like(group)) for name, value in section.labels.items()
        }
        for name, (values, codes) in layout.keys.items():
            section_labels[name] = plain(values), codes[group]
            stated = subject.lead_units.get(name)
            if unit := stated or (
                vocabulary.named_like([name], "lead") and vocabulary.unit_in_name(name)
            ):
                units[name] = unit
        regions = [name_region(section, r) if name_region else r for r in layout.regions]
        section_labels |= {REGION: (regions, region), SYSTEM: (list(layout.systems), system)}
        for name, column in section_labels.items():
            columns.setdefault(name, []).append(column)
        last = len(regions) - 1
        # Each cell's position in `_PLACES`. Region 0 is the total, and the others are in order.
        places.append(np.select([region == 0, region == last, region == 1], [0, 3, 1], 2))
        # Only a comparison has a `_table`.
        measure = _against_reference if hasattr(section.result, "_table") else _against_the_best
        figures.append([np.broadcast_to(a, layout.shape).ravel() for a in measure(section.result)])
    labels = {name: _merged(parts) for name, parts in columns.items()}
    # Durations become numbers of days or hours. Labels that are text have no unit.
    for name, (values, codes) in labels.items():
        if isinstance(values[0], datetime.timedelta):
            is_daily = not any(value % _DAY for value in values) and max(values) > _DAY
            units[name], step = ("day", _DAY) if is_daily else ("hour", _HOUR)
            labels[name] = Labels(np.array([value / step for value in values], object), codes)
        elif isinstance(values[0], str):
            units.pop(name, None)
    place = labels[REGION]
    if any(regions != columns[REGION][0][0] for regions, _ in columns[REGION]):
        place = Labels(np.array([place.values[0], *_PLACES[1:]], object), np.concatenate(places))
    return SkillCells(labels, units, place, *map(np.concatenate, zip(*figures, strict=True)))


def skill_intervals(result: Result) -> Float64s:
    """Return the lower and the upper end of each cell's skill, for a comparison."""
    tables = (section.result._table for section in result._sections())
    ends = [skill.skill_interval(t.estimates, t.method, slice(None)) for t in tables]
    return np.hstack([interval.transpose(0, 3, 2, 1).reshape(2, -1) for interval in ends])


def _merged(parts: Sequence[tuple[list[Any], Integers]]) -> Labels:
    """Number the labels of several sections alike. Leads and other numbers are put in order."""
    values = list(dict.fromkeys(value for part_values, _ in parts for value in part_values))
    if all(isinstance(v, int | float) for v in values) or all(
        isinstance(v, datetime.timedelta) for v in values
    ):
        values.sort()
    number = {value: at for at, value in enumerate(values)}
    codes = [
        np.array([number[value] for value in part_values])[codes] for part_values, codes in parts
    ]
    return Labels(np.fromiter(values, object, len(values)), np.concatenate(codes))


def _against_reference(result: Any) -> list[NDArray[Any]]:
    """Return a comparison's `skill`, `side` and `trusted`, as (groups, regions, systems)."""
    table = result._table
    unreached = table.estimates.differences.note == NoteCode.UNREACHED
    side = table.verdicts.better.astype(np.intp) - table.verdicts.worse
    return [np.where(unreached, np.nan, table.skills()).T, side.T, table.trusted.T]


def _against_the_best(result: Any) -> list[NDArray[Any]]:
    """Return a ranking's `skill`, `side` and `trusted`, as (groups, regions, systems)."""
    standings = result._standings
    ranked = (standings.rank > 0) & (standings.note != NoteCode.UNREACHED)
    value = standings.relative_skill if result.cases == "pairwise" else standings.mean
    value = np.where(ranked, value, np.nan)
    with np.errstate(all="ignore"):
        skills = 1 - value / np.fmin.reduce(value, -1)[..., None]
    side = result._clearly_best.astype(np.intp) - (ranked & ~result._in_best)
    trusted = (side > 0) | (standings.note == NoteCode.NONE)
    return [np.where(ranked & (standings.rank == 1), 0, skills), side, trusted]


class Panel(NamedTuple):
    """One table of a scorecard."""

    titles: list[str]  # one for each label that makes the panels
    place: tuple[int, int]  # its row and its column among the panels
    rows: list[str]
    columns: list[str]
    cells: Integers  # (rows, columns): positions among the cells, or -1


class Arrangement(NamedTuple):
    """The labels that go down the rows, across the columns, and from panel to panel."""

    rows: list[str]
    columns: list[str]
    panels: list[str]

    @classmethod
    def of(
        cls, cells: SkillCells, rows: Any = None, columns: Any = None, panels: Any = None
    ) -> "Arrangement":
        """Complete a user's choices. Each label that is not named goes to its usual place."""
        given = {"rows": rows, "columns": columns, "panels": panels}
        chosen = {k: [] if v is None else cells.find(k, v) for k, v in given.items()}
        named = [name for label_names in chosen.values() for name in label_names]
        if len(set(named)) < len(named):
            raise ValueError(f"rows, columns and panels must name different labels, got {chosen}")
        # By default the variables and systems run down, the other groups across, and each area has
        # a panel. Regions run down too, unless there are variables, when each has a panel. If no
        # group is left to run across, the areas of the variables do, or else the regions.
        others = [name for name in cells.groups if name not in (VARIABLE, AREA)]
        has_variables = VARIABLE in cells.labels
        usual = {VARIABLE: "rows", AREA: "panels", SYSTEM: "rows"} | dict.fromkeys(
            others, "columns"
        )
        usual[REGION] = "panels" if has_variables else "rows"
        if not others:
            usual[AREA if has_variables and AREA in cells.labels else REGION] = "columns"
        for name, where in usual.items():
            if name in cells.labels and name not in named:
                # What the user chose for the columns or the panels is left as it is.
                overflow = "rows" if rows is None else "panels"
                chosen[where if given[where] is None else overflow].append(name)
        return cls(**chosen)

    def panels_of(self, cells: SkillCells, most: int) -> list[Panel]:
        """Lay out the cells, unless a panel would have more than `most` rows or columns."""
        panel_labels = [n for n in self.panels if len(cells.labels[n].values) > 1]
        keys = [cells.place if name == REGION else cells.labels[name] for name in panel_labels]
        everything = Labels(np.zeros(1), np.zeros(len(cells.skill), np.intp))
        panel_of_cell, titled_by = combine(keys or [everything])
        # The last label runs across the page, and the others down it.
        down = (
            combine(titled_by[:-1])[0] if len(titled_by) > 1 else np.zeros_like(titled_by[0].codes)
        )
        along, panels = combine(titled_by[-1:])[0], []
        for number in range(len(along)):
            in_panel = np.flatnonzero(panel_of_cell == number)
            titles = [
                cells.phrase(name, key.values[key.codes[number]])
                for name, key in zip(panel_labels, titled_by, strict=False)
            ]
            rows = list(self.rows)
            # A panel such as "highest range" may mix the variables' regions. Its rows then name
            # them. If it has just one region, its title does.
            if REGION in panel_labels and cells.place is not cells.labels[REGION]:
                regions = set(cells.labels[REGION].take(in_panel).each())
                if len(regions) > 1:
                    rows.append(REGION)
                else:
                    titles[panel_labels.index(REGION)] = regions.pop()
            (row, row_titles), (column, column_titles) = (
                _axis(cells, in_panel, labels, is_rows, most)
                for labels, is_rows in ((rows, True), (self.columns, False))
            )
            table = np.full((len(row_titles), len(column_titles)), -1)
            table[row, column] = in_panel
            place = int(down[number]), int(along[number])
            panels.append(Panel(titles, place, row_titles, column_titles, table))
        return panels


def _axis(
    cells: SkillCells, in_panel: Integers, labels: list[str], is_rows: bool, most: int
) -> tuple[Integers, list[str]]:
    """Number the rows or the columns of the cells `in_panel`, and return their titles."""
    varying = [n for n in labels if n not in (REGION, SYSTEM) or len(cells.labels[n].values) > 1]
    if not (labels := varying or labels[:1]):
        return np.zeros_like(in_panel), [""]
    numbers, keys = combine([cells.labels[name].take(in_panel) for name in labels])
    if (count := len(keys[0].codes)) > most:
        raise ValueError(
            f"a plot can show at most {most} groups, but there are {count:,}; "
            "use plot_map, or draw a line from to_xarray() instead"
        )
    texts = [
        [cells.phrase(name, value) if is_rows else show(value) for value in key.each()]
        for name, key in zip(labels, keys, strict=True)
    ]
    return numbers, [(": " if is_rows else ", ").join(parts) for parts in zip(*texts, strict=True)]
