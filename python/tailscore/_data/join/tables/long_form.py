"""Long tables, where a case is spread over a row for each system, member or quantile level."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import polars as pl

from tailscore._base import names
from tailscore._base.arrays import Integers
from tailscore._base.conventions import names_a_label
from tailscore._base.options import advise, only_on_the_command, option
from tailscore._data.join.batch import OBS, Batch, Values
from tailscore._data.join.request import Roles
from tailscore._data.parsing.meanings import joint_codes
from tailscore._data.parsing.reading import Reading
from tailscore._scoring.groups.columns import distinct
from tailscore._scoring.groups.labels import Labels, combine, rank
from tailscore._scoring.inputs.levels import as_levels, levels_named, order_of_items

# The gaps are held as NaN, so a table that is nearly all gaps could fill the memory.
_MAX_CELLS_PER_ROW = 200


def gather_cases(
    rows: Batch, columns: Sequence[str], roles: Roles, reading: Reading, spare: Sequence[str]
) -> tuple[Batch, list[Any]]:
    """One case for each combination of labels in `columns`, and any levels or members.

    Those that are `spare` count only if they tell apart forecasts of one system.
    """
    if roles.system and len(roles.forecasts) > 1:
        raise ValueError(
            f"with {option('system')}, give one {option('forecast')}: the column that holds the "
            "values."
        )
    rows = _labelled_rows(rows, roles, reading)
    if roles.apart:
        columns = [n for n in columns if n in roles.named or not _is_measurement(rows, n, reading)]
        keys = [_by_meaning(rows, name, reading) for name in columns]
    else:
        keys = [rows.read_labels(name, reading) for name in columns]
    single = Labels(pl.Series([""]), np.zeros(len(rows), np.intp))
    system = rows.read_labels(roles.system, reading) if roles.system else single
    others = [key for name, key in zip(columns, keys, strict=True) if name not in spare]
    if spare and combine([system, *others])[0].max() == combine([system, *keys])[0].max():
        keys = others
    case, (found, *_) = combine(keys or [single])
    example = np.empty(len(found.codes), np.intp)
    example[case] = np.arange(len(rows))
    identity = f"by {names.listing(columns)}" if columns else "by no column"
    if roles.obs:
        reading.note(
            f"Cases are told apart {identity}; {advise('long-table', 'key')} chooses the columns."
        )

    slot, levels = single, None
    if roles.member:
        slot = _members(rows, system.codes * len(example) + case, roles, reading)
    elif roles.quantile:
        written = distinct(rows.labels[roles.quantile])
        slot = rank(_levels(written.values, reading))
        slot, levels = slot.take(written.codes), slot.values.tolist()
    shape = (len(system.values), len(example), len(slot.values))
    if np.prod(shape, dtype=float) > max(_MAX_CELLS_PER_ROW * len(rows), 1e6):
        raise ValueError(
            f"{len(rows):,} rows make {shape[1]:,} cases, {shape[0]:,} systems and {shape[2]:,} "
            f"members or levels, nearly all empty. Cases were told apart {identity}; name the "
            f"right columns with {advise('long-table', 'key')}."
        )
    cell = np.ravel_multi_index((system.codes, case, slot.codes), shape)
    _refuse_duplicates(cell, rows, identity)
    if shape[0] * shape[2] > 1 and len(example) == len(rows):
        raise ValueError(
            f"no two rows belong to the same case when cases are told apart {identity}. Name the "
            f"columns that identify a case with {advise('long-table', 'key')}."
        )
    if shape[0] * shape[2] > 1 and 3 * len(example) > 2 * len(rows):
        reading.warn(
            f"most cases have only one row when they are told apart {identity}. If one of these "
            f"does not identify a case, name those that do with {advise('long-table', 'key')}."
        )

    forecasts = {}
    for name, values in rows.forecasts.items():
        spread = np.full((*shape, *values.shape[1:]), np.nan)
        spread.reshape(-1, *values.shape[1:])[cell] = values
        for label, own in zip(system.values, spread, strict=True):
            shown = str(label) if roles.system else name
            forecasts[shown] = _slots_wanted(own, levels, roles)
    each = {k: _one_for_each_case(v, case, example, rows, str(k)) for k, v in rows.values.items()}
    labels = {name: rows.labels[name].gather(example) for name in columns}
    place = rows.place
    cases = Batch(forecasts, each, labels, lambda case, _="": place(int(example[case])))
    return cases, list(slot.values) if levels is None else levels


def _levels(written: pl.Series, reading: Reading) -> Values:
    if written.dtype != pl.String:
        return as_levels(written.to_numpy(), written.name, reading.note)
    if (levels := levels_named(written.to_list())) is None:
        raise ValueError(f"{written.name!r} must hold levels, but has {names.listing(written, 6)}.")
    return levels


def _is_measurement(rows: Batch, column: str, reading: Reading) -> bool:
    return not names_a_label(column) and rows.meant(column, reading).meanings.is_fractional


def _by_meaning(rows: Batch, column: str, reading: Reading) -> Labels:
    meanings, codes = rows.meant(column, reading)
    return rank(joint_codes([meanings])[0]).take(codes)


def _members(rows: Batch, forecast: Integers, roles: Roles, reading: Reading) -> Labels:
    """Each row's place in its forecast. Only a threshold's label means anything in itself."""
    labels = rows.read_labels(str(roles.member), reading)
    if (items := roles.items) and items.size == len(labels.values):
        order = order_of_items(repr(roles.member), labels.values.to_list(), items)
        return labels if order is None else Labels(labels.values, np.argsort(order)[labels.codes])
    if items or roles.has_thresholds or np.bincount(forecast).max() == len(labels.values):
        return labels
    # Hubs number the samples of each place apart.
    numbers, (forecasts, _) = combine([rank(forecast), labels])
    places = np.arange(len(forecasts.codes)) - np.searchsorted(forecasts.codes, forecasts.codes)
    return rank(places).take(numbers)


def _labelled_rows(rows: Batch, roles: Roles, reading: Reading) -> Batch:
    """Without the rows that hold only an observation, and name no system, member or level."""
    empty = rows.lacks_forecasts()
    idle = np.zeros(len(rows), bool)
    for name in filter(None, (roles.system, roles.member, roles.quantile)):
        text = rows.labels[name].cast(pl.String).str.strip_chars().fill_null("")
        blank = (text == "").to_numpy()
        if (stray := blank & ~empty).any():
            remedy = f" To leave such rows out, add {advise('long-table', 'where', name + '!=')}."
            raise ValueError(
                f"{rows.place(int(stray.argmax()))} has a forecast, but nothing in column "
                f"{name!r}.{only_on_the_command(remedy, ' Leave such rows out.')}"
            )
        idle |= blank | (empty & (text == "NA").to_numpy())
    if idle.all():
        raise ValueError("no row holds a forecast.")
    unobserved = np.isnan(rows.values.get(OBS, np.nan))
    if (alone := idle & ~unobserved).any() and (unobserved & ~empty).any():
        reading.warn(
            f"rows with only an observation, such as {rows.place(int(alone.argmax()))}, are not "
            "used, and some forecasts have none. Put each observation in a row with its forecast."
        )
    return rows.take(np.flatnonzero(~idle)) if idle.any() else rows


def _refuse_duplicates(cell: Integers, rows: Batch, identity: str) -> None:
    order = np.argsort(cell, kind="stable")
    repeats = np.flatnonzero(np.diff(cell[order]) == 0)
    if repeats.size:
        first, second = (int(order[repeats[0] + step]) for step in (0, 1))
        raise ValueError(
            f"{rows.place(second)} is a duplicate of {rows.place(first)} "
            f"({rows.labels_of(first)}); {repeats.size:,} in all. Cases were told apart "
            f"{identity}. Remove the duplicates, or name all the columns that identify a case with "
            f"{advise('long-table', 'key')}."
        )


def _one_for_each_case(
    values: Values, case: Integers, example: Integers, rows: Batch, what: str
) -> Values:
    given = np.flatnonzero(~np.isnan(values))
    source = example.copy()
    source[case[given]] = given
    differing = given[values[given] != values[source[case[given]]]]
    if differing.size:
        row, other = int(differing[0]), int(source[case[differing[0]]])
        raise ValueError(
            f"{rows.place(row)} and {rows.place(other)} are the same case, but have different "
            f"{what}: {values[row]} and {values[other]}. If they are different cases, name all the "
            f"columns that identify a case with {advise('long-table', 'key')}."
        )
    return values[source]


def _slots_wanted(values: Values, levels: list[float] | None, roles: Roles) -> Values:
    if levels is None:
        return values if roles.member else values[:, 0]
    return values if roles.level is None else values[:, roles.level_index(levels)]


def complete_quantiles(cases: Batch, groups: Integers, roles: Roles, reading: Reading) -> bool:
    """Blank each forecast that lacks a level which its group has. Say if groups differ in them."""
    asked = np.zeros((groups.max() + 1, next(iter(cases.forecasts.values())).shape[1]), bool)
    for values in cases.forecasts.values():
        rows, slots = np.nonzero(~np.isnan(values))
        asked[groups[rows], slots] = True
    for system, values in cases.forecasts.items():
        gaps = np.isnan(values)
        if (lacking := (gaps & asked[groups]).any(1) & ~gaps.all(1)).any():
            values[lacking] = np.nan
            remedy = only_on_the_command(
                " To score only some levels, add "
                f"{advise('long-table', 'where', f'{roles.quantile}=...')}; if "
                "targets differ in their levels, name their column with "
                f"{advise('long-table', 'by')}."
            )
            reading.warn(
                f"{lacking.sum():,} forecasts of {system!r} lack some of the {asked.shape[1]} "
                f"quantile levels, and count as missing.{remedy}"
            )
    return bool((asked.any(1) & ~asked.all(1)).any())
