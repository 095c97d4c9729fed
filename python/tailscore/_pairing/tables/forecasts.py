"""One table of forecasts, as batches of cases."""

from collections.abc import Hashable, Iterable, Iterator, Sequence
from typing import Any

import numpy as np
import polars as pl

from tailscore._base import names
from tailscore._base.conventions import role_of
from tailscore._base.options import option
from tailscore._groups.columns import distinct, join_columns
from tailscore._inputs.levels import names_a_level
from tailscore._pairing.batch import OBS, WEIGHTS, Batch, Rows, Table, join
from tailscore._pairing.request import Roles
from tailscore._pairing.tables.long_form import gather_cases
from tailscore._pairing.tables.roles import as_typed, once, with_real_names
from tailscore._pairing.tables.timing import Timing, may_be_valid, refuse_conflict, stem, with_role
from tailscore._parsing.meanings import Meanings
from tailscore._parsing.reading import Reading

_HOUR_OF_RUN = r"^((0?[0369]|1[258]|21)(:?00)?|[0-9]{1,2}z|)$"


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
        self.lead = roles.lead or with_role(self.columns, "lead")
        self.borrowed: Sequence[str] = ()  # labels that the cases get from their observations
        self._beside: dict[Hashable, str] = {}  # columns of numbers, such as thresholds
        self.items: list[Any] = []  # the levels or the members of a long table
        self._labels = once(
            [*roles.time, *roles.by, *self.columns * (roles.all_labels and not roles.is_long)]
        )
        self._compared: list[str] = []
        self._known: dict[str, Meanings] = {}
        self._whole: Batch | None = None
        self._timed = self.columns  # those that may be a time
        self._cycle: str | None = None  # one that holds the hour of the start
        self._sort_out_run()
        self._restated = self._restated_timing()
        if roles.is_long:
            keys = [name for name in roles.keys if name not in taken]
            if keys and not roles.obs:  # They name the observation, which several leads may share.
                keys += [n for n in self.columns if n == self.lead or role_of(n) == "start"]
            self._labels = once([*(keys or self.columns), *self._labels])
        self.need(name for timing in self._restated for name in timing.columns)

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

    def _sort_out_run(self) -> None:
        """Beside a date, a "run" may hold dates too, or the hour of that date, or mere numbers."""
        run = next(iter(names.matching("run", self.columns)), "")
        others = [name for name in self.columns if name != run]
        if not (run and self.lead and with_role(others, "start", "time")):
            return
        self._survey([run])
        if self._known[run].texts.str.contains(_HOUR_OF_RUN).all():
            self._timed, self._cycle = others, run
        elif self._known[run].times is None:
            self._timed = others
            if self.roles.apart and self._known[run].texts.is_in([*map(str, range(24))]).all():
                self.reading.warn(
                    f"{run!r} was taken to number the runs. If it is the hour at which they start, "
                    "call the column 'run_hour'."
                )

    def _start(self, time: str, columns: Sequence[str], lead: str | None) -> Timing:
        timing = Timing.of(time, columns, lead)
        return timing._replace(clock=timing.clock or self._cycle)

    def timing(self) -> Timing | None:
        """Where the valid time is, by the options and else by the names of the columns."""
        roles, time_is = self.roles, self.reading.time_is
        valid, start, plain = (self._time_column(role) for role in ("valid", "start", "time"))
        chosen = roles.time[0] if roles.time else None
        if not (start or plain):
            start = with_role(self.columns, "written")
        if time_is == "valid" and chosen:
            return Timing.of(chosen, self._timed)
        if start and time_is != "start" and not roles.lead:
            valid = valid or plain
        if valid:
            return Timing.of(valid, self.columns)
        if (time := chosen or start or plain) is None:
            return None
        starts = time_is == "start" or (not time_is and (roles.lead or time == start))
        timing = (
            self._start(time, self._timed, self.lead) if starts else Timing.of(time, self._timed)
        )
        more = [name for name in roles.time[1:] if name not in timing]
        return timing._replace(clock=more[0]) if more else timing

    def issue(self) -> Timing | None:
        """Where the time of issue is, in a table that states the valid time."""
        if (start := with_role(self._timed, "start")) is None:
            return None
        return self._start(start, [name for name in self._timed if stem(name) == stem(start)], None)

    def _time_column(self, role: str) -> str | None:
        """Of several that have the role, one that an option names comes first."""
        roles = self.roles
        found = with_role([*roles.time[:1], *(old for old, _ in roles.rename)], role)
        if role != "time":
            return found or with_role(self._timed, role)
        starts = [name for name in self._timed if role_of(name) == "start"]
        either = [name for name in starts if may_be_valid(name) and not self.lead]
        for old, new in roles.rename:
            if role_of(new) in ("valid", "time") and (old in either or not role_of(old)):
                return old
        spare = either[0] if 0 < len(either) < len(starts) else None
        return found or with_role(self.columns, role) or spare

    def _restated_timing(self) -> list[Timing]:
        """The valid time twice, if a column states it and the options work it out."""
        roles, stated = self.roles, self.timing()
        start = roles.time[0] if roles.time else with_role(self._timed, "start")
        if not (roles.apart and roles.lead and start and stated) or start in stated.columns:
            return []
        return [stated, self._start(start, self._timed, roles.lead)]

    def need(self, columns: Iterable[str], *, compared: bool = True) -> None:
        """Have batches hold these labels. Those to be `compared` are first read whole."""
        columns = [name for name in once(columns) if name not in self.borrowed]
        self._compared = once([*self._compared, *columns * compared])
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
            self._survey(unknown)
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
        roles, timing = self.roles, self.timing()
        if not (roles.keys and roles.system and timing and not roles.obs):
            return []
        wanted = {*roles.named, *timing.columns}
        return [name for name in self._labels if role_of(name) == "start" and name not in wanted]

    def _survey(self, columns: list[str]) -> None:
        """Whether 03/04 is in March, or 07 is 7, can be told only from the whole of a column."""
        seen: dict[str, pl.Series] = {}
        for rows in self.table.rows([], columns, self.roles.where):
            for name, column in rows.labels.items():
                parts = [distinct(column).values, *([seen[name]] if name in seen else [])]
                seen[name] = distinct(join_columns(parts)).values
        self._known |= {name: Meanings(values, self.reading) for name, values in seen.items()}

    def _rows(self, known: dict[str, Meanings]) -> Iterator[Batch]:
        roles = self.roles
        level = None if roles.quantile in self._numbers else roles.quantile
        labels = once([*self._labels, roles.system, roles.member, level])
        for rows in self.table.rows(self._numbers, labels, roles.where):
            batch = self._batch(rows, known)
            if self._restated:
                refuse_conflict(self._restated[0], self._restated[1], batch, self.reading)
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
        return Batch(
            forecasts, {k: numbers[name] for k, name in given if name}, labels, place, known
        )
