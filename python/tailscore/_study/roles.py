"""From a study's options to what pairing needs to know: the fields' `Roles`, and a `Reading`.

`Roles` says which column or variable is the observation, which are forecasts, which is the time,
and so on. `Reading` holds the options for parsing files, such as the delimiter. A forecast that has
a `family` is a distribution, such as normal(mu,sd).

Options that conflict are refused here, so that a mistake costs no waiting for the data. At most the
header of a table is read.
"""

from __future__ import annotations

import dataclasses
import re
from typing import Any

from tailscore._base.options import OptionError, option
from tailscore._data.files import paths
from tailscore._data.files.spelled.resolving import first_source, split_name
from tailscore._data.join.request import ForecastFields, Roles
from tailscore._data.parsing.conditions import merge_ranges
from tailscore._data.parsing.fields import is_call
from tailscore._data.parsing.reading import Reading
from tailscore._study import splits
from tailscore._study.distributions import BadDistribution, DistributionCall
from tailscore._study.files import Files
from tailscore._study.in_memory import with_column
from tailscore._study.listener import Listener
from tailscore._study.options import OPTIONS, Options
from tailscore._study.rescaling import check_forecasts_are_outcomes


def checked_roles(options: Options, listener: Listener) -> Roles:
    """What pairing needs to know of the options, after every check of them that needs no data."""
    for name in ("obs", "forecasts"):
        if not getattr(options, name):
            raise OptionError(f"a study needs {option(OPTIONS[name].singular or name)}.")
    roles = _roles(options, listener)
    distributions = bool(roles.forecasts[0].family)
    # This score is built only for the checks. The level 0.5 stands for those in the data.
    score = options.score.build(None, [0.5] if roles.quantile else None, distributions)
    splits.check_splits(options.splits, options.split_by, options.names)
    options.rescaling.check(score, smooth=any(split.smooth for split in options.splits))
    if options.units:
        check_forecasts_are_outcomes(score, option("units"))
    return roles


def with_columns_of_frames(options: Options) -> Options:
    """The options with a column for each frame in memory that was given without one."""
    if not options.data:
        return options
    first = options.forecasts[0].fields[0] if options.forecasts else ""
    # As in `pair`, a bare name for the observations is a column beside the forecasts.
    is_bare = options.obs and not options.files and not split_name(first_source(options.obs))[0]
    files = (first,) if is_bare and first in options.data else options.files
    others = [options.obs, options.weights, options.system, options.member, options.quantile]
    others += [options.lead, *options.by, *options.time, *options.key]

    def completed(field: Any, role: str = "value") -> Any:
        return field and with_column(field, options.data, role, [*filter(None, others)])

    def forecast(given: ForecastFields) -> ForecastFields:
        return dataclasses.replace(given, fields=tuple(map(completed, given.fields)))

    return dataclasses.replace(
        options.with_threshold_fields(completed),
        files=files,
        obs=completed(options.obs, "observed"),
        forecasts=tuple(map(forecast, options.forecasts)),
        weights=completed(options.weights),
        scale=completed(options.scale),
    )


def reading_of(options: Options, listener: Listener) -> Reading:
    """The options for the readers of files, whose messages and progress go to the listener."""
    shared = (field.name for field in dataclasses.fields(Reading) if hasattr(options, field.name))
    return Reading(
        listener.warn,
        listener.note,
        advance=listener.advance,
        catch_up=listener.catch_up,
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
        family()  # Raises the error that says how it was written wrongly.
    return forecast


def _is_column(column: ForecastFields, options: Options) -> bool | None:
    """Return whether the files have a column with this forecast's name, going by their headers.

    The result is None if that cannot be told yet, as for shared grids, or a pipe that can be read
    only once.
    """
    (field,) = column.fields
    is_bare = not split_name(field)[0]
    patterns = options.files if is_bare else ()
    if is_bare and not patterns:
        return False if split_name(first_source(options.obs))[0] else None
    if "-" in patterns or any(path.is_fifo() for path in paths.expand(patterns)):
        return None
    obs = options.obs if is_bare else field
    with Files(
        Roles(obs, (column,)), (), reading_of(options, Listener()), None, options.data
    ) as files:
        files.gather(patterns)
        return files.exists(field) if files.has_shared_table or not is_bare else None


def _roles(options: Options, listener: Listener) -> Roles:
    """Build the roles from the options, and refuse those that conflict."""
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
    is_distribution = [bool(forecast.family) for forecast in roles.forecasts]
    member, quantile, crps = option("member"), option("quantile"), option("score", "crps")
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
