"""Running a join of tables: forecast rows in, batches of paired cases out.

`PairedTables` holds a `ForecastTable` for each table of forecasts and, for each of those, a
`Lookup` for the observations and for any weights or thresholds. Each batch that is read passes
through the lookups, which add their values to it. A single wide table is streamed. Several tables
are merged when their systems must be compared case by case, large ones a part at a time.
"""

import dataclasses
from collections import Counter
from collections.abc import Callable, Hashable, Iterator, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from tailscore._base import names
from tailscore._base.arrays import Float64s, Integers
from tailscore._base.options import advise
from tailscore._data.describe.description import Description
from tailscore._data.describe.doubts import observation_doubts
from tailscore._data.describe.mixtures import has_two_unit_columns
from tailscore._data.describe.plan import JoinKey
from tailscore._data.describe.quantity import quantity_doubts
from tailscore._data.describe.summary import DescribedLookup, DescribedSource, PairingDescription
from tailscore._data.describe.vocabulary import likely_time
from tailscore._data.join.batch import OBS, WEIGHTS, Batch, Values
from tailscore._data.join.matched import Matched
from tailscore._data.join.paired import AllCases, CodedLabels, Judge, MapAnywhere, PairedCases
from tailscore._data.join.request import DERIVED_LABELS, Inputs, Roles
from tailscore._data.join.tables.as_arrays import along_cases, as_coordinates, typed_labels
from tailscore._data.join.tables.counting import MatchCounts, RowMatchCounter
from tailscore._data.join.tables.forecasts import ForecastTable
from tailscore._data.join.tables.labels import with_values
from tailscore._data.join.tables.long_form import (
    blank_incomplete,
    complete_quantiles,
    has_ragged_levels,
    levels_by_group,
    warn_of_incomplete,
)
from tailscore._data.join.tables.lookup import Lookup, SameRowLookup, TableLookup, ValueColumn
from tailscore._data.join.tables.merging import identify_cases, merge_tables
from tailscore._data.join.tables.roles import unique_names
from tailscore._data.join.tables.series_sample import RowSample
from tailscore._data.join.tables.side_by_side import SideBySide, can_be_partitioned
from tailscore._data.join.tables.timing import (
    PARTS_OF_TIME,
    forecast_labels,
)
from tailscore._data.join.tables.windows import check_windows, deaccumulate
from tailscore._data.parsing.labels import NotATimeError, read_labels
from tailscore._data.parsing.reading import Condition, Reading
from tailscore._data.parsing.row_conditions import satisfies
from tailscore._scoring.engine.cases import Cases
from tailscore._scoring.groups.columns import distinct
from tailscore._scoring.groups.labels import Labels, combine, encode
from tailscore._scoring.groups.totals import Groups, Totals


def for_rows(inputs: Inputs, field: str) -> Any:
    """Return a field in a form in which rows can look it up: a `ValueColumn` or a DataArray."""
    found = inputs.column(field)
    return inputs.variable(field) if found is None else ValueColumn(*found)


@dataclasses.dataclass
class _LookupTally:
    """What the lookups of one table have found so far."""

    counter: RowMatchCounter | None = None  # of the observations
    # For each other lookup, how many observed cases it had no value for.
    lacking: Counter[Hashable] = dataclasses.field(default_factory=Counter)


class _PieceTally(NamedTuple):
    """What reading one piece met, in a form that is small enough to send."""

    rows: Any  # the reader's own tally
    cases: int
    matches: MatchCounts | None
    lacking: list[int]  # in the order of the lookups


class PairedTables(PairedCases):
    """Paired cases that are the rows of tables.

    `obs` is a `ValueColumn` or a DataArray, or None if the only table holds its own observations.
    `borrowed` names the labels that the cases take from the table of observations.
    """

    kind = "table"

    def __init__(
        self, sources: Sequence[ForecastTable], obs: Any, borrowed: Sequence[str], roles: Roles
    ) -> None:
        self.sources, self._borrowed = sources, borrowed
        self.reading: Reading = sources[0].reading
        self._matched: dict[str, Matched] = {}
        self.is_one_table, self.joins_tables = obs is None, obs is not None
        self._coordinates: Any = None
        # For each table, its lookups by the name under which batches hold their values.
        self._lookups: list[dict[Hashable, Lookup]] = [{} for _ in sources]
        # For each table whose sample has yet to be taken, the function that is to look at it.
        self._judges: dict[int, Judge] = {}
        self._additions: list[Callable[[Batch], object]] = []
        self._whole: Batch | None = None
        self._side_by_side: SideBySide | None = None
        # For columns of groups that have been read to the end: the spellings of a missing label.
        self._missing_labels: dict[str, pl.Series] = {}
        forecasts = tuple(forecast for source in sources for forecast in source.roles.forecasts)
        one_source = len(sources) == 1 and not borrowed
        source_roles = sources[0].roles if one_source else roles
        self.roles = dataclasses.replace(
            source_roles, obs=source_roles.obs or roles.obs, forecasts=forecasts
        )
        _require_derived_labels(sources, roles, getattr(obs, "columns", ()))
        if roles.ordered and not roles.time:
            self._order_by_likely_time()
        if obs is not None:
            self.add_lookup(OBS, obs, "observations")
            for source, lookups in zip(sources, self._lookups, strict=True):
                lookups[OBS].case_columns = _case_columns(source, lookups[OBS].keys)
                source.require_labels(lookups[OBS].case_columns)
                source.borrowed = borrowed
        self._is_member_given = bool(roles.member)
        self._windows = [self._check_meaning(at) for at in range(len(sources))]
        self._streams_quantiles = bool(roles.quantile) and self._settle_levels()
        if roles.quantile and not self._streams_quantiles:
            self.whole()

    def _settle_levels(self) -> bool:
        """Return whether a large table of quantiles can be streamed, and if so prepare that.

        It can if every group has all the levels, since a forecast that lacks one is then missing
        wherever it is. Otherwise each group's levels must be known, and `whole` finds them.
        """
        source, *others = self.sources
        if others or not source.roles.quantile or source.is_held_whole:
            return False
        self.levels = source.items
        if self.roles.level is not None:
            return True
        by, incomplete, found = self.roles.by, Counter[str](), None
        # The observations need be looked up only if they supply a label of the groups.
        batches = self._paired(0, source.batches()) if self._borrowed else source.batches()
        for batch in batches:
            keys = [batch.written(name) for name in by]
            groups, labels = combine(keys) if keys else (np.zeros(len(batch), np.intp), [])
            planes = levels_by_group(batch, groups).T.astype(float)
            own = Totals(planes, np.bincount(groups), Groups([dict(enumerate(labels))] * bool(by)))
            found = found.merge(own) if found else own
            incomplete.update(blank_incomplete(batch))
        if found is None or has_ragged_levels(found.planes.T > 0):
            return False
        warn_of_incomplete(incomplete, len(self.levels), self.roles, self.reading)
        if incomplete.total():
            self._additions.append(blank_incomplete)
        return True

    def _check_meaning(self, at: int) -> tuple[str, str]:
        """Report the doubts about a table and its join. Return both sides' windows in words."""
        source, lookup, reading = self.sources[at], self._lookups[at].get(OBS), self.reading
        source.description.report(reading, [other.description for other in self.sources])
        obs = self._described_obs()
        for name, forecast in source.described_systems().items():
            # In one table, a single column of units serves both sides, and need not be read.
            if (
                lookup
                or getattr(source.table, "units", None)
                or has_two_unit_columns(forecast, obs)
            ):
                for doubt in quantity_doubts(repr(name), forecast.quantity, obs.quantity):
                    reading.warn(doubt)
        if not lookup:
            return "", ""
        for doubt in observation_doubts(lookup.plan, source.description, obs):
            reading.warn(doubt)
        if source.roles.deaccumulate:
            deaccumulate(source, lookup)
        return check_windows(source, lookup)

    def _described_obs(self) -> Description:
        source = self.sources[0]
        if lookup := self._lookups[0].get(OBS):
            return lookup.description
        return with_values(source.description, source.table, [source.roles.obs], observed=True)

    @cached_property
    def described(self) -> PairingDescription:
        systems = {}
        for source, lookups, windows in zip(
            self.sources, self._lookups, self._windows, strict=True
        ):
            plan = lookups[OBS].plan if OBS in lookups else None
            position = lookups[OBS].position if plan else ()
            uses = {name: str(source.description.role(name)) for name in position} | source.uses
            guessed = None if self._is_member_given else source.roles.member
            for name, description in source.described_systems().items():
                systems[name] = DescribedSource(description, uses, windows[0], plan, guessed)
        obs = self._described_obs()
        uses = {name: use for name, use in self.roles.uses.items() if name in self._borrowed}
        if any(system.plan and system.plan.at for system in systems.values()):
            uses |= {name: str(obs.role(name)) for name in obs.position}
        return PairingDescription(systems, DescribedSource(obs, uses, self._windows[0][1]))

    @property
    def likely_time(self) -> str | None:
        source = self.sources[0]
        timing = source.timing if source.roles.is_join else None
        free = [name for name in source.columns if name not in self.roles.by]
        if not timing or timing.time not in free:
            return likely_time(free)
        return timing.time if timing.lead else likely_time(free) or timing.time

    def item_counts(self) -> dict[str, int]:
        return {forecast.name: len(forecast.fields) for forecast in self.roles.forecasts}

    def item_names(self, system: str) -> tuple[Sequence[Any], bool]:
        source = next(table for table in self.sources if system in table.systems)
        return source.items or {f.name: f.fields for f in source.roles.forecasts}[system], True

    def split_items(self, forecast: Values) -> list[Values]:
        return [forecast[..., item] for item in range(forecast.shape[-1])]

    def _order_by_likely_time(self) -> None:
        if time := self.likely_time:
            self.reading.note(
                f"Cases are ordered by {time!r}; {advise('row-order', 'time')} chooses another."
            )
            self.roles = dataclasses.replace(self.roles, time=(time,))
            self.sources[0].require_labels([time], compared=False)
        elif not self.roles.needs_time:
            self.reading.warn(
                f"no {advise('row-order', 'time')} was given, so each case is taken to follow the "
                "one before it. If the cases are in another order, or several share a time, the "
                "intervals will be wrong."
            )

    def look_up(
        self, name: Hashable, inputs: Inputs, field: str, what: str, *, lazily: bool = False
    ) -> None:
        self.add_lookup(name, for_rows(inputs, field), what)

    def stand_in(self, name: Hashable) -> Values:
        return np.full(1, np.nan)

    def add_lookup(self, name: Hashable, other: Any, what: str) -> None:
        """Add each case's value in a `ValueColumn` or a DataArray to the batches, under `name`."""
        self._whole = self._side_by_side = None
        for source, lookups in zip(self.sources, self._lookups, strict=True):
            same_table = isinstance(other, ValueColumn) and other.table is source.table
            if same_table and name != OBS and not source.roles.is_long:
                lookups[name] = SameRowLookup(source, other, what)
            elif isinstance(other, ValueColumn):
                borrowed = self._borrowed if name == OBS else ()
                lookups[name] = TableLookup(source, other, what, borrowed)
            else:
                from tailscore._data.join.tables.grid_lookup import GridLookup

                lookups[name] = GridLookup(source, other, what)
        if name != OBS:
            is_column, lookup = isinstance(other, ValueColumn), self._lookups[0][name]
            field = f"{other.table.name}:{other.name}" if is_column else str(other.name)
            described = DescribedLookup.of(what, field, lookup.plan)
            if isinstance(lookup, SameRowLookup):
                described = DescribedLookup(what, field, "in the same row", [other.name])
            self.lookups += (described,)

    def add_percentiles(self, wanted: dict[Hashable, float], by: Sequence[str]) -> None:
        """Add percentiles, from 0 to 100, of the observations in each group to the batches."""
        keys = [self._key(name) for name in by]
        if len(self.sources) > 1 or self._borrowed:
            self.whole()

        def groups(batch: Batch) -> pl.DataFrame:
            encoded = (forecast_labels(key, batch, self.reading) for key in keys)
            return pl.DataFrame(
                {f"key {i}": m.typed[codes] for i, (m, codes) in enumerate(encoded)}
            )

        parts = [groups(batch).with_columns(obs=batch.obs) for batch in self.chunks()]
        obs, columns = pl.col("obs").cast(pl.Float64).fill_nan(None), parts[0].columns[:-1]
        found = (obs.quantile(q / 100, "linear").alias(str(q)) for q in set(wanted.values()))
        table = pl.concat(parts, how="vertical_relaxed").group_by(columns).agg(found)

        def add(batch: Batch) -> None:
            joined = groups(batch).join(
                table, columns, "left", nulls_equal=True, maintain_order="left"
            )
            batch.values.update({name: joined[str(q)].to_numpy() for name, q in wanted.items()})

        self._additions.append(add)

    def add_condition(self, condition: Condition) -> None:
        key = self._key(condition.column)

        def add(batch: Batch) -> None:
            labels, codes = forecast_labels(key, batch, self.reading)
            batch.values[condition] = satisfies(labels.written, condition, self.reading)[0][codes]

        self._additions.append(add)

    def coded_labels(self, names: Sequence[str]) -> list[CodedLabels]:
        keys = [self._key(name) for name in names]
        columns = (forecast_labels(key, self.whole(), self.reading) for key in keys)
        each = ((distinct(meanings.typed), codes) for meanings, codes in columns)
        return [
            CodedLabels([*map(str, labels.values)], labels.codes[codes]) for labels, codes in each
        ]

    def add_from_table(self, name: Hashable, table: Float64s, codes: Sequence[Any]) -> None:
        self.whole().values[name] = table[tuple(codes)]

    def _key(self, wanted: str) -> JoinKey:
        """Return the key for a label: a column, or else a part of the time such as its month."""
        source = self.sources[0]
        known = unique_names(
            [*(name for table in self.sources for name in table.columns), *self._borrowed]
        )
        timing, part = source.timing, names.folded(wanted)
        if timing and part in PARTS_OF_TIME and not names.matching(wanted, known):
            key = JoinKey(timing, timing, part)
        elif (
            part in DERIVED_LABELS
            and not names.matching(wanted, known)
            and all(table.derive(wanted) for table in self.sources)
        ):
            key = JoinKey.of(wanted, wanted)
        else:
            key = JoinKey.of(name := names.find(wanted, known, source.table.name), name)
        for table in self.sources:
            table.require_labels(name for name in key.forecast.columns if name in table.columns)
        self._whole = self._side_by_side = None
        return key

    def chunks(self) -> Iterator[Batch]:
        """Yield batches as they are read, unless the tables must first be merged.

        Systems that keep their own cases can be streamed one table after another, if each table has
        the labels that are needed.
        """
        several, needs_whole = len(self.sources) > 1, self._whole is not None
        needs_whole |= bool(self.levels) and not self._streams_quantiles
        labels = {*self.roles.by, *self.roles.time} - set(self._borrowed)
        needs_whole |= several and not all(
            labels <= {*source.columns, *source.derived.names} for source in self.sources
        )
        if needs_whole:
            yield self.whole()
        elif several and not self.roles.own_cases:
            yield from self._merged_batches()
        else:
            for at, source in enumerate(self.sources):
                yield from map(self._with_additions, self._paired(at, source.batches()))
            self._note_matches()

    def _merged_batches(self) -> Iterator[Batch]:
        """Merge several tables a partition at a time if they are large, and otherwise at once."""
        lookups = [own[OBS] for own in self._lookups]
        # Partitions change the order of the cases, which must therefore not stand for their times.
        has_times = self.roles.time or not self.roles.ordered
        if not (has_times and can_be_partitioned(self.sources, lookups)):
            yield self.whole()
            return
        stored = self._side_by_side = self._side_by_side or SideBySide(self.sources, lookups)
        tables = (self._paired(at, stored.batches(at)) for at in range(len(self.sources)))
        for parts in zip(*tables, strict=True):
            yield self._with_additions(self._merged(list(parts)))
        self._note_matches()

    def whole(self) -> Batch:
        if self._whole is None:
            parts = [b for at, s in enumerate(self.sources) for b in self._paired(at, [s.whole()])]
            self._note_matches()
            self._share_levels(parts)
            whole = parts[0] if len(parts) == 1 else self._merged(parts)
            if self.levels is not None and self.roles.level is None:
                keys = [whole.read_labels(name, self.reading) for name in self.roles.by]
                groups = combine(keys)[0] if keys else np.zeros(len(whole), np.intp)
                self.ragged = complete_quantiles(whole, groups, self.roles, self.reading)
            self._whole = whole
        return self._with_additions(self._whole)

    def observed_chunks(self) -> Iterator[Batch]:
        return self.batches_of_all_systems()

    def pieces(self, map_anywhere: MapAnywhere) -> Sequence[Any]:
        source, lookups = self.sources[0], self._lookups[0].values()
        # A lazy grid is read by dask, whose tasks cannot be started from within another task.
        if any(lookup.is_lazy for lookup in lookups):
            return ()
        if len(self.sources) > 1 or source.roles.is_long or source.adjust:
            self.reading.note(
                "The forecasts are read on this machine and not on the cluster, since the rows of "
                "one case may lie in different files."
            )
            return ()
        pieces = () if self._whole is not None else source.pieces(map_anywhere)
        if pieces and self._judges:  # The pieces are read elsewhere, so sample the first rows here.
            sample = RowSample(source)
            sample.add(self._looked_up(0, next(source.batches_again(())), _LookupTally()))
            self._judge(0, sample)
        return pieces

    def read_piece(self, piece: Any, use: Callable[[Batch], None]) -> _PieceTally:
        tally, cases = _LookupTally(), 0
        for batch in self.sources[0].batches_of(piece):
            use(self._with_additions(self._looked_up(0, batch, tally)))
            cases += len(batch)
        matches = tally.counter.counts() if tally.counter else None
        return _PieceTally(
            piece.tally, cases, matches, [tally.lacking[n] for n in self._lookups[0]]
        )

    def check_pieces(self, tallies: Sequence[_PieceTally]) -> None:
        source, lookups, whole = self.sources[0], self._lookups[0], _LookupTally()
        source.check_pieces([t.rows for t in tallies], sum(t.cases for t in tallies))
        for tally in tallies:
            whole.lacking.update(dict(zip(lookups, tally.lacking, strict=True)))
            if tally.matches:
                whole.counter = whole.counter or RowMatchCounter(source, lookups[OBS])
                whole.counter.add_counts(tally.matches)
        self._report(0, whole)
        self._note_matches()

    def batches_of_all_systems(self) -> Iterator[Batch]:
        """As `chunks`, but each case comes once, with the forecasts of every system."""
        apart = len(self.sources) > 1 and self.roles.own_cases
        return iter([self.whole()]) if apart else self.chunks()

    def all_cases(self) -> AllCases:
        batch, reading, roles = self.whole(), self.reading, self.roles
        times = [batch.read_labels(name, reading, as_time=True) for name in roles.time]
        groups = {name: batch.read_labels(name, reading) for name in roles.by}
        for name, labels in groups.items():
            self._remember_missing(name, batch.labels[name], labels)
        time, calendar = _combined_times(times) if times else (None, [])
        return AllCases(
            batch.forecasts,
            self._with_additions(batch).obs,
            batch.weights,
            time,
            by=groups or None,
            group_count=len(combine(list(groups.values()))[1][0].codes) if groups else 1,
            place=batch.place,
            calendar=calendar,
            labels=typed_labels(batch, reading) if roles.needs_series else None,
        )

    def as_arrays(self) -> tuple[dict[str, Any], Any]:
        batch = self.whole()
        self._coordinates = as_coordinates(batch, self.reading)
        systems = {name: self.as_array(values) for name, values in batch.forecasts.items()}
        return systems, self.as_array(batch.obs)

    def as_array(self, values: Values) -> Any:
        return along_cases(values, self._coordinates)

    @property
    def group_names(self) -> Sequence[str]:
        return self.roles.by

    @property
    def system_names(self) -> list[str]:
        return [name for source in self.sources for name in source.systems]

    @property
    def time_names(self) -> Sequence[str]:
        return self.roles.time

    @property
    def place_names(self) -> list[str]:
        station = self.sources[0].description.with_role("station")
        return [station] if station and all(s.can_label(station) for s in self.sources) else []

    def require_labels(self, names: Sequence[str]) -> None:
        for source in self.sources:
            if source.require_labels((n for n in names if n in source.columns), compared=False):
                self._whole = self._side_by_side = None

    def labels_in(self, chunk: Batch, cases: Cases, names: Sequence[str]) -> list[Labels]:
        """Labels stay as they are written, since only a whole column shows what they mean."""
        return [chunk.written(name) for name in names]

    def times_in(self, chunk: Batch, cases: Cases, first_row: int) -> list[Labels]:
        if self.roles.ordered and not self.roles.time:
            rows = np.arange(len(chunk))
            return [Labels(rows + first_row, rows)]
        return super().times_in(chunk, cases, first_row)

    def as_group(self, name: str, raw: Labels, counts: Integers) -> Labels:
        uses = np.bincount(raw.codes, counts, len(raw.values))
        labels = read_labels(raw.values.alias(name), self.reading, counts=uses)
        if not self.roles.own_cases:
            self._remember_missing(name, raw.values, labels)
            labels = encode(name, labels)
        return labels.take(raw.codes)

    def _remember_missing(self, name: str, written: pl.Series, labels: Labels) -> None:
        """Note how a column spells a missing label, so that later passes drop those cases too."""
        if labels.values.has_nulls():
            missing = written.filter(labels.codes == len(labels.values) - 1)
            self._missing_labels[name] = missing.unique().cast(pl.String)

    def as_time(self, raw: Sequence[Labels]) -> tuple[Labels, Sequence[Labels]]:
        if not self.roles.time:
            return Labels(np.arange(len(raw[0].values)), raw[0].codes), []
        try:
            times = [read_labels(t.values, self.reading, as_time=True).take(t.codes) for t in raw]
        except NotATimeError:
            self.all_cases()  # Reading the rows again gives the same error with its file and line.
            raise
        codes, calendar = _combined_times(times)
        return Labels(np.arange(len(calendar[0].codes)), codes), calendar

    def _with_additions(self, batch: Batch) -> Batch:
        """Add the values that are computed from the cases themselves, such as percentiles."""
        for add in self._additions:
            add(batch)
        for name, spellings in self._missing_labels.items():
            values, codes = batch.written(name)
            missing = values.cast(pl.String).is_in(spellings.implode(), nulls_equal=True)
            batch.values[OBS] = np.where(missing.to_numpy()[codes], np.nan, batch.obs)
        return batch

    def _paired(self, at: int, batches: Any) -> Iterator[Batch]:
        """Pass the batches of table number `at` through its lookups, and count what they match."""
        tally = _LookupTally()
        sample = RowSample(self.sources[at]) if at in self._judges else None
        for batch in batches:
            self._looked_up(at, batch, tally)
            if sample:
                sample.add(batch)
            yield batch
        self._report(at, tally)
        if sample:
            self._judge(at, sample)

    def _looked_up(self, at: int, batch: Batch, tally: _LookupTally) -> Batch:
        for name, lookup in self._lookups[at].items():
            if name in batch.values:  # A table that is held whole keeps what was found.
                continue
            batch.values[name], positions = lookup.find(batch)
            lookup.annotate(batch, name, positions)
            if name == OBS:
                tally.counter = tally.counter or RowMatchCounter(self.sources[at], lookup)
                tally.counter.add(batch, positions)
                continue
            gaps = np.isnan(batch.values[name]) & ~np.isnan(batch.obs)
            tally.lacking[name] += int(gaps.sum())
            if name == WEIGHTS:  # Only a missing case may lack its weight.
                batch.values[OBS] = np.where(gaps, np.nan, batch.obs)
        return batch

    def _report(self, at: int, tally: _LookupTally) -> None:
        """Judge what the lookups of a table matched, once all of it has been read."""
        if tally.counter:
            self._matched[self.sources[at].name] = tally.counter.close()
        for name, count in tally.lacking.items():
            if count:
                lookup = self._lookups[at][name]
                self.reading.warn(
                    f"{count:,} cases are left out, as the {lookup.what} have nothing for them: "
                    f"{lookup.why_none()}"
                )

    def sample_series(self, judge: Judge) -> None:
        self._judges = dict.fromkeys(range(len(self.sources)), judge)
        if self._whole is not None:  # The cases have been read already.
            for at, source in enumerate(self.sources):
                sample = RowSample(source)
                sample.add(source.whole())
                self._judge(at, sample)

    def _judge(self, at: int, sample: RowSample) -> None:
        judge = self._judges.pop(at)
        for system, series in sample.series():
            judge(system, series)

    def _note_matches(self) -> None:
        """Note what was matched: once if the tables agree, and otherwise for each table."""
        alike = len(set(map(str, self._matched.values()))) == 1
        for name, matched in self._matched.items():
            self.reading.note(str(matched) if alike else f"{name}: {matched}")

    def _share_levels(self, parts: list[Batch]) -> None:
        """Give every table of quantiles a column for each level that any has."""
        if not self.roles.quantile:
            return
        self.levels = sorted({n for s in self.sources if s.roles.quantile for n in s.items})
        if self.roles.level is not None:  # A point score takes one level, or a plain forecast.
            return
        for at, source in enumerate(self.sources):
            if not source.roles.quantile:
                raise ValueError(f"{source.table.name} has no column {self.roles.quantile!r}.")
            if source.items != self.levels:
                padded = {}
                for name, values in parts[at].forecasts.items():
                    padded[name] = np.full((len(values), len(self.levels)), np.nan)
                    padded[name][:, np.searchsorted(self.levels, source.items)] = values
                parts[at] = dataclasses.replace(parts[at], forecasts=padded)

    def _merged(self, batches: list[Batch]) -> Batch:
        parts = identify_cases(self.sources, [lookups[OBS] for lookups in self._lookups], batches)
        whole = merge_tables(parts, self.roles.by, each_once=self.roles.own_cases)
        if self.roles.ordered:
            for name in self.roles.time:  # Only a case that some system lacks can have no time.
                column = whole.labels[name].fill_null(strategy="forward")
                whole.labels[name] = column.fill_null(strategy="backward")
        return whole


def _combined_times(columns: Sequence[Labels]) -> tuple[Integers, list[Labels]]:
    """Number the times in rising order. Also return each time's label in each of its columns."""
    if len(columns) > 1:
        return combine(columns)
    values, codes = columns[0]
    return codes, [Labels(values, np.arange(len(values)))]


def _case_columns(source: ForecastTable, keys: Sequence[JoinKey]) -> list[str]:
    """Return the columns, such as the lead, that tell apart forecasts of the same observation."""
    matched = {name for key in keys for name in key.forecast.columns if name != key.forecast.lead}
    lead_columns = [source.lead] if source.lead else source.issue.columns if source.issue else ()
    named = unique_names([*lead_columns, *source.roles.keys, *source.roles.by])
    return [name for name in named if name in source.columns and name not in matched]


def _require_derived_labels(
    sources: Sequence[ForecastTable], roles: Roles, obs_columns: Sequence[str]
) -> None:
    """Raise an error for a label such as "month" that no table either has or can work out."""
    columns = [*obs_columns, *(name for source in sources for name in source.table.columns)]
    known = [*columns, *(name for source in sources for name in source.derived.names)]
    for name in (*roles.by, *(condition.column for condition in roles.where)):
        if names.folded(name) in DERIVED_LABELS and not names.matching(name, known):
            needs = "a time of issue and a valid time" if names.folded(name) == "lead" else "a time"
            raise ValueError(
                f"{sources[0].table.name} has no column {name!r}, nor {needs} from which to work "
                f"it out.\nIt has {names.listing(unique_names(columns))}."
            )
