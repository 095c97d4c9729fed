"""Labels that are worked out from a table's times: the month, season, year, hour and lead.

The options `by` and `where` may name these although no column does. `ForecastTable` reads the
columns of times in their place, and passes each batch through `DerivedLabels.apply`.
"""

import dataclasses
from collections.abc import Sequence

import numpy as np
import polars as pl

from tailscore._base import names
from tailscore._base.conventions import MONTHS, as_unit
from tailscore._base.options import advise, option
from tailscore._data.describe.description import Description
from tailscore._data.join.batch import Batch
from tailscore._data.join.request import DERIVED_LABELS, Roles
from tailscore._data.join.tables.timing import (
    PARTS_OF_TIME,
    lead_labels,
    valid_times,
)
from tailscore._data.parsing.reading import Reading
from tailscore._data.parsing.row_conditions import satisfies

_PARTS = PARTS_OF_TIME | {"year": pl.first().dt.year().cast(pl.Int64)}


class DerivedLabels:
    """The derived labels that the options `by` and `where` ask of one table.

    Call `use_times` once the table has been described, and then `apply` for each batch of rows.
    `names` lists the labels as the user spelled them. A name that a column has is not derived.
    """

    def __init__(self, columns: Sequence[str], roles: Roles, reading: Reading) -> None:
        self._reading = reading
        self.names = [
            name
            for name in dict.fromkeys([*roles.by, *(c.column for c in roles.where)])
            if names.folded(name) in DERIVED_LABELS and not names.matching(name, columns)
        ]
        self._conditions = [c for c in roles.where if c.column in self.names]
        self._by = roles.by

    def without_them(self, roles: Roles) -> Roles:
        """Return the options without the derived labels, so that they name only real columns."""
        by = tuple(name for name in roles.by if name not in self.names)
        where = tuple(c for c in roles.where if c not in self._conditions)
        return dataclasses.replace(roles, by=by, where=where)

    def use_times(self, table: Description) -> list[str]:
        """Record which columns hold the table's times, and return those that the labels need.

        A label that cannot be derived is dropped, as the lead is for a table with only valid times.
        `PairedTables` raises an error if no table gives it.
        """
        valid, issue, lead = table.times.valid, table.times.start, table.times.lead
        self._valid, self._issue, self._lead, self._unit = valid, issue, lead, table.unit(lead)
        has_two_times = valid and issue and valid.time != issue.time
        needed: list[str] = []
        for name in list(self.names):
            is_lead = names.folded(name) == "lead"
            if is_lead and lead:
                needed.append(lead)
            elif valid and (has_two_times or not is_lead):
                needed += valid.columns + (issue.columns if issue and is_lead else [])
            else:
                self.names.remove(name)
        self._conditions = [c for c in self._conditions if c.column in self.names]
        return needed

    def groups(self, columns: Sequence[str]) -> tuple[str, ...]:
        """Return the labels of `by` in the user's order, each found in `columns` or derived."""
        found = (names.matching(name, [*columns, *self.names]) for name in self._by)
        return tuple(dict.fromkeys(name for matches in found for name in matches))

    def apply(self, batch: Batch) -> Batch:
        """Add the labels to a batch, and keep the cases that meet the conditions on them."""
        for name in self.names:
            batch.labels[name] = self._derive(names.folded(name), batch).alias(name)
        met = [satisfies(batch.labels[c.column], c, self._reading)[0] for c in self._conditions]
        return batch.take(np.flatnonzero(np.all(met, axis=0))) if met else batch

    def require_cases(self, count: int) -> None:
        """Raise an error if conditions on derived labels have left a `count` of no cases."""
        if self._conditions and not count:
            shown = " and ".join(map(str, self._conditions))
            raise ValueError(f"no row meets {option('where', shown)}.")

    def _derive(self, label: str, batch: Batch) -> pl.Series:
        """Return each case's lead, or the month, season or other part of its valid time.

        The lead is that of the table's column of leads, or else the valid time minus the start.
        Times are worked out for distinct values only, and `codes` gives each case's position among
        those.
        """
        reading = self._reading
        if label == "lead" and self._lead:
            leads, codes = lead_labels(batch, self._lead, self._unit, reading)
            return leads.typed.gather(codes)
        assert self._valid
        valid, codes = valid_times(self._valid, batch, reading)
        if label == "lead":
            assert self._issue
            issued, issue_codes = valid_times(self._issue, batch, reading)
            if valid.times is not None and issued.times is not None:
                return self._between(issued.times.gather(issue_codes), valid.times.gather(codes))
            if valid.typed.dtype.is_numeric() and issued.typed.dtype.is_numeric():
                return valid.typed.gather(codes) - issued.typed.gather(issue_codes)
            if issued.times is None and (valid.times is not None or valid.typed.dtype.is_numeric()):
                raise ValueError(f"{self._issue} holds no dates, so the cases have no lead.")
        if label == "lead" or valid.times is None:
            raise ValueError(f"{self._valid} holds no dates, so the cases have no {label}.")
        if valid.is_zoned:
            reading.warn(
                f"the {label} of {self._valid} is taken in UTC. For the local clock, give the "
                f"forecasts a column {label!r}."
            )
        return valid.times.to_frame().select(_PARTS[label]).to_series().gather(codes)

    def _between(self, issued: pl.Series, valid: pl.Series) -> pl.Series:
        """Return the leads as durations, or in calendar months or years if `lead_unit` says so."""
        unit = as_unit(self._reading.lead_unit)
        if unit in MONTHS:
            return _month_number(valid) // MONTHS[unit] - _month_number(issued) // MONTHS[unit]
        leads = valid - issued
        if unit is None and _is_monthly(valid) and _is_monthly(issued):
            months = _month_number(valid) - _month_number(issued)
            if leads.n_unique() > months.n_unique():
                self._reading.warn(
                    f"{self._valid} is monthly, so forecasts that look equally many months ahead "
                    "get different leads in days. To count the leads in months, give "
                    f"{advise('monthly-leads', 'lead_unit', 'months')}."
                )
        return leads


def _month_number(times: pl.Series) -> pl.Series:
    return 12 * times.dt.year().cast(pl.Int64) + times.dt.month() - 1


def _is_monthly(times: pl.Series) -> bool:
    """Whether all the times are on the first days of their months, or all on the last days."""
    times = times.unique()
    return (times.dt.day() == 1).all() or (times == times.dt.month_end()).all()
