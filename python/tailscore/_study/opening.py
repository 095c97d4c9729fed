"""Opening a study: from its options to paired cases and the score that they get."""

from __future__ import annotations

import contextlib
import dataclasses
import os
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

from tailscore._base.config import set_num_threads
from tailscore._base.options import OptionError, only_on_the_command, option
from tailscore._data.files import paths
from tailscore._data.files.spelled.resolving import first_source, split_name
from tailscore._data.join.paired import AllCases, Chunk, PairedCases
from tailscore._data.join.request import ForecastFields, Roles
from tailscore._data.join.sources import pair_up
from tailscore._data.parsing.conditions import merge_ranges
from tailscore._data.parsing.fields import is_call
from tailscore._data.parsing.reading import Reading
from tailscore._scoring.engine.cases import Cases
from tailscore._scoring.groups.labels import Labels
from tailscore._scoring.groups.totals import Totals
from tailscore._scoring.inputs.cases import check_averaged, checked_cases
from tailscore._scoring.scores.base import Score
from tailscore._scoring.scores.distribution import Censored
from tailscore._scoring.scores.quantiles import RaggedQuantileCRPS
from tailscore._study import splits
from tailscore._study.distributions import BadDistribution, DistributionCall
from tailscore._study.executor import passes
from tailscore._study.executor.reductions import ChunkCases, ChunkKey, Reduction
from tailscore._study.files import Files, check_output
from tailscore._study.listener import Listener
from tailscore._study.options import Options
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
    # Reductions that only warn, and that are run beside those of the next pass.
    checks: list[Reduction] = dataclasses.field(default_factory=list)

    @cached_property
    def example(self) -> Score:
        """The score as it is known before any case is read, perhaps without its thresholds."""
        return self.score_of(None)

    @cached_property
    def score(self) -> Score:
        """The score for all the cases at once."""
        return self.arguments(self.paired.whole()).score

    @property
    def regions(self) -> list[str]:
        return ["total", *(self.example._names or ())]

    @cached_property
    def all_cases(self) -> AllCases:
        """Every case at once, with the forecasts in the form that the score takes."""
        cases = self.paired.all_cases()
        self.check_groups(cases.group_count, len(cases.systems))
        _, systems, obs, weights = self.arguments(self.paired.whole())
        return dataclasses.replace(cases, systems=systems, obs=obs, weights=weights)

    def run(self, *reductions: Reduction) -> list[Any]:
        """Read the cases once, and return the result of each reduction."""
        return passes.run([(self, reductions)])[0]

    def arguments(self, chunk: Chunk) -> ScoreArguments:
        """What is scored in a chunk. Every analysis gets its numbers through this method."""
        systems = self._systems(chunk.forecasts)
        return ScoreArguments(self.score_of(chunk), systems, chunk.obs, chunk.weights)

    def cases_of(self, chunk: Chunk, labels: Sequence[str], first_row: int) -> ChunkCases:
        """A chunk as reductions see it. It has `first_row` rows of its table before it."""
        score, systems, obs, weights = self.arguments(chunk)
        given = [score._forecast(f"the forecast {name!r}", own) for name, own in systems.items()]
        cases = checked_cases(score._region_set.with_total, given, obs, weights=weights)
        groups = [*map(ChunkKey.of, self.group_keys(chunk, cases))]
        times = [*map(ChunkKey.of, self.paired.times_in(chunk, cases, first_row))]
        check_averaged(cases, {axis for key in (*groups, *times) for axis in key.axes})
        more = zip(labels, self.paired.labels_in(chunk, cases, labels), strict=True)
        keys = {name: ChunkKey.of(key) for name, key in more}
        start = (first_row,) * len(cases.shape)
        return ChunkCases(tuple(systems), cases, groups, times, keys, start)

    @property
    def group_names(self) -> tuple[str, ...]:
        """The name of each of the `group_keys`."""
        return tuple(self.paired.group_names)

    def group_keys(self, chunk: Chunk, cases: Cases) -> list[Labels]:
        """The raw labels by which a chunk's cases are grouped. Their codes are numpy arrays."""
        return self.paired.labels_in(chunk, cases, self.paired.group_names)

    def regrouped(self, totals: Totals) -> Totals:
        """Give merged totals the groups that users see, in place of their `group_keys`.

        Those must be the first keys, and any others are left alone. Rows may be added together,
        repeated or dropped, but how depends on nothing except their labels.
        """
        for at, name in enumerate(self.paired.group_names):
            labels = self.paired.as_group(name, totals.groups.key(at), totals.counts_by(at))
            totals = totals.relabelled({at: labels})
        if not totals.n.shape[-1]:
            raise ValueError(f"every label in {option('by')} is missing")
        return totals

    def in_time_order(self, totals: Totals) -> tuple[Totals, Sequence[Labels] | None]:
        """Give merged totals one key of rising times, in place of the raw keys after the groups.

        Also return what those times stand for, as `AllCases.calendar` describes.
        """
        first = len(self.group_names)
        places = range(first, first + max(len(self.paired.time_names), 1))
        time, calendar = self.paired.as_time([totals.groups.key(at) for at in places])
        return totals.relabelled(dict.fromkeys(places) | {first: time}), calendar

    def check_groups(self, count: int, systems: int) -> None:
        """Refuse more groups, or more records, than a result can hold."""
        check_group_count(count)
        if count * (each := systems * len(self.regions)) > MAX_RECORDS:
            raise ValueError(
                f"{count:,} groups with {each:,} records each, for the systems and regions, pass "
                f"the limit of {MAX_RECORDS:,} records. Use fewer of {option('by')}, "
                f"{option('split')} or {option('forecast')}."
            )

    def _systems(self, forecasts: dict[str, Any]) -> dict[str, Any]:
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
            elif items := self.example._items:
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
            "no case has an observation and a forecast from every system."
            + only_on_the_command(" `tailscore score` shows how many each has.")
        )


@contextlib.contextmanager
def open_study(
    options: Options,
    listener: Listener,
    outputs: Sequence[str | None] = (),
    *,
    ordered: bool = False,
    needs_time: bool = False,
    own_cases: bool = False,
    percentiles: splits.Percentiles = splits.percentiles_of,
) -> Iterator[OpenStudy]:
    """Open the files and pair them, after every check that needs no data.

    `outputs` are the files that the caller will write. `ordered`, `needs_time` and `own_cases` say
    what its analysis needs of the cases; see `Roles`. A history gives its own `percentiles`.
    """
    roles = dataclasses.replace(
        _roles(options, listener), ordered=ordered, needs_time=needs_time, own_cases=own_cases
    )
    distributions = bool(roles.forecasts[0].family)
    options.score.build(None, [0.5] if roles.quantile else None, distributions)
    splits.check_splits(options.splits, options.split_by)
    if threads := options.threads:
        set_num_threads(threads)
        os.environ["POLARS_MAX_THREADS"] = str(threads)

    reading = _reading(options, listener)
    fields = [point.field for split in options.splits for point in split.ends]
    with listener.being_strict(options.strict), Files(roles, fields, reading, threads) as files:
        files.gather(options.files)
        files.member = options.member
        for output in filter(None, outputs):
            check_output(output, files.paths)
        listener.stage("Reading", files.streamed_size)
        files.refuse_comparisons_of_values(roles.where)
        labels = [*options.split_by, *files.labels_beside(fields)]
        paired = pair_up(files, files.roles_by_path(), reading, labels)
        if roles.keys and not (paired.roles.is_long or paired.joins_tables):
            raise OptionError(
                f"{option('key')} is for joining tables, and for long tables, which have "
                f"{option('system')}, {option('member')} or {option('quantile')}."
            )
        if files.has_grids:
            files.enter_context(listener.following_dask())
        if paired.is_one_table:
            files.warn_of_pooled_systems(paired.roles)
        regions = splits.regions_of(options.splits, options.split_by, paired, files, percentiles)
        listener.stage("Scoring", None if paired.roles.is_long else files.streamed_size)

        def score_of(chunk: Chunk | None) -> Score:
            if paired.ragged:
                score: Score = RaggedQuantileCRPS(paired.levels, regions=regions(chunk))
            else:
                score = options.score.build(regions(chunk), paired.levels, distributions)
            return with_level_weights(score, options.level_weights)

        study = OpenStudy(options, listener, files, paired, score_of)
        _check_item_counts(study)
        study.check_groups(paired.group_count, len(paired.roles.forecasts))
        yield study
    listener.finish()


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


def _reading(options: Options, listener: Listener) -> Reading:
    shared = (field.name for field in dataclasses.fields(Reading) if hasattr(options, field.name))
    return Reading(
        listener.warn,
        listener.note,
        advance=listener.advance,
        skip_lines=options.skip_line,
        **{name: getattr(options, name) for name in shared},
    )


def _as_column(forecast: ForecastFields, options: Options, listener: Listener) -> ForecastFields:
    """Read a name such as gamma(a,b) as a column, and not as a distribution, if it is one."""
    family = forecast.family
    if not isinstance(family, DistributionCall | BadDistribution):
        return forecast
    column = ForecastFields(forecast.name, (family.written,))
    exists = _is_column(column, options)
    if exists:
        return column
    # Where that cannot be told yet, only the CRPS can mean a distribution.
    if str(options.score) != "crps" and (exists is None or "," not in family.written):
        crps = option("score", "crps")
        listener.note(f"{family.written} is taken for a column; a distribution needs {crps}.")
        return column
    if isinstance(family, BadDistribution):
        family()
    return forecast


def _is_column(column: ForecastFields, options: Options) -> bool | None:
    """Look for a column in the headers. Return None for grids, and for input that is read once."""
    (field,) = column.fields
    is_bare = not split_name(field)[0]
    patterns = options.files if is_bare else ()
    if is_bare and not patterns:
        return False if split_name(first_source(options.obs))[0] else None
    if "-" in patterns or any(path.is_fifo() for path in paths.expand(patterns)):
        return None
    obs = options.obs if is_bare else field
    with Files(Roles(obs, (column,)), (), _reading(options, Listener()), None) as files:
        files.gather(patterns)
        return files.exists(field) if files.has_shared_table or not is_bare else None


def _roles(options: Options, listener: Listener) -> Roles:
    """What pairing needs to know of the options."""
    choice = options.score
    forecasts = tuple(_as_column(forecast, options, listener) for forecast in options.forecasts)
    # The members of mean(x) are reduced as the field is read, and never reach the score.
    summarised = not choice.takes_several and any(is_call(f.fields[0]) for f in forecasts)
    if options.deaccumulate and any(
        is_call(f.fields[0]) and re.search(r"(quantile|hypot)\(", f.fields[0]) for f in forecasts
    ):
        raise OptionError(
            f"{option('deaccumulate')} takes differences, and the difference of two quantiles or "
            "speeds is not the quantile or speed of the difference."
        )
    roles = Roles(
        obs=options.obs,
        forecasts=forecasts,
        weights=options.weights,
        time=options.time,
        by=options.by,
        where=merge_ranges(condition for listed in options.where for condition in listed),
        system=options.system,
        member=None if summarised else options.member,
        quantile=options.quantile,
        keys=options.key,
        lead=options.lead,
        rename=options.rename,
        at=options.at,
        deaccumulate=options.deaccumulate,
        items=choice.example()._items if choice.arguments else None,
        several=choice.takes_several,
        needs_series=options.potential,
        level=choice.level if options.quantile else None,
    )
    _refuse_conflicts(options, roles)
    return roles


def _refuse_conflicts(options: Options, roles: Roles) -> None:
    names = [forecast.name for forecast in roles.forecasts]
    is_distribution = [bool(forecast.family) for forecast in roles.forecasts]
    member, quantile, crps = option("member"), option("quantile"), option("score", "crps")
    if len(set(names)) < len(names):
        named = option("forecast", "NAME=COLUMN")
        raise OptionError(f"two forecasts have the same name. Name them as in {named}.")
    if roles.member and roles.quantile:
        raise OptionError(f"give {member} or {quantile}, not both.")
    if roles.member and not roles.several:
        raise OptionError(f"an ensemble ({member}) needs {crps}.")
    if roles.quantile and not roles.several and roles.level is None:
        raise OptionError(f"quantiles ({quantile}) need {crps}, quantile:LEVEL or absolute-error.")
    if any(is_distribution) and (not all(is_distribution) or roles.member or roles.quantile):
        raise OptionError("distributions cannot be mixed with forecasts of other kinds.")
    if options.censor and not any(is_distribution):
        example = option("forecast", "normal(mu,sd)")
        raise OptionError(f"{option('censor')} is for distributions, such as {example}.")
    if options.potential and (
        options.score.name != "crps" or roles.quantile or any(is_distribution)
    ):
        raise OptionError(
            f"{option('potential', True)} is for single runs and ensembles, with {crps}."
        )
    if roles.system and options.system_from:
        raise OptionError(f"give {option('system')} or {option('system_from')}, not both.")
