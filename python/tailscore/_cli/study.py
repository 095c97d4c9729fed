"""From a command's options to its data and its score."""

from __future__ import annotations

import contextlib
import dataclasses
import os
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

import tailscore as ts
from tailscore._base.extras import require
from tailscore._cli import spellings, splits
from tailscore._cli.console import Console
from tailscore._cli.families import Family
from tailscore._cli.inputs import Files
from tailscore._data.join.request import SLOT, ForecastFields, Roles, with_slot_as
from tailscore._data.join.sources import is_rows, pair_up
from tailscore._data.parsing.reading import Reading
from tailscore._scoring.engine.jobs import BadCase, BadValue
from tailscore._scoring.scores.quantiles import RaggedQuantileCRPS

if TYPE_CHECKING:
    from tailscore._data.join.batch import Batch
    from tailscore._data.join.grids import Grids
    from tailscore._data.join.tables.paired import Tables

MAX_GROUPS = 1_000_000
MAX_RECORDS = 5_000_000
_PICTURES = (".png", ".svg", ".pdf")


@dataclass(frozen=True)
class Study:
    """Exactly one of `tables` and `grids` is there."""

    # For a batch of rows, since its thresholds may vary by case.
    score_of: Callable[[Batch | None], ts.Score]
    roles: Roles
    tables: Tables | None
    grids: Grids | None
    files: Files

    @cached_property
    def example(self) -> ts.Score:
        """The score, though it may lack the thresholds of the rows."""
        return self.score_of(None)

    @cached_property
    def score(self) -> ts.Score:
        """The score for all the cases at once."""
        return self.score_of(self.tables.whole()) if self.tables else self.example

    @property
    def regions(self) -> list[str]:
        return ["total", *(self.example._names or ())]

    def check_groups(self, count: int, systems: int) -> None:
        if count > MAX_GROUPS:
            raise ValueError(
                f"--by makes more than {MAX_GROUPS:,} groups, which is the limit. "
                "For a score for each case, use `tailscore score --output`."
            )
        if count * (each := systems * len(self.regions)) > MAX_RECORDS:
            raise ValueError(
                f"{count:,} groups with {each:,} records each, for the systems and regions, pass "
                f"the limit of {MAX_RECORDS:,} records. Use fewer of --by, --split or --forecast."
            )

    def systems(self, forecasts: dict[str, Any]) -> dict[str, Any]:
        """The forecasts as the score takes them, with distributions made from their parameters."""
        families = {forecast.name: forecast.family for forecast in self.roles.forecasts}
        systems = dict(forecasts)
        for name, values in forecasts.items():
            # The systems of a long table all come from one --forecast.
            if family := families.get(name, self.roles.forecasts[0].family):
                slots = range(values.sizes[SLOT] if self.grids else values.shape[-1])
                systems[name] = family(
                    [values[{SLOT: i} if self.grids else (..., i)] for i in slots]
                )
                if bounds := self.roles.censor:
                    systems[name] = ts.Censored(systems[name], lower=bounds[0], upper=bounds[1])
            elif self.grids and SLOT in values.dims and self.example._items:
                systems[name] = with_slot_as(values, self.example._items.dim)
        return systems


@contextlib.contextmanager
def locating(place: Callable[..., str] | None) -> Iterator[None]:
    """Turns the index in the library's complaint about a value into a file and a line."""
    try:
        yield
    except BadValue as error:
        if not error.index or place is None:
            raise
        subject = re.sub(r"^systems\[(.*)\]$", r"the forecast \1", error.argument)
        system = re.fullmatch(r"the forecast ['\"](.*)['\"]", subject)
        of = system[1] if system else {"obs": "observations"}.get(subject, subject)
        raise ValueError(
            f"{place(error.index[0], of)}: {error.describe(subject, 'it')}."
        ) from error
    except BadCase as error:
        if not error.index or place is None:
            raise
        raise ValueError(f"{place(error.index[0])}: {error.problem}.") from error


@contextlib.contextmanager
def open_study(
    options: dict[str, Any],
    outputs: Sequence[str | None],
    *,
    ordered: bool = False,
    needs_time: bool = False,
    own_cases: bool = False,
    percentiles: splits.Percentiles = splits.percentiles_of,
) -> Iterator[Study]:
    """Checks what can be checked before any file is read, so that a mistake costs no waiting."""
    console: Console = click.get_current_context().obj
    choice: spellings.ScoreChoice = options["choice"]
    roles = dataclasses.replace(
        _roles(options, choice), ordered=ordered, needs_time=needs_time, own_cases=own_cases
    )
    distributions = bool(roles.forecasts[0].family)
    choice.build(None, [0.5] if roles.quantile else None, distributions)
    splits.check_splits(options["splits"], options["split_by"])
    settings = {f.name: options[f.name] for f in dataclasses.fields(Reading) if f.name in options}
    reading = Reading(console.warn, console.note, advance=console.advance, **settings)
    if threads := options["threads"]:
        ts.set_num_threads(threads)
        os.environ["POLARS_MAX_THREADS"] = str(threads)

    fields = [point.field for split in options["splits"] for point in split[:2]]
    with Files(roles, fields, reading, threads) as files:
        files.gather(options["files"])
        for output in filter(None, outputs):
            check_output(output, files.paths)
        streamed = files.has_shared_table and len(files.paths) == len(files.shared)
        size = sum(path.stat().st_size for path in files.paths) if streamed else None
        console.stage("Reading", size)
        labels = [*options["split_by"], *_labels_beside(fields, files)]
        paired: Any = pair_up(files, files.roles_by_path(), reading, labels)
        tables, grids = (paired, None) if is_rows(paired) else (None, paired)
        if roles.keys and not paired.roles.is_long and (grids or paired.sources[0].roles.obs):
            raise click.UsageError(
                "--key is for joining tables, and for long tables, which have --system, --member "
                "or --quantile."
            )
        if grids:
            files.enter_context(console.following_dask())
        if tables:
            files.warn_of_pooled_systems(tables.sources[0].roles)
        regions = splits.regions_of(
            options["splits"], options["split_by"], paired, files, percentiles
        )
        console.stage("Scoring", None if paired.roles.is_long else size)

        def score_of(batch: Batch | None) -> ts.Score:
            if tables and tables.ragged:
                return RaggedQuantileCRPS(paired.levels, regions=regions(batch))
            return choice.build(regions(batch), paired.levels, distributions)

        study = Study(score_of, paired.roles, tables, grids, files)
        _check_counts(study, choice)
        if grids:
            study.check_groups(grids.group_count, len(grids.forecasts))
        yield study
    console.close()


def _labels_beside(thresholds: Sequence[str], files: Files) -> list[str]:
    """Thresholds and weights may go by a label that only the observations have."""
    found = [column for field in thresholds if field and (column := files.column(field))]
    if files.roles.weights and (weights := files.column(files.roles.weights)):
        observed = files.column(files.roles.obs)
        if observed and weights[0] is not observed[0]:
            found.append(weights)
    return [name for table, own in found for name in table.columns if name and name != own]


def _check_counts(study: Study, choice: spellings.ScoreChoice) -> None:
    """A score that lists levels or thresholds needs a value for each."""
    needed = study.example._items and study.example._items.size
    if not needed or not choice.arguments or study.roles.member:
        return
    counts = {forecast.name: len(forecast.fields) for forecast in study.roles.forecasts}
    if study.grids:
        counts = {name: array.sizes[SLOT] for name, array in study.grids.forecasts.items()}
    for name, count in counts.items():
        if count != needed:
            raise ValueError(
                f"--score {choice} needs {needed} values for each case, but {name!r} has {count}."
            )


def check_picture(path: str | None) -> None:
    if path:
        if Path(path).suffix.lower() not in _PICTURES:
            raise ValueError(f"a plot is written as {' or '.join(_PICTURES)}: {path}")
        require("matplotlib", "plot")


def check_output(output: str, inputs: Sequence[Path] = ()) -> None:
    target = Path(output).resolve()
    for path in inputs:
        if target.is_relative_to(path.resolve()) or (target.exists() and target.samefile(path)):
            raise ValueError(f"writing {output} would overwrite the input {path}.")
    if not target.parent.is_dir():
        raise ValueError(f"cannot write {output}: there is no folder {Path(output).parent}.")
    if not os.access(target.parent, os.W_OK):
        raise ValueError(f"cannot write {output}: its folder is read-only.")


def _as_column(forecast: ForecastFields) -> ForecastFields:
    """A column may be called poisson(glm). With a comma, it is taken for a distribution."""
    family = forecast.family
    if not isinstance(family, Family) or "," in family.written:
        return forecast
    console: Console = click.get_current_context().obj
    console.note(f"{family.written} is taken for a column; a distribution needs --score crps.")
    return ForecastFields(forecast.name, (family.written,))


def _roles(options: dict[str, Any], choice: spellings.ScoreChoice) -> Roles:
    given = {f.name: options[f.name] for f in dataclasses.fields(Roles) if f.name in options}
    given.pop("level", None)  # That of --level is a confidence, not a quantile.
    level = choice.level if options["quantile"] else None
    items = choice.example()._items if choice.arguments else None
    several = choice.takes_several
    if str(choice) != "crps":
        given["forecasts"] = tuple(map(_as_column, given["forecasts"]))
    roles = Roles(**given, items=items, several=several, level=level)
    names = [forecast.name for forecast in roles.forecasts]
    families = {bool(forecast.family) for forecast in roles.forecasts}
    mistakes = {
        "two forecasts have the same name. Name them as in --forecast NAME=COLUMN.": (
            len(set(names)) < len(names)
        ),
        "give --member or --quantile, not both.": roles.member and roles.quantile,
        "an ensemble (--member) needs --score crps.": roles.member and not roles.several,
        "quantiles (--quantile) need --score crps, quantile:LEVEL or absolute-error.": (
            roles.quantile and not roles.several and level is None
        ),
        "distributions cannot be mixed with forecasts of other kinds.": (
            True in families and (False in families or roles.member or roles.quantile)
        ),
        "--censor is for distributions, such as --forecast 'normal(mu,sd)'.": (
            roles.censor and True not in families
        ),
        "give --system or --system-from, not both.": roles.system and options["system_from"],
    }
    for message, made in mistakes.items():
        if made:
            raise click.UsageError(message)
    return roles
