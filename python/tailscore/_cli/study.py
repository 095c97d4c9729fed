"""From a command's options to its data and its score."""

from __future__ import annotations

import contextlib
import dataclasses
import os
import re
import shutil
import sys
import tempfile
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

import tailscore as ts
from tailscore._base.extras import require
from tailscore._cli import spellings
from tailscore._cli.console import Console
from tailscore._engine.jobs import BadValue
from tailscore._files import paths
from tailscore._pairing.request import SLOT, Roles
from tailscore._parsing.reading import Reading

if TYPE_CHECKING:
    from tailscore._pairing.grids import Grids
    from tailscore._pairing.tables import Tables

MAX_GROUPS = 1_000_000
MAX_RECORDS = 5_000_000


@dataclass(frozen=True)
class Study:
    """Exactly one of `tables` and `grids` is there."""

    score: ts.Score
    roles: Roles
    tables: Tables | None
    grids: Grids | None

    @property
    def regions(self) -> list[str]:
        regions = self.score.regions
        return ["total", *(regions.names if isinstance(regions, ts.Partition) else ())]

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
                loc, scale = (values[{SLOT: i} if self.grids else (..., i)] for i in (0, 1))
                systems[name] = {"normal": ts.Normal, "logistic": ts.Logistic}[family](loc, scale)
                if bounds := self.roles.censor:
                    systems[name] = ts.Censored(systems[name], lower=bounds[0], upper=bounds[1])
            elif self.grids and SLOT in values.dims and self.score._items:
                dim = self.score._items.dim
                systems[name] = values.drop_vars(dim, errors="ignore").rename({SLOT: dim})
        return systems


@contextlib.contextmanager
def locating(place: Callable[[int], str] | None) -> Iterator[None]:
    """Turns the index in the library's complaint about a value into a file and a line."""
    try:
        yield
    except BadValue as error:
        if not error.index or place is None:
            raise
        subject = re.sub(r"^systems\[(.*)\]$", r"the forecast \1", error.argument)
        raise ValueError(f"{place(error.index[0])}: {error.describe(subject, 'it')}.") from error


@contextlib.contextmanager
def open_study(
    options: dict[str, Any], outputs: Sequence[str | None], *, ordered: bool = False
) -> Iterator[Study]:
    """Checks what can be checked before any file is read, so that a mistake costs no waiting."""
    console: Console = click.get_current_context().obj
    choice: spellings.ScoreChoice = options["choice"]
    roles = _roles(options, choice, ordered)
    distributions = bool(roles.forecasts[0].family)
    choice.build(None, [0.5] if roles.quantile else None, distributions)
    spellings.check_splits(options["splits"])
    settings = {f.name: options[f.name] for f in dataclasses.fields(Reading) if f.name in options}
    reading = Reading(console.warn, console.note, advance=console.advance, **settings)
    if threads := options["threads"]:
        ts.set_num_threads(threads)
        os.environ["POLARS_MAX_THREADS"] = str(threads)

    with contextlib.ExitStack() as stack:
        files = _gather(options["files"], roles, stack)
        kinds = {paths.kind(path) for path in files.values()}
        gridded = not files or bool(kinds & paths.GRID_KINDS)
        inputs = [*files.values(), *(_named_files(roles) if gridded else ())]
        for output in filter(None, outputs):
            check_output(output, inputs)
        tables = grids = None
        size = sum(path.stat().st_size for path in files.values())
        console.stage("Reading", None if gridded else size)
        if gridded:
            grids = _open_grids(list(files.values()), roles, reading, threads, stack)
        else:
            require("polars", "files")
            from tailscore._files.tables.files import TableFiles
            from tailscore._pairing.tables import Tables

            tables = Tables(TableFiles(files, roles.named, reading), roles, reading)
        source = tables or grids
        assert source is not None
        regions = spellings.build_partition(options["splits"], source.observations, console.note)
        console.stage("Scoring", None if gridded or roles.is_long else size)
        score = choice.build(regions, source.levels, distributions)
        study = Study(score, source.roles, tables, grids)
        _check_counts(study, choice)
        if grids:
            study.check_groups(grids.group_count, len(grids.forecasts))
        yield study
    console.close()


def _check_counts(study: Study, choice: spellings.ScoreChoice) -> None:
    """A score that lists levels or thresholds needs a value for each."""
    needed = study.score._items and study.score._items.size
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


def check_output(output: str, inputs: Sequence[Path] = ()) -> None:
    target = Path(output).resolve()
    for path in inputs:
        if target.is_relative_to(path.resolve()) or (target.exists() and target.samefile(path)):
            raise ValueError(f"writing {output} would overwrite the input {path}.")
    if not target.parent.is_dir():
        raise ValueError(f"cannot write {output}: there is no folder {Path(output).parent}.")
    if not os.access(target.parent, os.W_OK):
        raise ValueError(f"cannot write {output}: its folder is read-only.")


def _roles(options: dict[str, Any], choice: spellings.ScoreChoice, ordered: bool) -> Roles:
    given = {f.name: options[f.name] for f in dataclasses.fields(Roles) if f.name in options}
    given.pop("level", None)  # That of --level is a confidence, not a quantile.
    level = choice.level if options["quantile"] else None
    items = choice.example()._items if choice.arguments else None
    several = choice.takes_several
    roles = Roles(**given, items=items, several=several, level=level, ordered=ordered)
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
        "--key is for long tables, which have --system, --member or --quantile.": (
            roles.keys and not roles.is_long
        ),
    }
    for message, made in mistakes.items():
        if made:
            raise click.UsageError(message)
    return roles


def _named_files(roles: Roles) -> list[Path]:
    fields = [field for forecast in roles.forecasts for field in forecast.fields]
    fields += filter(None, (roles.obs, roles.weights))
    return [path for field in fields for path in paths.split_field(field)[0]]


def _gather(patterns: Sequence[str], roles: Roles, stack: contextlib.ExitStack) -> dict[str, Path]:
    """The files given as arguments, by name. Pipes are copied, since a file is read twice."""
    if not patterns and not _named_files(roles):
        if sys.stdin is None or sys.stdin.isatty():
            raise click.UsageError("give a file to read, or - for standard input.")
        patterns = ["-"]
    files = {str(path): path for path in paths.expand(p for p in patterns if p != "-")}
    pipes = {name: path for name, path in files.items() if path.is_fifo()}
    sources = {name: stack.enter_context(path.open("rb")) for name, path in pipes.items()}
    if "-" in patterns:
        sources["standard input"] = stack.enter_context(click.open_file("-", "rb"))  # type: ignore[arg-type]
    for name, source in sources.items():
        files[name] = Path(stack.enter_context(tempfile.TemporaryDirectory())) / "input"
        with files[name].open("wb") as copy:
            shutil.copyfileobj(source, copy)
    return files


def _open_grids(
    files: list[Path],
    roles: Roles,
    reading: Reading,
    threads: int | None,
    stack: contextlib.ExitStack,
) -> Grids:
    require("xarray", "files")
    dask = require("dask", "files")
    from tailscore._files.grids.files import GridFiles
    from tailscore._pairing.grids import Grids

    stack.enter_context(dask.config.set({"num_workers": threads, "array.chunk-size": "32MiB"}))
    return Grids(stack.enter_context(GridFiles(files, reading)).variable, roles, reading)
