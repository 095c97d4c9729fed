"""A study's variables. Each is verified as a study of its own, and they are never pooled.

A `Suite` holds the options of each variable. The variable's field, which is its name in the files,
is put into every source that was named without one: for t2m, "era5.nc" becomes "era5.nc:t2m". A
study that has no variables is a suite of one, whose variable is None. `run_each` runs an analysis
over a suite, with the variable's name in every message.
"""

from __future__ import annotations

import contextlib
import dataclasses
from collections.abc import Callable, Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import Any, TypeVar

from tailscore._analysis.compare.joined import AnyResult, join_results
from tailscore._analysis.results.layout import VARIABLE
from tailscore._base import names
from tailscore._base.options import OptionError, naming, option
from tailscore._data.files import paths
from tailscore._data.files.grids.opened import OpenGrids
from tailscore._data.files.spelled.resolving import resolve
from tailscore._data.join.request import ForecastFields
from tailscore._data.parsing import fields
from tailscore._study.executor import passes
from tailscore._study.executor.reductions import Reduction
from tailscore._study.listener import Listener
from tailscore._study.opening import OpenStudy
from tailscore._study.options import Options
from tailscore._study.roles import checked_roles, with_columns_of_frames
from tailscore._study.written import Written, of_variable

T = TypeVar("T")


@dataclass(frozen=True)
class Suite:
    written: Written  # the options as the user gave them, before they were parsed
    shared: Options  # the options of the whole study, such as how to test
    each: tuple[Options, ...]  # those of each variable

    @classmethod
    def of(cls, written: Written) -> Suite:
        """Parse the options of a study and of all its variables. No file is opened."""
        shared, each = Options.of(written), []
        for name, settings in written.get("variables", {}).items():
            with naming(name):
                without_field = Options.of(of_variable(written, name))
                options = _with_field(without_field, settings.get("field", name), name)
                has_own_data = settings.keys() & {"files", "obs", "forecasts", "where"}
                if not has_own_data and (options.obs, options.forecasts) == (
                    without_field.obs,
                    without_field.forecasts,
                ):
                    raise OptionError(
                        "no source takes this variable's field, since each names its own column. "
                        f"Name the files alone, as in {option('obs', 'era5.nc')}."
                    )
                each.append(dataclasses.replace(options, variable=name))
        return cls(written, shared, tuple(each) or (shared,))

    def check(self) -> None:
        """Refuse options that conflict, in any variable, before the first is run."""
        for options in self.each:
            with naming(options.variable):
                checked_roles(with_columns_of_frames(options), Listener())
        if self.shared.variables and VARIABLE in self.shared.by:
            raise OptionError(
                f"{option('variable')} makes the label 'variable', so leave it out of by."
            )

    def choose(self, variable: str | None) -> Options:
        """The options of the variable that the user names, or of the only one."""
        known = list(self.shared.variables)
        if variable is None and len(known) < 2:
            return self.each[0]
        if variable is None:
            raise ValueError(f"say which variable is meant; the study has {names.listing(known)}.")
        return self.each[known.index(names.find(variable, known, "the study", "variable"))]


def run_each(
    suite: Suite,
    listener: Listener,
    opening: Callable[[Options, Listener, OpenGrids], AbstractContextManager[OpenStudy]],
    reductions: Callable[[OpenStudy], Sequence[Reduction]],
    finish: Callable[[OpenStudy, list[Any]], T],
) -> dict[str | None, T]:
    """Open each variable, run its `reductions`, and `finish` its result while it is still open.

    Variables are taken one after another, so that memory does not grow with their number. Those
    that share a field are run in one pass, which reads the field once.
    """
    suite.check()
    results: dict[str | None, T] = {}
    with OpenGrids() as opened:
        for batch in _sharing_fields(suite.each):
            with contextlib.ExitStack() as stack:
                jobs: list[tuple[OpenStudy, Sequence[Reduction]]] = []
                for options in batch:
                    its_listener = listener
                    if options.variable is not None:
                        position = f"{len(results) + len(jobs) + 1} of {len(suite.each)}"
                        its_listener = VariableListener(listener, options.variable, position)
                    with naming(options.variable):
                        study = stack.enter_context(opening(options, its_listener, opened))
                        jobs.append((study, reductions(study)))
                # An error in the shared pass could be that of any variable in the batch.
                suspects = " or ".join(options.variable for options in batch if options.variable)
                with naming(suspects or None):
                    has_work = any(wanted for _, wanted in jobs)
                    reduced = passes.run(jobs) if has_work else [[] for _ in jobs]
                for (study, _), its_results in zip(jobs, reduced, strict=True):
                    with naming(study.options.variable):
                        results[study.options.variable] = finish(study, its_results)
    listener.finish()
    return {options.variable: results[options.variable] for options in suite.each}


def _sharing_fields(each: Sequence[Options]) -> list[list[Options]]:
    """The variables in batches, so that two which read the same field are in one batch."""
    if len(each) == 1:
        return [list(each)]
    batches: list[tuple[set[str], list[Options]]] = []
    for options in each:
        read = [
            options.obs,
            *(field for forecast in options.forecasts for field in forecast.fields),
        ]
        # hypot(u,v) has the parts u and v. A part keeps its selection, as in z[level=500], or else
        # all the levels of a variable would be in one batch, and open at once.
        parts = {
            str(part)
            for field in read
            for part in fields.plain_fields(resolve(field, lambda _: False))
        }
        members = [options]  # Every earlier batch that shares a part is absorbed.
        for batch in [batch for batch in batches if batch[0] & parts]:
            batches.remove(batch)
            parts, members = parts | batch[0], batch[1] + members
        batches.append((parts, members))
    return [members for _, members in batches]


def labelled(records: Mapping[str | None, list[dict[str, Any]]]) -> list[dict[str, Any]]:
    """The records of all the variables in one list, each with its variable as its first label."""
    return [
        record if name is None else {VARIABLE: name} | record
        for name, its_records in records.items()
        for record in its_records
    ]


def joined(results: Mapping[str | None, AnyResult], units: Mapping[str, str]) -> AnyResult:
    """The results of all the variables as one. Any `adjust` then counts the tests of them all."""
    if None in results:
        return results[None]
    return join_results(VARIABLE, {str(name): result for name, result in results.items()}, units)


def _with_field(options: Options, field: str, name: str) -> Options:
    """The options with a variable's field in each source that names no column."""
    # The hypot of two quantiles is no quantile of wind speed. So for a derived field, the files of
    # thresholds and scales must have a column with the variable's name.
    stored = name if fields.is_derived(field) else field

    def forecast(given: ForecastFields) -> ForecastFields:
        if given.family:  # A distribution names the columns of its parameters itself.
            return given
        return dataclasses.replace(given, fields=tuple(_in_source(f, field) for f in given.fields))

    return dataclasses.replace(
        options.with_threshold_fields(lambda source: _in_source(source, stored)),
        obs=options.obs and _in_source(options.obs, field),
        forecasts=tuple(map(forecast, options.forecasts)),
        scale=options.scale and _in_source(options.scale, stored),
    )


def _in_source(source: str, field: str) -> str:
    """The field within a source. Text that is not the name of a source is returned unchanged."""

    def is_source(name: str) -> bool:
        is_folder = any(path.is_dir() for path in paths.existing(name))
        return (
            bool(paths.kind_in_memory(name)) or paths.is_data_name(name) or is_folder or "/" in name
        )

    parts = fields.plain_fields(fields.parse_field(source))
    return fields.with_variable(source, field) if all(is_source(p.name) for p in parts) else source


class VariableListener(Listener):
    """Passes one variable's messages and progress on to the study's listener, under its name."""

    def __init__(self, listener: Listener, variable: str, position: str) -> None:
        super().__init__(listener.origin)
        self._listener, self._variable, self._position = listener, variable, position
        self.has_standard_input = listener.has_standard_input

    def show_note(self, message: str) -> None:
        self._listener.note(f"{self._variable}: {message}")

    def show_warning(self, message: str) -> None:
        tell = self._listener.warn if message in self.doubts else self._listener.caution
        tell(f"{self._variable}: {message}")

    def stage(self, description: str, total: int | None = None) -> None:
        self._listener.subject = f"{self._variable} ({self._position})"
        self._listener.stage(description, total)

    def advance(self, amount: int) -> None:
        self._listener.advance(amount)

    def following_dask(self) -> AbstractContextManager[Any]:
        return self._listener.following_dask()
