"""One table of forecasts, as batches of cases."""

from collections.abc import Hashable, Iterable, Iterator, Sequence
from typing import Any

import numpy as np
import polars as pl

from tailscore._base.conventions import role_of
from tailscore._base.options import option
from tailscore._data.join.batch import OBS, WEIGHTS, Batch, Rows, Table, join
from tailscore._data.join.request import Roles
from tailscore._data.join.tables.long_form import gather_cases
from tailscore._data.join.tables.roles import as_typed, once, with_real_names
from tailscore._data.join.tables.time_columns import find_times
from tailscore._data.join.tables.timing import refuse_conflict
from tailscore._data.parsing.meanings import Meanings
from tailscore._data.parsing.reading import Condition, Reading
from tailscore._scoring.groups.columns import distinct, join_columns
from tailscore._scoring.inputs.levels import names_a_level


class ForecastTable:
    """A wide table is read as it is asked for. A long one must be read whole."""

    def __init__(self, table: Table, roles: Roles, reading: Reading) -> None:
        self.table, self.reading = table, reading
        self.roles = roles = with_real_names(table, roles, reading)
        fields = [field for forecast in roles.forecasts for field in forecast.fields]
        level = None if self._names_its_levels() else roles.quantile
        self._numbers = once([roles.obs, *fields, roles.weights, level])
        taken = {*self._numbers, roles.system, roles.member, roles.quantile}
        # Those that can label a case.
        self.columns = [name for name in once(as_typed(table, roles)) if name not in taken]
        if roles.is_long and (shared := taken & {*roles.time, *roles.by}):
            raise ValueError(
                f"{shared.pop()!r} has another part in this long table, so it cannot be given "
                f"to {option('by')} or {option('time')}."
            )
        self.borrowed: Sequence[str] = ()  # labels that the cases get from their observations
        self._beside: dict[Hashable, str] = {}  # columns of numbers, such as thresholds
        self.items: list[Any] = []  # the levels or the members of a long table
        others = [] if roles.score_is_known or roles.is_long else self.columns
        self._labels = once([*roles.time, *roles.by, *others])
        self._compared: list[str] = []
        self._known: dict[str, Meanings] = {}
        self._whole: Batch | None = None
        times = find_times(self.columns, roles, reading, self._in_every_row)
        self.timing, self.issue, self.lead, self._restated = times
        if roles.is_long:
            keys = [name for name in roles.keys if name not in taken]
            if keys and not roles.obs:  # They name the observation, which several leads may share.
                keys += [n for n in self.columns if n == self.lead or role_of(n) == "start"]
            self._labels = once([*(keys or self.columns), *self._labels])
        if self.timing and self._restated:
            self.need([*self.timing.columns, *self._restated.columns])

    @property
    def name(self) -> str:
        """For messages: the system, if there is just one, or else the table."""
        alone = len(self.roles.forecasts) == 1 and not self.roles.system
        return repr(self.roles.forecasts[0].name) if alone else self.table.name

    def _names_its_levels(self) -> bool:
        """Whether they are written as "P10" or "10%" are."""
        if not (name := self.roles.quantile):
            return False
        first = next(self.table.rows([], [name], self.roles.where)).labels[name].drop_nulls()
        return first.dtype == pl.String and any(map(names_a_level, first.head(1)))

    def need(self, columns: Iterable[str], *, compared: bool = True) -> None:
        """Have batches hold these labels. Those to be `compared` are first read whole."""
        columns = [name for name in once(columns) if name not in self.borrowed]
        if compared:
            self._compared = once([*self._compared, *columns])
        if not set(columns) <= set(self._labels):
            self._labels, self._whole = once([*self._labels, *columns]), None

    def carry(self, name: Hashable, column: str) -> None:
        """Have batches hold one of the table's own columns among their values."""
        self._beside[name], self._whole = column, None
        self._numbers = once([*self._numbers, column])

    def batches(self) -> Iterator[Batch]:
        if self.roles.is_long or self._whole is not None:
            return iter([self.whole()])
        if unknown := [name for name in self._compared if name not in self._known]:
            self._known |= self._survey(unknown, self.roles.where)
        return self._rows(self._known)

    def whole(self) -> Batch:
        if self._whole is None:
            self._whole = join(list(self._rows({})))
            if self.roles.is_long:
                self._whole, self.items = gather_cases(
                    self._whole, self._labels, self.roles, self.reading, self._spare_starts()
                )
        return self._whole

    def _spare_starts(self) -> list[str]:
        """Times of issue that the keys leave out. A hub's teams submit on different days."""
        roles, timing = self.roles, self.timing
        if not (roles.keys and roles.system and timing and not roles.obs):
            return []
        wanted = {*roles.named, *timing.columns}
        return [name for name in self._labels if role_of(name) == "start" and name not in wanted]

    def _in_every_row(self, column: str) -> Meanings:
        return self._survey([column], ())[column]

    def _survey(self, columns: list[str], where: Sequence[Condition]) -> dict[str, Meanings]:
        """Whether 03/04 is in March, or 07 is 7, can be told only from the whole of a column."""
        seen: dict[str, pl.Series] = {}
        for rows in self.table.rows([], columns, where):
            for name, column in rows.labels.items():
                parts = [distinct(column).values, *([seen[name]] if name in seen else [])]
                seen[name] = distinct(join_columns(parts)).values
        return {name: Meanings(values, self.reading) for name, values in seen.items()}

    def _rows(self, known: dict[str, Meanings]) -> Iterator[Batch]:
        roles = self.roles
        level = None if roles.quantile in self._numbers else roles.quantile
        labels = once([*self._labels, roles.system, roles.member, level])
        for rows in self.table.rows(self._numbers, labels, roles.where):
            batch = self._batch(rows, known)
            if self.timing and self._restated:
                refuse_conflict(self.timing, self._restated, batch, self.reading)
            yield batch

    def _batch(self, rows: Rows, known: dict[str, Meanings]) -> Batch:
        (numbers, labels, place), roles = rows, self.roles
        forecasts = {}
        for forecast in roles.forecasts:
            columns = [numbers[name] for name in forecast.fields]
            as_rows = forecast.family or len(columns) > 1 or (roles.several and not roles.is_long)
            forecasts[forecast.name] = np.stack(columns, axis=-1) if as_rows else columns[0]
        if (name := roles.quantile) and name in numbers:
            labels[name] = pl.Series(name, numbers[name], nan_to_null=True)
        given = ((OBS, roles.obs), (WEIGHTS, roles.weights), *self._beside.items())
        values = {kind: numbers[name] for kind, name in given if name}
        return Batch(forecasts, values, labels, place, known)
