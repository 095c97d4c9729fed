"""Reading one table of forecasts as batches of cases. This is the first step of a join of tables.

A wide table has a case in each row, and is streamed. A long table spreads a case over several rows,
one for each system, member or quantile level, so it is put aside and pivoted by `long_form`.
"""

import copy
import dataclasses
import functools
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from typing import Any

import numpy as np
import polars as pl

from tailscore._base import names
from tailscore._base.options import option
from tailscore._base.threads import map_ahead
from tailscore._data.describe.description import Description
from tailscore._data.describe.mixtures import labels_to_keep_apart, pooling_doubt
from tailscore._data.describe.plan import conflict_of_times
from tailscore._data.describe.summary import CASE_LABEL
from tailscore._data.join.batch import OBS, WEIGHTS, Batch, Rows, Table, concat_batches
from tailscore._data.join.paired import MapAnywhere
from tailscore._data.join.request import Roles
from tailscore._data.join.tables.derived_labels import DerivedLabels
from tailscore._data.join.tables.labels import describe_columns, with_values
from tailscore._data.join.tables.long_form import Pivot
from tailscore._data.join.tables.roles import columns_as_spelled, resolve_columns, unique_names
from tailscore._data.join.tables.timing import KnownTimes, first_conflict
from tailscore._data.parsing.matching import DistinctLabels
from tailscore._data.parsing.reading import Condition, Reading
from tailscore._scoring.groups.columns import distinct, join_columns
from tailscore._scoring.groups.labels import combine
from tailscore._scoring.inputs.levels import names_a_level

_FEW_LABELS = 1 << 16
# For some groups of columns, the distinct rows of each, with the labels as they are written.
_Scan = dict[tuple[str, ...], dict[str, pl.Series]]


class ForecastTable:
    """A table of forecasts, with the role of each of its columns.

    Only the columns that are needed are read. Later steps ask for more with `require_labels` and
    `require_values`, before they call `batches` or `whole`.
    """

    def __init__(self, table: Table, roles: Roles, reading: Reading) -> None:
        self.table, self.reading = table, reading
        self.derived = DerivedLabels(table.columns, roles, reading)
        self.roles = roles = resolve_columns(table, self.derived.without_them(roles), reading)
        fields = [field for forecast in roles.forecasts for field in forecast.fields]
        level = None if self._has_text_levels() else roles.quantile
        self._numbers = unique_names([roles.obs, *fields, roles.weights, level])
        taken = {*self._numbers, roles.system, roles.member, roles.quantile}
        # The remaining columns are those that can label a case.
        self.columns = [
            name for name in unique_names(columns_as_spelled(table, roles)) if name not in taken
        ]
        if roles.is_long and (shared := taken & {*roles.time, *roles.by}):
            raise ValueError(
                f"{shared.pop()!r} has another part in this long table, so it cannot be given "
                f"to {option('by')} or {option('time')}."
            )
        self.borrowed: Sequence[str] = ()  # labels that the cases get from their observations
        self._extra_values: dict[Hashable, str] = {}  # columns of numbers, such as thresholds
        self._stored: Pivot | None = None
        keeps_all = roles.needs_series or not roles.score_is_known
        others = self.columns if keeps_all and not roles.is_long else []
        self._labels = unique_names([*roles.time, *roles.by, *others])
        self._compared: list[str] = []
        self._known: dict[str, DistinctLabels] = {}
        self._known_times: KnownTimes | None = None
        self._whole: Batch | None = None
        self.description = describe_columns(
            table, self.columns, fields, roles.where, roles.given(reading), reading
        )
        if reading.time_is == "start" and self.description.times.restated:
            self._prefer_start_plus_lead()
        times = self.description.times
        self.timing, self.issue, self.lead = times.valid, times.start, times.lead
        self._restated = times.restated
        # Columns such as "model" that no option names, with the first value seen in each.
        self._watched: dict[str, Any] = {}
        if roles.score_is_known:
            repeats_are_counted = not (roles.obs or roles.is_long)
            with_models = not (roles.system or repeats_are_counted)
            kept_apart = labels_to_keep_apart(self.description, with_models=with_models)
            self._watched = {n: None for n in kept_apart if not names.matching(n, roles.named)}
        # A change to make to the forecasts once they have all been read, such as de-accumulation.
        self.adjust: Callable[[Batch], Batch] | None = None
        if roles.is_long:
            keys = [name for name in roles.keys if name not in taken]
            if keys and not roles.obs:
                # The keys identify the observation, which forecasts at several leads may share.
                keys += [
                    n for n in self.columns if n == self.lead or self.description.role(n) == "start"
                ]
            self._labels = unique_names([*(keys or self.columns), *self._labels])
        if self.timing and self._restated:
            self.require_labels([*self.timing.columns, *self._restated.columns])
        if self.derived.names:
            self.require_labels(self.derived.use_times(self.description))
            self.roles = dataclasses.replace(roles, by=self.derived.groups(roles.by))

    @property
    def name(self) -> str:
        """The name to use in messages: that of the system if there is only one, or the table's."""
        one_system = len(self.roles.forecasts) == 1 and not self.roles.system
        return repr(self.roles.forecasts[0].name) if one_system else self.table.name

    def described_systems(self) -> dict[str, Description]:
        """Return the table's description for each forecast in it, whose quantities may differ."""
        return {
            forecast.name: with_values(self.description, self.table, forecast.fields)
            for forecast in self.roles.forecasts
        }

    @property
    def uses(self) -> dict[str, str]:
        """What the options use the table's columns as. In a long table, others identify a case."""
        cases = self._labels if self.roles.is_long else ()
        return dict.fromkeys(cases, CASE_LABEL) | self.roles.uses

    @property
    def systems(self) -> list[str]:
        return self._pivot.systems if self.roles.system else [f.name for f in self.roles.forecasts]

    @property
    def items(self) -> list[Any]:
        """The levels or the members of a long table."""
        return self._pivot.items if self.roles.is_long else []

    @property
    def _pivot(self) -> Pivot:
        """A long table's rows, which are read again only if more columns have been asked for."""
        if self._stored is None:
            blocks, optional = self._read_blocks({}), self._optional_issue_times()
            self._stored = Pivot(blocks, self._labels, optional, self.roles, self.reading)
        return self._stored

    @property
    def is_held_whole(self) -> bool:
        """Whether `batches` gives the one batch that `whole` keeps."""
        # With `within`, which valid time an observation goes to depends on all the valid times.
        if self.adjust or self.reading.within or self._whole is not None:
            return True
        return self.roles.is_long and not self._pivot.is_large

    def _has_text_levels(self) -> bool:
        """Return whether the quantile levels are text, such as "P10" or "10%"."""
        if not (name := self.roles.quantile):
            return False
        first = next(self.table.rows([], [name], self.roles.where)).labels[name].drop_nulls()
        return first.dtype in (pl.String, pl.Categorical) and any(map(names_a_level, first.head(1)))

    def require_labels(self, columns: Iterable[str], *, compared: bool = True) -> bool:
        """Include these label columns in the batches, and return whether any of them is new.

        Columns that will be `compared` with another table's are scanned in full before the first
        batch, so that every batch parses them in the same way.
        """
        columns = [name for name in unique_names(columns) if name not in self.borrowed]
        if compared:
            self._compared = unique_names([*self._compared, *columns])
        if is_new := not set(columns) <= set(self._labels):
            self._labels = unique_names([*self._labels, *columns])
            self._whole = self._stored = None
        return is_new

    def can_label(self, name: str) -> bool:
        """Return whether batches can have a label. A new one would split a long table's cases."""
        return name in (self._labels if self.roles.is_long else self.columns)

    def derive(self, name: str) -> bool:
        """Include a label such as "lead" in the batches, and return whether the times give it."""
        if name not in self.derived.names:
            self.derived.names.append(name)
            self.require_labels(self.derived.use_times(self.description))
            self._whole = None
        return name in self.derived.names

    def require_values(self, name: Hashable, column: str) -> None:
        """Include a numeric column, such as thresholds, in the batches as `values[name]`."""
        self._extra_values[name], self._whole, self._stored = column, None, None
        self._numbers = unique_names([*self._numbers, column])

    def batches(self) -> Iterator[Batch]:
        """Return the cases in blocks, or as one batch if the table is held in memory."""
        if self.is_held_whole:
            return iter([self.whole()])
        if self.roles.is_long:
            return self._with_derived_labels(self._pivot.batches())
        self._scan_labels(lambda scan: [scan(self.table)])
        blocks = map_ahead(self._with_numbered_labels, self._read_blocks(self._known))
        return self._with_derived_labels(blocks)

    def _with_numbered_labels(self, batch: Batch) -> Batch:
        """Do ahead, on another thread, the part of a join that needs nothing but the batch."""
        for name in self._compared:
            batch.encoded(name, self.reading)
        return batch

    def pieces(self, map_anywhere: MapAnywhere) -> Sequence[Table]:
        """Return the parts of a wide table's files for `batches_of`, or none if it has only one."""
        pieces: Sequence[Table] = getattr(self.table, "pieces", tuple)()
        if len(pieces) < 2 or self.is_held_whole:
            return ()
        self._scan_labels(lambda scan: map_anywhere(scan, pieces))
        return pieces

    def batches_of(self, piece: Table) -> Iterator[Batch]:
        """Return the cases of one of the `pieces`."""
        return filter(len, map(self.derived.apply, self._read_blocks(self._known, piece)))

    def check_pieces(self, tallies: Sequence[Any], cases: int) -> None:
        """Refuse a table whose pieces together had no rows, or none that `where` asks for."""
        self.table.check(tallies, self.roles.where)  # type: ignore[attr-defined]
        self.derived.require_cases(cases)

    def whole(self) -> Batch:
        """Return all the cases as one batch, which is kept for later calls."""
        if self._whole is None:
            if self.roles.is_long:
                self._whole = self._pivot.whole()
            else:
                self._whole = concat_batches(list(self._read_blocks({})))
            self._whole = self.adjust(self._whole) if self.adjust else self._whole
            (self._whole,) = self._with_derived_labels([self._whole])
        return self._whole

    def batches_again(self, labels: Sequence[str]) -> Iterator[Batch]:
        """Start to read a wide table once more, with these labels too."""
        again = copy.copy(self)
        again._labels = unique_names([*self._labels, *labels])
        return again._with_derived_labels(again._read_blocks(self._known))

    def _with_derived_labels(self, batches: Iterable[Batch]) -> Iterator[Batch]:
        """Add labels such as the month, and drop the cases that conditions on them exclude."""
        count = 0
        for batch in map(self.derived.apply, batches):
            if len(batch):
                count += len(batch)
                yield batch
        self.derived.require_cases(count)

    def _optional_issue_times(self) -> list[str]:
        """Return the columns of issue times that the user's keys leave out.

        The teams of a forecast hub submit on different days, and their forecasts must still share a
        case.
        """
        roles, timing = self.roles, self.timing
        if not (roles.keys and roles.system and timing and not roles.obs):
            return []
        wanted = {*roles.named, *timing.columns}
        return [n for n in self._labels if self.description.role(n) == "start" and n not in wanted]

    def label_batches(self, columns: Sequence[str]) -> Iterator[Batch]:
        """Read just these labels, of the rows that `where` keeps."""
        for rows in self.table.rows([], unique_names(columns), self.roles.where):
            count = len(next(iter(rows.labels.values())))
            yield Batch({}, {OBS: np.full(count, np.nan)}, rows.labels, rows.place)

    def _prefer_start_plus_lead(self) -> None:
        """Verify at the start plus the lead, as the user asked, if the valid times are not that."""
        times = self.description.times
        assert times.valid and times.restated
        columns = [*times.valid.columns, *times.restated.columns]
        rows = concat_batches(list(self.label_batches(columns)))
        if first_conflict(times.valid, times.restated, rows, self.reading, exactly=False):
            times = dataclasses.replace(times, valid=times.restated, restated=None)
            self.description = dataclasses.replace(self.description, times=times)

    def _warn_of_pooling(self, labels: dict[str, pl.Series]) -> None:
        """Warn if the rows are of several models or variables, which would be scored as one."""
        for name, first in list(self._watched.items()):
            values = labels[name].drop_nulls()
            if first is None:
                self._watched[name] = first = values.first()
            if first is not None and len(others := values.filter(values != first)):
                self._watched.pop(name, None)
                self.reading.warn(pooling_doubt(self.description, name, [first, others[0]]))

    def _check_valid_times(self, batch: Batch) -> None:
        """Warn if a valid time is not the start plus the lead. Raise if the user named the lead."""
        if not (self.timing and self._restated):
            return
        is_named = bool(self.roles.lead)
        found = first_conflict(self.timing, self._restated, batch, self.reading, exactly=is_named)
        if not found:
            return
        if is_named:
            raise ValueError(conflict_of_times(found, self.timing))
        self.reading.warn(conflict_of_times(found, self.timing, is_warning=True))
        self._restated = None

    def _scan_labels(self, run: Callable[[Callable[[Table], _Scan]], Iterable[_Scan]]) -> None:
        """Find the distinct labels of the columns that will be compared, if that is still to do.

        Only the whole of a column can show whether 03/04 is in March, or whether 07 is the same as
        7. `run` applies a function to the table, or to each of its pieces.
        """
        unknown = [name for name in self._compared if name not in self._known]
        if not unknown:
            return
        of_time = tuple(unique_names(self.timing.columns)) if self.timing else ()
        of_time = of_time if len(of_time) > 1 and set(of_time) <= set(unknown) else ()
        groups = [(name,) for name in unknown if name not in of_time] + [of_time] * bool(of_time)
        found = _joined_scans(run(functools.partial(_scan, groups, self.roles.where)))
        for columns in found.values():
            for name, column in columns.items():
                self._known[name] = DistinctLabels(distinct(column).values, self.reading)
        if self.timing and (columns := found.get(of_time, {})):
            values: Any = {OBS: np.zeros(len(columns[of_time[0]]))}
            rows = Batch({}, values, columns, lambda *_: self.table.name, self._known)
            self._known_times = KnownTimes(self.timing, rows, self.reading)

    def _read_blocks(
        self, known: dict[str, DistinctLabels], piece: Table | None = None
    ) -> Iterator[Batch]:
        roles = self.roles
        level = None if roles.quantile in self._numbers else roles.quantile
        labels = unique_names([*self._labels, roles.system, roles.member, level])
        watched = [name for name in self._watched if name not in labels]
        for rows in (piece or self.table).rows(self._numbers, [*labels, *watched], roles.where):
            self._warn_of_pooling(rows.labels)
            for name in watched:
                del rows.labels[name]
            batch = self._as_batch(rows, known)
            self._check_valid_times(batch)
            yield batch

    def _as_batch(self, rows: Rows, known: dict[str, DistinctLabels]) -> Batch:
        """Sort the columns of a block into forecasts, other values and labels."""
        (numbers, labels, place), roles = rows, self.roles
        forecasts = {}
        for forecast in roles.forecasts:
            columns = [numbers[name] for name in forecast.fields]
            has_several = (
                forecast.family or len(columns) > 1 or (roles.several and not roles.is_long)
            )
            forecasts[forecast.name] = np.stack(columns, axis=-1) if has_several else columns[0]
        if (name := roles.quantile) and name in numbers:
            labels[name] = pl.Series(name, numbers[name], nan_to_null=True)
        value_columns = ((OBS, roles.obs), (WEIGHTS, roles.weights), *self._extra_values.items())
        values = {kind: numbers[name] for kind, name in value_columns if name}
        return Batch(forecasts, values, labels, place, known, self._known_times if known else None)


def _scan(groups: Sequence[tuple[str, ...]], where: Sequence[Condition], table: Table) -> _Scan:
    def of_block(rows: Rows) -> _Scan:
        return {group: _distinct_rows({n: rows.labels[n] for n in group}) for group in groups}

    blocks = table.rows([], [name for group in groups for name in group], where)
    return _joined_scans(map_ahead(of_block, blocks))


def _distinct_rows(columns: dict[str, pl.Series]) -> dict[str, pl.Series]:
    keys = [distinct(column) for column in columns.values()]
    found = [key.each() for key in combine(keys)[1]] if len(keys) > 1 else [keys[0].values]
    return dict(zip(columns, found, strict=True))


def _joined_scans(scans: Iterable[_Scan]) -> _Scan:
    """Join what several parts hold. They wait until they outgrow what is joined, to save work."""

    def joined(parts: list[dict[str, pl.Series]]) -> dict[str, pl.Series]:
        return _distinct_rows({name: join_columns([p[name] for p in parts]) for name in parts[0]})

    waiting: dict[tuple[str, ...], list[dict[str, pl.Series]]] = {}
    for scan in scans:
        for group, columns in scan.items():
            (parts := waiting.setdefault(group, [])).append(columns)
            sizes = [len(part[group[0]]) for part in parts]
            if sum(sizes) > 2 * sizes[0] + _FEW_LABELS:
                parts[:] = [joined(parts)]
    return {group: joined(parts) for group, parts in waiting.items()}
