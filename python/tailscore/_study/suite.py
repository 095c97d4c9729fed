"""A study's variables. Each is verified as a study of its own, and they are never pooled.

A `Suite` holds the options of each variable, with its field put into every source that was named
without one. A study that has no variables is a suite of one. `each_variable` and `reduce_each` run
an analysis over a suite, with the variable's name in every message.
"""

from __future__ import annotations

import contextlib
import dataclasses
from collections.abc import Iterator
from dataclasses import dataclass

from tailscore._base.options import OptionError, option
from tailscore._data.files import paths
from tailscore._data.join.request import ForecastFields
from tailscore._data.parsing import fields
from tailscore._study.listener import Listener
from tailscore._study.options import Options
from tailscore._study.written import Written, of_variable


@dataclass(frozen=True)
class Suite:
    written: Written
    shared: Options  # the options of the whole study, such as how to test
    each: tuple[Options, ...]  # those of each variable

    @classmethod
    def of(cls, written: Written) -> Suite:
        """Parse the options of a study and of all its variables. No file is opened."""
        shared, each = Options.of(written), []
        for name, own in written.get("variables", {}).items():
            with naming(name):
                plain = Options.of(of_variable(written, name))
                options = _with_field(plain, own.get("field", name), name)
                has_own_data = own.keys() & {"files", "obs", "forecasts", "where"}
                if not has_own_data and (options.obs, options.forecasts) == (
                    plain.obs,
                    plain.forecasts,
                ):
                    raise OptionError(
                        "no source takes this variable's field, since each names its own column. "
                        f"Name the files alone, as in {option('obs', 'era5.nc')}."
                    )
                each.append(dataclasses.replace(options, variable=name))
        return cls(written, shared, tuple(each) or (shared,))

    @property
    def has_variables(self) -> bool:
        return bool(self.shared.variables)


def _with_field(options: Options, field: str, name: str) -> Options:
    """The options with a variable's field in each source that names no column."""
    # The hypot of two quantiles is no quantile of wind speed. So for a derived field, the files of
    # thresholds and scales must have a column with the variable's name.
    stored = name if fields.is_derived(field) else field

    def forecast(own: ForecastFields) -> ForecastFields:
        if own.family:
            return own
        return dataclasses.replace(own, fields=tuple(_in_source(f, field) for f in own.fields))

    return dataclasses.replace(
        options.with_threshold_fields(lambda own: _in_source(own, stored)),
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


@contextlib.contextmanager
def naming(variable: str | None) -> Iterator[None]:
    """Put the name of a variable into any error about its options or its data."""
    try:
        yield
    except (ValueError, OSError) as error:
        if variable is None:
            raise
        kind = next(k for k in (OptionError, ValueError, OSError) if isinstance(error, k))
        raise kind(f"the variable {variable}: {error}") from error


class VariableListener(Listener):
    """Passes one variable's messages and progress on to the study's listener, under its name."""

    def __init__(self, listener: Listener, variable: str, position: str) -> None:
        super().__init__(listener.origin)
        self._listener, self._variable, self._position = listener, variable, position
        self.advance = listener.advance  # type: ignore[method-assign]
        self.following_dask = listener.following_dask  # type: ignore[method-assign]

    def show_note(self, message: str) -> None:
        self._listener.note(f"{self._variable}: {message}")

    def show_warning(self, message: str) -> None:
        self._listener.caution(f"{self._variable}: {message}")

    def stage(self, description: str, total: int | None = None) -> None:
        self._listener.subject = f"{self._variable} ({self._position})"
        self._listener.stage(description, total)
