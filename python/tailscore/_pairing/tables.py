"""Giving each column of a table its role, and its rows as batches of cases."""

import dataclasses
import re
from collections.abc import Iterator

import numpy as np
import polars as pl

from tailscore._base import names
from tailscore._base.options import option
from tailscore._pairing.batch import Batch, Rows, Table, Values, join
from tailscore._pairing.long_form import gather_cases
from tailscore._pairing.request import Roles
from tailscore._parsing.reading import Reading

# Names that mark the time of a case, the most telling first.
_TIME_NAMES = [
    r"(valid|target)[a-z_ ]*(time|date)|date[_ ]?time|time[_ ]?stamp",
    r"date|datum|dt|fecha",
    r"time|[a-z_ ]+[_ ]date",
]


class Tables:
    def __init__(self, table: Table, roles: Roles, reading: Reading) -> None:
        self.table, self.reading = table, reading
        self.roles = roles = self._with_real_names(roles, roles.named)
        fields = [field for forecast in roles.forecasts for field in forecast.fields]
        self._numbers = _once(roles.obs, *fields, roles.weights, roles.quantile)
        self._labels = _once(*roles.time, *roles.by, *roles.keys, roles.system, roles.member)
        self.levels: list[float] | None = None
        self._whole: Batch | None = None
        if roles.is_long:
            self._whole, self.levels = gather_cases(join(list(self._rows())), roles, reading)

    def batches(self) -> Iterator[Batch]:
        """A wide table is read as it is asked for; a long one had to be read whole."""
        return self._rows() if self._whole is None else iter([self._whole])

    def whole(self) -> Batch:
        if self._whole is None:
            self._whole = join(list(self._rows()))
        return self._whole

    def observations(self) -> Values:
        return np.concatenate([batch.obs for batch in self.batches()])

    def _with_real_names(self, roles: Roles, wanted: list[str]) -> Roles:
        """The roles, with one spelling for each column and the patterns expanded."""
        columns, place = self.table.columns, self.table.name
        # Results carry the names that were typed, whatever the case of a file's header.
        typed = {
            column: name
            for name in reversed(wanted)
            for column in names.matching(name, columns)
            if not names.is_pattern(name)
        }
        columns = [typed.get(column, column) for column in columns]

        def real(name: str) -> str:
            return names.find(name, columns, place)

        obs, weights, system, member, quantile = (
            name and real(name)
            for name in (roles.obs, roles.weights, roles.system, roles.member, roles.quantile)
        )
        forecasts = []
        for forecast in roles.forecasts:
            whole = ",".join(forecast.fields)  # A column's name may have a comma in it.
            parts = (whole,) if names.matching(whole, columns) else forecast.fields
            found = [name for part in parts for name in names.find_all(part, columns, place)]
            if obs in found:
                raise ValueError(f"{option('forecast', whole)} takes in the observations, {obs!r}.")
            if forecast.family and len(found) != 2:
                raise ValueError(
                    f"{forecast.name!r} needs two columns, not {names.listing(found)}."
                )
            if len(found) > 1 and (roles.is_long or not (roles.several or forecast.family)):
                raise ValueError(
                    f"{option('forecast', whole)} gathers {names.listing(found, 4)}, but "
                    + (
                        "a long table has one column of values."
                        if roles.is_long
                        else (
                            "the score takes one value for each case. For an ensemble use "
                            f"{option('score', 'crps')}; for several systems give each its own "
                            f"{option('forecast')}."
                        )
                    )
                )
            if not forecast.family and len(set(found)) < len(found):
                twice = max(found, key=found.count)
                raise ValueError(f"{option('forecast', whole)} takes {twice!r} more than once.")
            if len(found) > len(parts):
                self.reading.note(f"{whole!r} gathers {len(found)}: {names.listing(found, 60)}.")
            name = found[0] if forecast.name == whole and len(found) == 1 else forecast.name
            forecasts.append(dataclasses.replace(forecast, name=name, fields=tuple(found)))
        keys = [real(name) for name in roles.keys]
        time, by = _once(*map(real, roles.time)), _once(*map(real, roles.by))
        if roles.ordered and not time:
            time = self._likely_time([name for name in columns if name not in by])
        if roles.is_long:
            taken = {
                obs,
                weights,
                system,
                member,
                quantile,
                *(n for f in forecasts for n in f.fields),
            }
            if shared := taken & {*time, *by}:
                raise ValueError(
                    f"{shared.pop()!r} has another part in this long table, so it cannot be given "
                    f"to {option('by')} or {option('time')}."
                )
            others = keys or [name for name in columns if name]
            keys = [name for name in _once(*others, *time, *by) if name not in taken]
        return dataclasses.replace(
            roles,
            obs=obs or "",
            forecasts=tuple(forecasts),
            weights=weights,
            time=tuple(time),
            by=tuple(by),
            where=tuple(dataclasses.replace(c, column=real(c.column)) for c in roles.where),
            system=system,
            member=member,
            quantile=quantile,
            keys=tuple(keys),
        )

    def _likely_time(self, columns: list[str]) -> list[str]:
        for pattern in _TIME_NAMES:
            for name in columns:
                if re.fullmatch(pattern, names.folded(name)) and "lead" not in names.folded(name):
                    self.reading.note(
                        f"Cases are ordered by {name!r}; {option('time')} chooses another."
                    )
                    return [name]
        self.reading.warn(
            f"no {option('time')} was given, so each case is taken to follow the one before it. If "
            "the cases are in another order, or several share a time, the intervals will be wrong."
        )
        return []

    def _rows(self) -> Iterator[Batch]:
        return map(self._batch, self.table.rows(self._numbers, self._labels, self.roles.where))

    def _batch(self, rows: Rows) -> Batch:
        (values, labels, place), roles = rows, self.roles
        forecasts = {}
        for forecast in roles.forecasts:
            columns = [values[name] for name in forecast.fields]
            as_rows = forecast.family or (roles.several and not roles.is_long)
            forecasts[forecast.name] = np.stack(columns, axis=-1) if as_rows else columns[0]
        if roles.quantile:
            labels[roles.quantile] = pl.Series(roles.quantile, values[roles.quantile]).fill_nan(
                None
            )
        weights = values[roles.weights] if roles.weights else None
        return Batch(values[roles.obs], forecasts, weights, labels, place)


def _once(*columns: str | None) -> list[str]:
    return [name for name in dict.fromkeys(columns) if name]
