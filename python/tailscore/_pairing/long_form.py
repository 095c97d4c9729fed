"""Long tables, where a case is spread over a row for each system, member or quantile level."""

import numpy as np
import polars as pl

from tailscore._base import names
from tailscore._base.arrays import Integers
from tailscore._base.options import option
from tailscore._groups.columns import distinct
from tailscore._groups.labels import Labels, combine, rank
from tailscore._inputs.levels import as_levels
from tailscore._pairing.batch import Batch, Values
from tailscore._pairing.request import Roles
from tailscore._parsing.reading import Reading

# The gaps are held as NaN, so a table that is nearly all gaps could fill the memory.
_MAX_CELLS_PER_ROW = 200


def gather_cases(rows: Batch, roles: Roles, reading: Reading) -> tuple[Batch, list[float] | None]:
    """One case for each combination of the keys, and the quantile levels if there are any."""
    if roles.system and len(roles.forecasts) > 1:
        raise ValueError(
            f"with {option('system')}, give one {option('forecast')}: the column that holds the "
            "values."
        )
    rows = _labelled_rows(rows, roles, reading)
    keys = [rows.read_labels(name, reading) for name in roles.keys]
    single = Labels(pl.Series([""]), np.zeros(len(rows), np.intp))
    case, (found, *_) = combine(keys or [single])
    example = np.empty(len(found.codes), np.intp)
    example[case] = np.arange(len(rows))
    identity = f"by {names.listing(roles.keys)}" if roles.keys else "by no column"
    reading.note(f"Cases are told apart {identity}; {option('key')} chooses the columns.")

    system = rows.read_labels(roles.system, reading) if roles.system else single
    slot, levels = single, None
    if roles.member:
        slot = rows.read_labels(roles.member, reading)
    elif roles.quantile:
        written = distinct(rows.labels[roles.quantile])
        slot = rank(as_levels(written.values.to_numpy(), roles.quantile, reading.note))
        slot, levels = slot.take(written.codes), slot.values.tolist()
    shape = (len(system.values), len(example), len(slot.values))
    if np.prod(shape, dtype=float) > max(_MAX_CELLS_PER_ROW * len(rows), 1e6):
        raise ValueError(
            f"{len(rows):,} rows make {shape[1]:,} cases, {shape[0]:,} systems and {shape[2]:,} "
            f"members or levels, nearly all empty. Cases were told apart {identity}; name the "
            f"right columns with {option('key')}."
        )
    cell = np.ravel_multi_index((system.codes, case, slot.codes), shape)
    _refuse_duplicates(cell, rows, identity)
    if shape[0] * shape[2] > 1 and len(example) == len(rows):
        raise ValueError(
            f"no two rows belong to the same case when cases are told apart {identity}. Name the "
            f"columns that identify a case with {option('key')}."
        )
    if shape[0] * shape[2] > 1 and 3 * len(example) > 2 * len(rows):
        reading.warn(
            f"most cases have only one row when they are told apart {identity}. If one of these "
            f"does not identify a case, name those that do with {option('key')}."
        )

    forecasts = {}
    for name, values in rows.forecasts.items():
        spread = np.full((*shape, *values.shape[1:]), np.nan)
        spread.reshape(-1, *values.shape[1:])[cell] = values
        for label, own in zip(system.values, spread, strict=True):
            shown = str(label) if roles.system else name
            forecasts[shown] = _slots_wanted(own, shown, levels, roles, reading)
    weights = rows.weights
    if weights is not None:
        weights = _one_for_each_case(weights, case, example, rows, "weights")
    labels = {name: rows.labels[name].gather(example) for name in roles.keys}
    obs = _one_for_each_case(rows.obs, case, example, rows, "observations")
    place = rows.place
    return Batch(obs, forecasts, weights, labels, lambda i: place(int(example[i]))), levels


def _labelled_rows(rows: Batch, roles: Roles, reading: Reading) -> Batch:
    """Without the rows that hold only an observation, and name no system, member or level."""
    empty = np.all([np.isnan(v).reshape(len(v), -1).all(1) for v in rows.forecasts.values()], 0)
    idle = np.zeros(len(rows), bool)
    for name in filter(None, (roles.system, roles.member, roles.quantile)):
        text = rows.labels[name].cast(pl.String).str.strip_chars().fill_null("")
        blank = (text == "").to_numpy()
        if (stray := blank & ~empty).any():
            raise ValueError(
                f"{rows.place(int(stray.argmax()))} has a forecast, but nothing in column "
                f"{name!r}. To leave such rows out, add {option('where', name + '!=')}."
            )
        idle |= blank | (empty & (text == "NA").to_numpy())
    if idle.all():
        raise ValueError("no row holds a forecast.")
    unobserved = np.isnan(rows.obs)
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
        labels = ", ".join(f"{name}={column[first]}" for name, column in rows.labels.items())
        raise ValueError(
            f"{rows.place(second)} is a duplicate of {rows.place(first)} ({labels}); "
            f"{repeats.size:,} in all. Cases were told apart {identity}. Remove the duplicates, or "
            f"name all the columns that identify a case with {option('key')}."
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
            f"columns that identify a case with {option('key')}."
        )
    return values[source]


def _slots_wanted(
    values: Values, system: str, levels: list[float] | None, roles: Roles, reading: Reading
) -> Values:
    if levels is None:
        return values if roles.member else values[:, 0]
    if roles.level is not None:
        return values[:, roles.level_index(levels)]
    gaps = np.isnan(values)
    if count := int((gaps.any(1) & ~gaps.all(1)).sum()):
        reading.warn(
            f"{count:,} forecasts of {system!r} lack some of the {len(levels)} quantile levels, "
            "and count as missing. To score only some levels, add "
            f"{option('where', f'{roles.quantile}=...')}."
        )
    return values
