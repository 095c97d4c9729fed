"""Opening a study: from its options to paired cases and the score that they get.

`open_study` gives an `OpenStudy`. An analysis then runs reductions over it, each of which sums the
cases a chunk at a time. While they are summed, cases carry "raw" labels: text as a table spells it,
positions along a grid's dimensions, or bits that say which areas (named subsets of the cases) they
are in. Only the merged totals get the labels that users see, from `regrouped` and `in_time_order`.
A "key" of the totals is one such label, such as the lead, for all their rows.
"""

from __future__ import annotations

import contextlib
import dataclasses
import functools
import os
import sys
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from tailscore._analysis.results.layout import AREA
from tailscore._base.arrays import Integers
from tailscore._base.config import get_num_threads, set_num_threads
from tailscore._base.options import OptionError, option
from tailscore._data.files.grids.opened import OpenGrids
from tailscore._data.join.paired import AllCases, Chunk, PairedCases, dates_of
from tailscore._data.join.request import Inputs
from tailscore._data.join.sources import pair_up
from tailscore._scoring.engine.cases import Cases
from tailscore._scoring.groups.labels import Labels, combine
from tailscore._scoring.groups.totals import Groups, Totals
from tailscore._scoring.inputs.cases import check_averaged, checked_cases
from tailscore._scoring.inputs.units import stated_units
from tailscore._scoring.scores.base import Score
from tailscore._scoring.scores.distribution import Censored
from tailscore._scoring.scores.quantiles import RaggedQuantileCRPS
from tailscore._study import splits
from tailscore._study.areas import Areas
from tailscore._study.converting import ConvertedInputs
from tailscore._study.executor import cluster, passes
from tailscore._study.executor.reductions import ChunkCases, ChunkKey, Reduction
from tailscore._study.files import Files
from tailscore._study.listener import Listener
from tailscore._study.number_checks import check_numbers
from tailscore._study.options import Options
from tailscore._study.output import check_output
from tailscore._study.rescaling import SCALE
from tailscore._study.roles import checked_roles, reading_of, with_columns_of_frames
from tailscore._study.shares import PercentileCheck
from tailscore._study.spellings import with_level_weights

MAX_GROUPS = 1_000_000
MAX_RECORDS = 5_000_000


class ScoreArguments(NamedTuple):
    """What is scored in a chunk, as the arguments of `compare`."""

    score: Score
    systems: dict[str, Any]
    obs: Any
    weights: Any


@dataclass(frozen=True)
class OpenStudy:
    """A study whose files are open, and whose forecasts have been matched to observations."""

    options: Options
    listener: Listener
    files: Files
    paired: PairedCases
    # The score for a chunk of the cases, whose thresholds may be its own. See `example`.
    score_of: Callable[[Chunk | None], Score]
    areas: Areas
    # Reductions that only warn, and that are run beside those of the next pass.
    checks: list[Reduction] = dataclasses.field(default_factory=list)

    @cached_property
    def example(self) -> Score:
        """The score as it is known before any case is read, for its settings and region names.

        Thresholds that vary from case to case are only placeholders in it.
        """
        return self.score_of(None)

    @property
    def units(self) -> str:
        """The units of what is scored, or "" if they are not stated or it has been rescaled."""
        if self.options.rescaling:
            return ""
        if self.options.units or self.files.column(self.options.obs):  # The latter means a table.
            return self.options.units or ""
        return stated_units(self.files.variable(self.options.obs))

    @property
    def regions(self) -> list[str]:
        return ["total", *(self.example._names or ())]

    @property
    def system_names(self) -> tuple[str, ...]:
        return tuple(self.paired.system_names)

    def all_cases(self) -> tuple[Score, AllCases]:
        """Every case at once, and their score. Only analyses that have no totals need this."""
        cases, chunk = self.paired.all_cases(), self.paired.whole()
        self.check_groups(cases.group_count, len(cases.systems))
        if self.areas:
            cases, chunk = self.areas.repeated(cases, chunk)
        score, systems, obs, weights = self.arguments(chunk)
        return score, dataclasses.replace(cases, systems=systems, obs=obs, weights=weights)

    def run(self, *reductions: Reduction) -> list[Any]:
        """Read the cases once, and return the result of each reduction."""
        return passes.run([(self, reductions)])[0]

    def __getstate__(self) -> dict[str, Any]:
        """A worker of a cluster needs neither the open files nor what is cached."""
        return {f.name: getattr(self, f.name) for f in dataclasses.fields(self)} | {"files": None}

    def chunks(self) -> Iterator[Chunk]:
        return self.paired.chunks()

    def arguments(self, chunk: Chunk) -> ScoreArguments:
        """What is scored in a chunk. Every analysis gets its numbers through this method."""
        forecasts, obs = chunk.forecasts, chunk.obs
        if rescaling := self.options.rescaling:
            obs = rescaling.of(obs, chunk, "an observation")
            forecasts = {
                name: rescaling.of(values, chunk, repr(name)) for name, values in forecasts.items()
            }
        return ScoreArguments(self.score_of(chunk), self.systems(forecasts), obs, chunk.weights)

    def cases_of(self, chunk: Chunk, labels: Sequence[str], first_row: int) -> ChunkCases:
        """A chunk as reductions see it. It has `first_row` rows of its table before it."""
        score, systems, obs, weights = self.arguments(chunk)
        forecasts = [
            score._forecast(f"the forecast {name!r}", values) for name, values in systems.items()
        ]
        cases = checked_cases(score._region_set.with_total, forecasts, obs, weights=weights)
        as_key = functools.partial(ChunkKey.of, of_rows=self.paired.kind == "table")
        groups = [*map(as_key, self.group_keys(chunk, cases))]
        times = [*map(as_key, self.paired.times_in(chunk, cases, first_row))]
        check_averaged(cases, {axis for key in (*groups, *times) for axis in key.axes})
        other_keys = map(as_key, self.paired.labels_in(chunk, cases, labels))
        keys = dict(zip(labels, other_keys, strict=True))
        start = (first_row,) * len(cases.shape)
        return ChunkCases(tuple(systems), cases, groups, times, keys, start)

    @property
    def group_names(self) -> tuple[str, ...]:
        """The name of each of the `group_keys`."""
        names = tuple(self.paired.group_names)
        return (AREA, *names) if self.areas else names

    def group_keys(self, chunk: Chunk, cases: Cases) -> list[Labels]:
        """The raw labels by which a chunk's cases are grouped. Their codes are numpy arrays."""
        keys = self.paired.labels_in(chunk, cases, self.paired.group_names)
        return [self.areas.key(chunk, cases), *keys] if self.areas else keys

    def regrouped(self, totals: Totals) -> Totals:
        """Give merged totals the groups that users see, in place of their `group_keys`.

        Those must be the first keys, and any others are left alone. Rows may be added together,
        repeated or dropped, but how depends on nothing except their labels.
        """
        for at, name in enumerate(self.paired.group_names, start=1 if self.areas else 0):
            labels = self.paired.as_group(name, totals.groups.key(at), totals.counts_by(at))
            totals = totals.relabelled({at: labels})
        if not totals.n.shape[-1]:
            raise ValueError(f"every label in {option('by')} is missing")
        if self.areas:
            totals = self.areas.totals(totals)
            for name in self.areas.empty(totals):
                self.listener.warn(f"no case is in the area {name!r}.")
        return totals

    def in_time_order(
        self, totals: Totals, *, grouped: bool = True, dated: bool = True
    ) -> tuple[Totals, Sequence[Labels] | None]:
        """Give merged totals one key of rising times, in place of the raw keys of the time.

        Those must follow the groups, or come first if the totals are not `grouped`. A table's times
        are numbered, so also return the calendar: the label of each number in each time column.
        With `dated`, a table's dates, if it has any, replace the numbers, and the calendar is None.
        """
        first = len(self.group_names) if grouped else 0
        places = range(first, first + max(len(self.paired.time_names), 1))
        time, calendar = self.paired.as_time([totals.groups.key(at) for at in places])
        if dated and (dates := dates_of(time.codes, calendar)):
            time, calendar = dates, None
        # None removes a key, so the several columns of the time give way to one.
        return totals.relabelled(dict.fromkeys(places) | {first: time}), calendar

    def relabelled(
        self,
        keys: Sequence[Labels],
        counts: Any = None,
        *,
        grouped: bool = True,
        dated: bool = True,
    ) -> tuple[Integers, list[Labels], Sequence[Labels] | None]:
        """As `regrouped` and `in_time_order`, for things that cannot be added up, such as cases.

        `keys` holds the raw groups and times of each thing, and `counts` its number of cases.
        Return the positions of the things, some perhaps repeated or left out; their final keys; and
        the calendar.
        """
        rows, distinct = combine(keys)
        # Relabel empty totals that have a row for each distinct combination of raw labels. The
        # row's number is one more key, which stops rows from being added and shows their source.
        numbers, cases = (
            np.arange(len(distinct[0].codes)),
            np.bincount(rows, counts).astype(np.int64),
        )
        block = dict(enumerate([*distinct, Labels(numbers, numbers)]))
        totals = Totals(np.empty((0, len(numbers))), cases, Groups([block]))
        totals, calendar = self.in_time_order(totals, grouped=grouped, dated=dated)
        *final, source = (self.regrouped(totals) if grouped else totals).groups.labels()
        # The final rows that came from one row are listed together, and each thing gets them all.
        # `copies` counts those of each row: 0 if it was dropped, and several if it is in several
        # areas. `shift` leads from a place in the result to the matching place in the listing.
        listing, copies = (
            np.argsort(source.codes),
            np.bincount(source.codes, minlength=len(numbers)),
        )
        things = np.repeat(np.arange(len(rows)), copies[rows])
        shift = np.cumsum(copies)[rows] - np.cumsum(copies[rows])
        chosen = listing[np.arange(len(things)) + shift[things]]
        return things, [key.take(chosen) for key in final], calendar

    def unlabelled(self, before: float, after: float) -> int:
        """How many cases had no group, given their number before and after `regrouped`.

        With areas the two numbers cannot tell, since a case may be in several areas or in none.
        """
        return 0 if self.areas else int(before - after)

    def check_groups(self, count: int, systems: int) -> None:
        """Refuse more groups, or more records, than a result can hold."""
        check_group_count(count)
        if count * (per_group := systems * len(self.regions)) > MAX_RECORDS:
            raise ValueError(
                f"{count:,} groups with {per_group:,} records each, for the systems and regions, "
                f"pass the limit of {MAX_RECORDS:,} records. Use fewer of {option('by')}, "
                f"{option('split')} or {option('forecast')}."
            )

    def systems(self, forecasts: dict[str, Any]) -> dict[str, Any]:
        """The forecasts as the score takes them, with distributions made from their parameters."""
        given = self.paired.roles.forecasts
        families = {forecast.name: forecast.family for forecast in given}
        systems = dict(forecasts)
        for name, values in forecasts.items():
            # The systems of a long table are not named in the options, and share one forecast.
            if family := families.get(name, given[0].family):
                systems[name] = family(self.paired.split_items(values))
                if bounds := self.options.censor:
                    systems[name] = Censored(systems[name], lower=bounds[0], upper=bounds[1])
            elif items := self.example._items:  # members, quantiles or CDF values
                systems[name] = self.paired.with_items_along(values, items.dim)
        return systems


def check_group_count(count: int) -> None:
    if count > MAX_GROUPS:
        raise ValueError(
            f"{option('by')} makes more than {MAX_GROUPS:,} groups, which is the limit. "
            f"For a score for each case, use `tailscore score {option('output')}`."
        )


def require_cases(count: int) -> None:
    """Refuse a result for which the systems had no case in common."""
    if not count:
        raise ValueError(
            "no case has an observation and a forecast from every system. `tailscore score`, or "
            "`Study.means` in Python, shows how many each has."
        )


@contextlib.contextmanager
def open_study(
    options: Options,
    listener: Listener,
    opened: OpenGrids | None = None,
    *,
    outputs: Sequence[str | None] = (),
    all_labels: bool = False,
    ordered: bool = False,
    needs_time: bool = False,
    own_cases: bool = False,
    percentiles: splits.Percentiles = splits.percentiles_of,
) -> Iterator[OpenStudy]:
    """Open the files and pair them, after every check that needs no data.

    `outputs` are the files that the caller will write. A history gives its own `percentiles`, and
    the variables of a study share the grids that are `opened`. The flags say what the analysis
    needs:

    - `ordered`: the order of the cases matters, so a time column is looked for.
    - `needs_time`: the cases must have times, and not merely an order.
    - `own_cases`: each system is scored on its own cases, and not on those that all have.
    - `all_labels`: the cases keep every label, and are not checked against the score.
    """
    options = with_columns_of_frames(options)
    needs = {"ordered": ordered, "needs_time": needs_time, "own_cases": own_cases}
    needs["score_is_known"] = not all_labels
    roles = dataclasses.replace(checked_roles(options, listener), **needs)  # type: ignore[arg-type]
    distributions, areas = bool(roles.forecasts[0].family), Areas(options.areas)
    reading = reading_of(options, listener)
    thresholds = [point.field for split in options.splits for point in split.ends if point.field]
    fields = [*thresholds, *filter(None, [options.scale]), *areas.fields]
    files = Files(roles, fields, reading, options.threads, options.data, opened)
    with listener.being_strict(options.strict), _using_threads(options.threads), files:
        files.enter_context(cluster.connected(options.scheduler))
        files.gather(options.files, or_standard_input=listener.has_standard_input)
        files.member = options.member
        for output in filter(None, outputs):
            check_output(output, files.paths)
        listener.stage("Reading", files.streamed_size)
        files.refuse_comparisons_of_values([*roles.where, *areas.conditions])
        labels = [*options.split_by, *areas.labels, *files.labels_beside(fields)]
        inputs: Inputs = files
        roles = files.roles_by_path()
        if options.units:
            values = [
                *(field for forecast in roles.forecasts for field in forecast.fields),
                roles.obs,
            ]
            inputs = ConvertedInputs(
                files, [*values, *thresholds], roles.obs, options.units, listener.note
            )

        # Pair the forecasts with the observations, and check that they belong together.
        paired = pair_up(inputs, roles, reading, labels)
        if roles.keys and not (paired.roles.is_long or paired.joins_tables):
            raise OptionError(
                f"{option('key')} is for joining tables, and for long tables, which have "
                f"{option('system')}, {option('member')} or {option('quantile')}."
            )
        cluster.check_cluster(files.stamps, listener.note)
        if files.has_grids:
            files.enter_context(listener.following_dask())
        if paired.is_one_table:
            files.warn_of_pooled_systems(paired.roles)
        for note in paired.described.notes_on_leads(paired.group_names):
            listener.note(note)
        check_numbers(paired, options.censor, options.score.level)

        # Find what else each case needs: its areas, its scale and its thresholds.
        areas.look_up(paired, inputs)
        if options.scale:
            paired.look_up(SCALE, inputs, options.scale, "scales")
        if rescaling := options.rescaling:
            of_regions = " Regions are named in the original units." * bool(options.splits)
            listener.note(f"What is scored is {rescaling}.{of_regions}")
        checks = _checks_of_percentiles(options, paired)
        regions = splits.regions_of(
            options.splits, options.split_by, options.names, rescaling, paired, inputs, percentiles
        )
        listener.stage("Scoring", None if paired.roles.is_long else files.streamed_size)

        def score_of(chunk: Chunk | None) -> Score:
            if paired.ragged:
                score: Score = RaggedQuantileCRPS(paired.levels, regions=regions(chunk))
            else:
                score = options.score.build(regions(chunk), paired.levels, distributions)
            return with_level_weights(score, options.level_weights)

        study = OpenStudy(options, listener, files, paired, score_of, areas, checks)
        _check_item_counts(study)
        study.check_groups(paired.group_count, len(paired.roles.forecasts))
        yield study
        listener.catch_up()


@contextlib.contextmanager
def _using_threads(count: int | None) -> Iterator[None]:
    """Use `count` threads within the context, or leave the setting alone if it is None.

    polars reads its setting only once, when it is first imported, so that one is not undone.
    """
    if count is None:
        yield
        return
    before = get_num_threads()
    set_num_threads(count)
    if "polars" not in sys.modules:
        os.environ["POLARS_MAX_THREADS"] = str(count)
    try:
        yield
    finally:
        set_num_threads(before)


def _checks_of_percentiles(options: Options, paired: PairedCases) -> list[Reduction]:
    """Return the check that regions set by percentiles hold about the expected share of cases.

    A history (which `needs_time`) is not checked, since one day need not have the tails of the
    stored climate.
    """
    roles, pooled = paired.roles, not options.split_by
    points = (point for split in options.splits for point in split.ends)
    if roles.needs_time or not any(point.is_percentile for point in points):
        return []
    places = paired.place_names if pooled else ()
    paired.require_labels(places)
    compared = not roles.own_cases and options.cases != "pairwise"
    return [PercentileCheck(options.splits, pooled, compared, places)]


def _check_item_counts(study: OpenStudy) -> None:
    """A score that lists its levels or thresholds needs a value of the forecast for each."""
    needed, choice = study.example._items and study.example._items.size, study.options.score
    if not needed or not choice.arguments or study.options.member:
        return
    for name, count in study.paired.item_counts().items():
        if count != needed:
            raise ValueError(
                f"{option('score', str(choice))} needs {needed} values for each case, but "
                f"{name!r} has {count}."
            )
