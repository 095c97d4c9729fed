"""Pivoting a long table, which has a row for each system, member or quantile level of a case.

For example, these rows become one case, whose forecast is the array [3, 9]:

    date        quantile  value
    2024-01-02  0.1       3
    2024-01-02  0.9       9

Rows belong to the same case if they agree in the label columns. Those columns are often guessed, so
the pivot checks for signs of a wrong guess: duplicate rows, or cases that have only one row.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import polars as pl

from tailscore._base import names
from tailscore._base.arrays import Integers
from tailscore._base.options import advise, only_on_the_command, option
from tailscore._data.describe.vocabulary import is_label_name
from tailscore._data.join.batch import OBS, Batch, Values
from tailscore._data.join.request import Roles
from tailscore._data.parsing.meanings import joint_codes
from tailscore._data.parsing.reading import Reading
from tailscore._scoring.groups.columns import distinct
from tailscore._scoring.groups.labels import Labels, combine, rank
from tailscore._scoring.inputs.levels import as_levels, levels_named, order_of_items

# The pivot is a dense array with NaN for absent rows, so a very sparse one could fill the memory.
_MAX_CELLS_PER_ROW = 200


def gather_cases(
    rows: Batch, columns: Sequence[str], roles: Roles, reading: Reading, optional: Sequence[str]
) -> tuple[Batch, list[Any]]:
    """Make one case for each combination of labels in `columns`.

    Return the cases, and the quantile levels or member labels along the forecasts' last axis. The
    `optional` columns are used only if one system's forecasts cannot be told apart without them.
    """
    if roles.system and len(roles.forecasts) > 1:
        raise ValueError(
            f"with {option('system')}, give one {option('forecast')}: the column that holds the "
            "values."
        )
    rows = _without_unlabelled_rows(rows, roles, reading)
    # In a join, cases are told apart just as they will be matched with the observations.
    if roles.is_join:
        columns = [n for n in columns if n in roles.named or not _is_measurement(rows, n, reading)]
        keys = [_encode_for_join(rows, name, reading) for name in columns]
    else:
        keys = [rows.read_labels(name, reading) for name in columns]
    # A label that is the same in every row stands in for a system or a member that is not named.
    single = Labels(pl.Series([""]), np.zeros(len(rows), np.intp))
    system = rows.read_labels(roles.system, reading) if roles.system else single
    others = [key for name, key in zip(columns, keys, strict=True) if name not in optional]
    # Drop the optional columns if there are as many forecasts without them as with them.
    if optional and combine([system, *others])[0].max() == combine([system, *keys])[0].max():
        keys = others
    # `case` numbers each row's case, and `sample_row` is any one row of each case.
    case, (found, *_) = combine(keys or [single])
    sample_row = np.empty(len(found.codes), np.intp)
    sample_row[case] = np.arange(len(rows))
    by_columns = f"by {names.listing(columns)}" if columns else "by no column"
    if roles.obs:
        reading.note(
            f"Cases are told apart {by_columns}; {advise('long-table', 'key')} chooses the columns."
        )

    # `slot` is each row's position among the members or the quantile levels of its forecast.
    slot, levels = single, None
    if roles.member:
        slot = _member_positions(rows, system.codes * len(sample_row) + case, roles, reading)
    elif roles.quantile:
        written = distinct(rows.labels[roles.quantile])
        slot = rank(_parse_levels(written.values, reading))
        slot, levels = slot.take(written.codes), slot.values.tolist()
    shape = (len(system.values), len(sample_row), len(slot.values))
    if np.prod(shape, dtype=float) > max(_MAX_CELLS_PER_ROW * len(rows), 1e6):
        raise ValueError(
            f"{len(rows):,} rows make {shape[1]:,} cases, {shape[0]:,} systems and {shape[2]:,} "
            f"members or levels, nearly all empty. Cases were told apart {by_columns}; name the "
            f"right columns with {advise('long-table', 'key')}."
        )
    cell = np.ravel_multi_index((system.codes, case, slot.codes), shape)
    _refuse_duplicates(cell, rows, by_columns)
    # With several systems or members, a case should have several rows. If it has not, the columns
    # probably include one that differs in every row, such as a row number.
    # Systems in separate files may well cover different days, so they get only the warning below.
    rows_for_each_case = shape[2] * (1 if reading.system_from else shape[0])
    if rows_for_each_case > 1 and len(sample_row) == len(rows):
        raise ValueError(
            f"no two rows belong to the same case when cases are told apart {by_columns}. Name the "
            f"columns that identify a case with {advise('long-table', 'key')}."
        )
    if shape[0] * shape[2] > 1 and 3 * len(sample_row) > 2 * len(rows):
        reading.warn(
            f"most cases have only one row when they are told apart {by_columns}. If one of these "
            f"does not identify a case, name those that do with {advise('long-table', 'key')}."
        )

    forecasts = {}
    for name, values in rows.forecasts.items():
        pivoted = np.full((*shape, *values.shape[1:]), np.nan)
        pivoted.reshape(-1, *values.shape[1:])[cell] = values
        for label, system_values in zip(system.values, pivoted, strict=True):
            shown = str(label) if roles.system else name
            forecasts[shown] = _values_for_score(system_values, levels, roles)
    case_values = {
        k: _one_for_each_case(v, case, sample_row, rows, str(k)) for k, v in rows.values.items()
    }
    labels = {name: rows.labels[name].gather(sample_row) for name in columns}
    place = rows.place
    cases = Batch(forecasts, case_values, labels, lambda case, _="": place(int(sample_row[case])))
    return cases, list(slot.values) if levels is None else levels


def _parse_levels(written: pl.Series, reading: Reading) -> Values:
    """Parse quantile levels, which may be fractions, percentages or names such as "P10"."""
    if written.dtype != pl.String:
        return as_levels(written.to_numpy(), written.name, reading.note)
    if (levels := levels_named(written.to_list())) is None:
        raise ValueError(f"{written.name!r} must hold levels, but has {names.listing(written, 6)}.")
    return levels


def _is_measurement(rows: Batch, column: str, reading: Reading) -> bool:
    """Return whether a column holds fractions and lacks the name of a label."""
    return not is_label_name(column) and rows.encoded(column, reading).meanings.is_fractional


def _encode_for_join(rows: Batch, column: str, reading: Reading) -> Labels:
    """Encode a column so that labels which a join would treat as equal share a code."""
    meanings, codes = rows.encoded(column, reading)
    return rank(joint_codes([meanings])[0]).take(codes)


def _member_positions(rows: Batch, forecast: Integers, roles: Roles, reading: Reading) -> Labels:
    """Return each row's position along the member axis. `forecast` numbers the rows' forecasts.

    Ensemble members are exchangeable, so they may be renumbered. The thresholds of a CDF may not.
    """
    labels = rows.read_labels(str(roles.member), reading)
    # A score that lists its thresholds or levels (its `items`) needs the values in that order.
    if (items := roles.items) and items.size == len(labels.values):
        order = order_of_items(repr(roles.member), labels.values.to_list(), items)
        return labels if order is None else Labels(labels.values, np.argsort(order)[labels.codes])
    if items or roles.has_thresholds or np.bincount(forecast).max() == len(labels.values):
        return labels
    # Forecast hubs give each location's samples different numbers. Renumber them from 0 within each
    # forecast, or the array would be nearly empty.
    numbers, (forecasts, _) = combine([rank(forecast), labels])
    positions = np.arange(len(forecasts.codes)) - np.searchsorted(forecasts.codes, forecasts.codes)
    return rank(positions).take(numbers)


def _without_unlabelled_rows(rows: Batch, roles: Roles, reading: Reading) -> Batch:
    """Drop the rows that name no system, member or level. They must hold no forecast."""
    empty = rows.lacks_forecasts()
    unlabelled = np.zeros(len(rows), bool)
    for name in filter(None, (roles.system, roles.member, roles.quantile)):
        values, codes = distinct(rows.labels[name])
        text = values.cast(pl.String).str.strip_chars().fill_null("")
        blank = (text == "").to_numpy()[codes]
        if (stray := blank & ~empty).any():
            remedy = f" To leave such rows out, add {advise('long-table', 'where', name + '!=')}."
            raise ValueError(
                f"{rows.place(int(stray.argmax()))} has a forecast, but nothing in column "
                f"{name!r}.{only_on_the_command(remedy, ' Leave such rows out.')}"
            )
        unlabelled |= blank | (empty & (text == "NA").to_numpy()[codes])
    if unlabelled.all():
        raise ValueError("no row holds a forecast.")
    unobserved = np.isnan(rows.values.get(OBS, np.nan))
    if (alone := unlabelled & ~unobserved).any() and (unobserved & ~empty).any():
        reading.warn(
            f"rows with only an observation, such as {rows.place(int(alone.argmax()))}, are not "
            "used, and some forecasts have none. Put each observation in a row with its forecast."
        )
    return rows.take(np.flatnonzero(~unlabelled)) if unlabelled.any() else rows


def _refuse_duplicates(cell: Integers, rows: Batch, by_columns: str) -> None:
    """Raise if two rows fall in the same `cell` of the system × case × member array."""
    order = np.argsort(cell, kind="stable")
    repeats = np.flatnonzero(np.diff(cell[order]) == 0)
    if repeats.size:
        first, second = (int(order[repeats[0] + step]) for step in (0, 1))
        raise ValueError(
            f"{rows.place(second)} is a duplicate of {rows.place(first)} "
            f"({rows.labels_of(first)}); {repeats.size:,} in all. Cases were told apart "
            f"{by_columns}. Remove the duplicates, or name all the columns that identify a case "
            "with "
            f"{advise('long-table', 'key')}."
        )


def _one_for_each_case(
    values: Values, case: Integers, sample_row: Integers, rows: Batch, what: str
) -> Values:
    """Reduce a column that the rows of a case repeat, such as the observation, to one value.

    `case` is each row's case, and `sample_row` is one row of each case. Rows may leave the value
    blank, but may not disagree.
    """
    given = np.flatnonzero(~np.isnan(values))
    source = sample_row.copy()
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


def _values_for_score(values: Values, levels: list[float] | None, roles: Roles) -> Values:
    """Return what the score takes from a case × member array: all of it, or one column."""
    if levels is None:
        return values if roles.member else values[:, 0]
    return values if roles.level is None else values[:, roles.level_index(levels)]


def complete_quantiles(cases: Batch, groups: Integers, roles: Roles, reading: Reading) -> bool:
    """Set to NaN each forecast that lacks a quantile level which others in its group have.

    Return whether the groups differ in their levels, as the targets of a forecast hub may.
    """
    group_levels = np.zeros((groups.max() + 1, next(iter(cases.forecasts.values())).shape[1]), bool)
    for values in cases.forecasts.values():
        rows, slots = np.nonzero(~np.isnan(values))
        group_levels[groups[rows], slots] = True
    for system, values in cases.forecasts.items():
        gaps = np.isnan(values)
        if (lacking := (gaps & group_levels[groups]).any(1) & ~gaps.all(1)).any():
            values[lacking] = np.nan
            remedy = only_on_the_command(
                " To score only some levels, add "
                f"{advise('long-table', 'where', f'{roles.quantile}=...')}; if "
                "targets differ in their levels, name their column with "
                f"{advise('long-table', 'by')}."
            )
            reading.warn(
                f"{lacking.sum():,} forecasts of {system!r} lack some of the "
                f"{group_levels.shape[1]} "
                f"quantile levels, and count as missing.{remedy}"
            )
    return bool((group_levels.any(1) & ~group_levels.all(1)).any())
