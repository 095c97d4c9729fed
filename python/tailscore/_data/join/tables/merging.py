"""Merging several tables of forecasts into one batch, so that their systems can be compared.

Each table has already been joined to the observations. `identify_cases` finds labels that identify
a case in every table, although the tables may name and lay out their columns differently.
`merge_tables` then makes an outer join on those labels: a system has NaN for a case that it lacks.

For example, a table with "init" and "lead_h" and another with "valid_time" and "issued" are both
identified by the valid time and the lead. A label is a column, such as a date or a station, and a
key is one condition of the join to the observations.
"""

import dataclasses
from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np
import polars as pl

from tailscore._base import names
from tailscore._base.arrays import Integers
from tailscore._base.options import advise
from tailscore._data.describe.model import Timing
from tailscore._data.describe.vocabulary import is_longitude_name
from tailscore._data.join.batch import Batch, EncodedColumn, Values
from tailscore._data.join.tables.forecasts import ForecastTable
from tailscore._data.join.tables.lookup import Lookup
from tailscore._data.join.tables.row_index import RowIndex
from tailscore._data.join.tables.timing import (
    forecast_labels,
    in_unit_of,
    lead_labels,
    valid_times,
)
from tailscore._data.parsing.labels import as_dates_if_midnight
from tailscore._data.parsing.matching import DistinctLabels, joint_codes
from tailscore._data.parsing.reading import Reading
from tailscore._scoring.groups.columns import distinct, join_columns
from tailscore._scoring.groups.labels import Labels, combine, rank


class TableCases(NamedTuple):
    """One table's cases, with the labels that identify them under names that all tables share."""

    source: ForecastTable
    cases: Batch
    identity: dict[str, EncodedColumn]


def identify_cases(
    sources: Sequence[ForecastTable], lookups: Sequence[Lookup], batches: Sequence[Batch]
) -> list[TableCases]:
    """Give the cases of all the tables the same label names, and work out what identifies them.

    `lookups` are those that found the observations. Columns that were matched to the same column of
    the observations take the name that the first table uses.
    """
    # For each column of times, by its shared name: its role, and a batch that has it, with the name
    # and the unit that it has there.
    time_columns: dict[str, tuple[str, Batch, str, str | None]] = {}
    tables = []
    first_names: dict[object, str] = {}
    for source, lookup, batch in zip(sources, lookups, batches, strict=True):
        one_column_keys = (key for key in lookup.keys if len(key.forecast.columns) == 1)
        matched_columns: dict[str, object] = {
            key.forecast.time: key.other for key in one_column_keys
        }
        # Map each of this table's labels to the name that all tables will use for it. A label is
        # known by the observations' column that it was matched to, or else by its own name.
        shared = {
            n: first_names.setdefault(matched_columns.get(n, names.folded(n)), n)
            for n in batch.labels
        }
        labels = {shared[name]: column for name, column in batch.labels.items()}
        labels |= {name: batch.labels[name] for name in source.roles.by}
        identity = _identity(source, lookup, batch)
        tables.append(TableCases(source, dataclasses.replace(batch, labels=labels), identity))
        for name, role in _columns_of_time(source).items():
            if name in shared:
                shared_name = name if name in labels else shared[name]
                time_columns[shared_name] = role, batch, name, source.description.unit(name)
    # Any two of the start, the lead and the valid time give the third. Fill in whichever a table
    # lacks and another has, so that the cases can be grouped by it.
    for name, (role, batch, written, unit) in time_columns.items():
        if all(name in table.cases.labels for table in tables):
            continue
        derived = [
            (t, _derive_time_column(role, t, original))
            for t, original in zip(tables, batches, strict=True)
        ]
        if all(name in table.cases.labels or column is None for table, column in derived):
            continue
        for table, column in derived:
            if column is not None:
                reading = table.source.reading
                column = (
                    in_unit_of(column, batch, written, unit, reading) if role == "lead" else column
                )
                table.cases.labels[name] = column.alias(name)
    return tables


def _identity(source: ForecastTable, lookup: Lookup, batch: Batch) -> dict[str, EncodedColumn]:
    """Return the labels that identify a table's cases: the keys of its join, and its lead.

    Keys go by the observations' names for them, and an issue time is turned into a lead, so that
    tables with different layouts can be compared.
    """
    reading, table = source.reading, source.description
    identity = {str(key.other): forecast_labels(key, batch, reading) for key in lookup.keys}
    identity |= {str(table.role(name)): batch.encoded(name, reading) for name in lookup.position}
    issue = None if source.lead else source.issue
    for name in lookup.case_columns:
        if name == source.lead:
            identity["lead"] = lead_labels(batch, name, table.unit(name), reading)
        elif issue and name in issue:
            identity["lead"] = _lead_since(issue, source, batch)
        elif table.role(name) == "start":
            identity["lead"] = _lead_since(Timing(name), source, batch)
        else:
            identity[names.folded(name)] = batch.encoded(name, reading)
    return identity


def _lead_since(start: Timing, source: ForecastTable, batch: Batch) -> EncodedColumn:
    """Return each case's lead, as its valid time minus its issue time."""
    issued, valid = valid_times(start, batch, source.reading), _valid_times(source, batch)
    if valid is None or issued.meanings.times is None:
        return issued
    leads, codes = distinct(valid - issued.meanings.times[issued.codes])
    return EncodedColumn(DistinctLabels(leads, source.reading), codes)


def _valid_times(source: ForecastTable, batch: Batch) -> pl.Series | None:
    """Return each case's valid time, or None if the batch has no dates."""
    timing = source.timing
    if not timing or not set(timing.columns) <= set(batch.labels):
        return None
    meanings, codes = valid_times(timing, batch, source.reading)
    return None if meanings.times is None else meanings.times[codes]


def _columns_of_time(source: ForecastTable) -> dict[str, str]:
    """Map each column that alone holds the valid time, start or lead to that role."""
    found = {source.lead: "lead"} if source.lead else {}
    for timing, role in ((source.issue, "start"), (source.timing, "valid")):
        if timing and not (timing.clock or timing.month):
            found[timing.time] = "start" if timing.lead else role
    return found


def _derive_time_column(role: str, table: TableCases, batch: Batch) -> pl.Series | None:
    """Derive the "valid" time, "start" or "lead" of a table's cases, or return None."""
    lead = table.identity.get("lead")
    leads = lead and lead.meanings.typed[lead.codes]
    if role == "lead":
        return leads if leads is not None and leads.dtype in (pl.Duration, pl.Float64) else None
    if (valid := _valid_times(table.source, batch)) is None:
        return None
    if role == "valid":
        return as_dates_if_midnight(valid)
    return (
        as_dates_if_midnight(valid - leads)
        if leads is not None and leads.dtype == pl.Duration
        else None
    )


def merge_tables(tables: Sequence[TableCases], by: Sequence[str], *, each_once: bool) -> Batch:
    """Return one batch with every case of every table.

    A table may lack a label that others have, as climatology has no lead. Its forecasts are then
    repeated for every value of that label. With `each_once` they are repeated only if the cases are
    grouped `by` a label that the table lacks, so that its mean score counts each forecast once.
    """
    reading, cases = tables[0].source.reading, _shared_codes(tables)
    # The merged cases are all the combinations of labels that occur in the tables which have every
    # identifying label. `rows` then gives each table's row for each merged case, or -1.
    all_labels = max(cases, key=len)
    complete_tables = [keys for keys in cases if len(keys) == len(all_labels)]
    stacked = [
        Labels(all_labels[k].values, np.concatenate([c[k].codes for c in complete_tables]))
        for k in all_labels
    ]
    all_cases = dict(zip(all_labels, combine(stacked)[1], strict=True))
    rows = [_rows_of(table, keys, all_cases) for table, keys in zip(tables, cases, strict=True)]
    for at, (source, batch, identity) in enumerate(tables):
        lacking = [key.strip("'") for key in all_labels if key not in identity]
        # The user is told if a table's rows are not each used exactly once. In counting their uses,
        # the + 1 moves -1 to a bin that is then dropped.
        if lacking and each_once and set(by) <= set(batch.labels):
            rows = _without_repeats(rows, at, len(batch))
        elif lacking and (np.bincount(rows[at] + 1, minlength=len(batch) + 1)[1:] != 1).any():
            reading.note(
                f"{source.name} has no {names.listing(lacking)}, so its forecasts count once for "
                "each that other systems have."
            )
    batch_rows = [(table.cases, table_rows) for table, table_rows in zip(tables, rows, strict=True)]
    # A case has no group if none of the tables that hold it has the label.
    for name in by:
        if not np.any(
            [table_rows >= 0 for batch, table_rows in batch_rows if name in batch.labels], 0
        ).all():
            reading.warn(f"cases that only the tables without {name!r} have are in no group.")

    forecasts: dict[str, Values] = {}
    values: dict[Hashable, Values] = {}
    for batch, table_rows in batch_rows:
        if twice := forecasts.keys() & batch.forecasts:
            raise ValueError(f"two tables have a system called {twice.pop()!r}.")
        forecasts |= {
            name: _take_or_nan(array, table_rows) for name, array in batch.forecasts.items()
        }
        # The observations, weights and thresholds come from whichever table has the case.
        for kind, array in batch.values.items():
            found = _take_or_nan(array, table_rows)
            values[kind] = np.where(np.isnan(found), values.get(kind, np.nan), found)
    origins = [(set(batch.forecasts), batch.place, table_rows) for batch, table_rows in batch_rows]

    def place(case: int, of: str = "") -> str:
        # Of the tables that hold the case, prefer the one that holds the system `of`.
        having = (origin for origin in origins if origin[2][case] >= 0)
        _, locate, table_rows = max(having, key=lambda origin: of in origin[0])
        return locate(int(table_rows[case]), of)

    columns = dict.fromkeys(name for batch, _ in batch_rows for name in batch.labels)
    return Batch(
        forecasts, values, {n: _merged_labels(n, batch_rows, reading) for n in columns}, place
    )


def _shared_codes(tables: Sequence[TableCases]) -> list[dict[str, Labels]]:
    """Encode each table's identifying labels, with equal labels getting equal codes."""
    fullest = max((table.identity for table in tables), key=len)
    for table in tables:
        if others := [key for key in table.identity if key not in fullest]:
            raise ValueError(
                f"the systems cannot be set side by side: only some tables have {others[0]!r}, and "
                f"only others have {names.listing(fullest.keys() - table.identity.keys())}."
            )
    codes: list[dict[str, Labels]] = [{} for _ in tables]
    for key in fullest:
        columns = {
            at: table.identity[key] for at, table in enumerate(tables) if key in table.identity
        }
        is_longitude = is_longitude_name(key)
        joint = joint_codes(
            [column.meanings for column in columns.values()], longitudes=is_longitude
        )
        size = range(max(numbers.max() for numbers in joint) + 1)
        for at, numbers in zip(columns, joint, strict=True):
            codes[at][key] = Labels(size, numbers[columns[at].codes])
    return codes


def _without_repeats(rows: list[Integers], at: int, count: int) -> list[Integers]:
    """Stop table number `at`, which has `count` rows, from being repeated.

    `rows` holds each table's row for each case. Each row of this table stays in the first case that
    uses it, and a row that no case uses gets a new case of its own.
    """
    used, first = np.unique(rows[at], return_index=True)
    first_uses, unused = np.full(len(rows[at]), -1), np.setdiff1d(np.arange(count), used)
    first_uses[first] = used
    rows = [np.pad(other, (0, len(unused)), constant_values=-1) for other in rows]
    rows[at] = np.append(first_uses, unused)
    return rows


def _rows_of(table: TableCases, keys: dict[str, Labels], cases: dict[str, Labels]) -> Integers:
    """Return the table's row for each merged case, or -1. Raise if it has a case twice."""
    count = len(table.cases)
    index = RowIndex(list(keys.values()), np.arange(count))
    last = index.rows_of(list(keys.values()), count)
    if (repeats := np.flatnonzero(last != np.arange(count))).size:
        first, place = int(repeats[0]), table.cases.place
        raise ValueError(
            f"{place(first)} and {place(int(last[first]))} are forecasts of one case, so "
            f"{table.source.name} cannot be set beside the other systems. Remove one, or name all "
            f"the columns that identify a case with {advise('unclear-case', 'key')}."
        )
    return index.rows_of([cases[key] for key in keys], len(next(iter(cases.values())).codes))


def _take_or_nan(values: Values, rows: Integers) -> Values:
    """Return `values[rows]`, with NaN where the row is -1."""
    spread = values[rows]
    spread[rows < 0] = np.nan
    return spread


def _merged_labels(
    name: str, batch_rows: Sequence[tuple[Batch, Integers]], reading: Reading
) -> pl.Series:
    """Return a label column for the merged cases, spelled as in the first table with each label."""
    having = [
        (batch.encoded(name, reading), rows) for batch, rows in batch_rows if name in batch.labels
    ]
    columns = [column.meanings for column, _ in having]
    joint = rank(np.concatenate(joint_codes(columns))).codes
    # The distinct labels of all the tables lie end to end, and `joint` is equal where they mean the
    # same. `spelled` points from each label to the first that equals it.
    spelled = np.unique(joint, return_index=True)[1][joint]
    # Start every case at the null that is appended below. Tables are visited last to first, so that
    # the first table has the final say.
    chosen, end = np.full(len(batch_rows[0][1]), len(joint)), len(joint)
    for (meanings, codes), rows in having[::-1]:
        end -= len(meanings)
        chosen = np.where(rows < 0, chosen, spelled[end + codes[rows]])
    written = join_columns([column.written for column in columns])
    return written.extend_constant(None, 1).gather(chosen).alias(name)
