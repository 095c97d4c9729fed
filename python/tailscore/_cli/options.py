"""The study's options as click's, the options for output, and the layout of the help."""

from __future__ import annotations

import dataclasses
import re
import shlex
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, TypeVar

import click

from tailscore._base.options import OptionError
from tailscore._study import distributions, spellings
from tailscore._study import options as study

if TYPE_CHECKING:
    from tailscore._study.suite import Suite

F = TypeVar("F", bound=Callable[..., Any])

OUTPUT = "Output"


def as_flag(name: str, value: object = None) -> str:
    """An option of a study, and perhaps a value, as they are typed on the command line."""
    if isinstance(value, dict):
        value = ",".join(f"{old}={new}" for old, new in value.items())
    return f"--{name.replace('_', '-')}" + (
        "" if value is None or value is True else f" {shlex.quote(str(value))}"
    )


class CheckedText(click.ParamType):  # type: ignore[type-arg]
    """Text that `parse` accepts. It stays text, since the study parses its own options."""

    name = "text"

    def __init__(self, parse: Callable[[str], object]) -> None:
        self.parse = parse

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        try:
            if isinstance(value, str):
                self.parse(value)
        except ValueError as error:
            self.fail(f"{value!r}: {error}.", param, ctx)
        return value


class OptionWithHeading(click.Option):
    def __init__(self, *args: Any, heading: str, **options: Any) -> None:
        super().__init__(*args, **options)
        self.heading = heading


class Command(click.Command):
    """A command whose help lists its options under headings."""

    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except OptionError as error:
            raise click.UsageError(str(error), ctx) from error

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        sections: dict[str, list[tuple[str, str]]] = {}
        for parameter in self.get_params(ctx):
            if isinstance(parameter, click.Option) and (record := parameter.get_help_record(ctx)):
                sections.setdefault(getattr(parameter, "heading", study.OTHER), []).append(record)
        for heading, records in sections.items():
            with formatter.section(heading):
                formatter.write_dl(records, col_max=27)
        if any(parameter.name == "forecasts" for parameter in self.params):
            with formatter.section("Distributions"):
                formatter.write_text(_with_flags(distributions.HELP))
                forms = distributions.FAMILIES.items()
                formatter.write_dl([(form.written(name), form.meaning) for name, form in forms], 32)


def _with_flags(description: str) -> str:
    """Spell the options that a description names in backticks."""
    return re.sub(r"`(\w+)`", lambda found: as_flag(found[1]), description)


def extra(
    heading: str, flags: str, placeholder: str | None, description: str, **more: Any
) -> Callable[[F], F]:
    """An option of the command alone, such as how to print."""
    more |= {"heading": heading, "metavar": placeholder, "help": description}
    return click.option(*flags.split(), cls=OptionWithHeading, **more)


def of_study(name: str, **changes: Any) -> Callable[[F], F]:
    """One of the study's options. `changes` replace fields of its definition for one command."""
    option = dataclasses.replace(study.OPTIONS[name], **changes)
    more: dict[str, Any] = {"multiple": option.repeatable}
    if option.default is False:
        more["is_flag"] = True
    elif option.default is not None:
        more["default"] = option.default
    if (parse := option.parse) and option.singular:
        more["type"] = CheckedText(lambda text: parse(*spellings.name_and_value(text)))
    elif parse:
        more["type"] = CheckedText(parse)
    elif option.choices:
        more["type"] = click.Choice(option.choices, case_sensitive=False)
    elif option.limits:
        more["type"] = click.IntRange(*option.limits)
    flags = f"{as_flag(option.singular or name)} {'-f' * (name == 'forecasts')} {name}"
    description = _with_flags(option.description).replace("{default}", str(option.default))
    return extra(option.heading, flags, option.placeholder, description, **more)


def together(*decorators: Callable[[Any], Any]) -> Callable[[F], F]:
    def decorate(function: F) -> F:
        for decorator in reversed(decorators):
            function = decorator(function)
        return function

    return decorate


def named(*names: str) -> Callable[[F], F]:
    """These options of the study."""
    return together(*map(of_study, names))


def _under(*headings: str, without: tuple[str, ...] = ()) -> Callable[[F], F]:
    listed = (name for name, option in study.OPTIONS.items() if option.heading in headings)
    return named(*(name for name in listed if name not in without))


def testing(default_method: str) -> Callable[[F], F]:
    """The options of a comparison's tests."""
    return together(
        of_study("reference"),
        of_study("method", default=default_method),
        named("adjust", "margin", "independent", "level", "lag", "draws", "seed"),
    )


def suite_of(given: dict[str, Any], *, needs_data: bool = True) -> Suite:
    """The study that a command's parameters describe. Those that were typed override its file."""
    from tailscore._study.study_file import read_study
    from tailscore._study.suite import Suite
    from tailscore._study.written import checked, overridden

    ctx = click.get_current_context()
    typed = {
        name: value
        for name, value in given.items()
        if name in study.OPTIONS and value != ()
        if ctx.get_parameter_source(name) is click.core.ParameterSource.COMMANDLINE
    }
    if needs_data and not given["study_file"]:
        for parameter in ctx.command.params:
            if parameter.name in ("obs", "forecasts") and parameter.name not in typed:
                raise click.MissingParameter(ctx=ctx, param=parameter)
    saved = read_study(given["study_file"], absolute=False) if given["study_file"] else {}
    return Suite.of(overridden(saved, checked(typed)))


study_file = extra(
    study.DATA,
    "--study study_file",
    "FILE.toml",
    "Take the options from this file. Those that are typed override it.",
    type=click.Path(exists=True, dir_okay=False),
)
what_to_score = together(
    click.argument("files", nargs=-1),
    study_file,
    _under(study.DATA, study.SCORE, without=("files", "thresholds", "potential", "value")),
)
ranking = named("cases", "independent", "level", "seed")
how_to_read = _under(study.LONG, study.PAIRING, study.READING, study.OTHER)
result_format = extra(
    OUTPUT,
    "--format style",
    None,
    "How results are printed.",
    type=click.Choice(["table", "csv", "json"], case_sensitive=False),
    default="table",
)
report = extra(
    OUTPUT,
    "--report",
    "FILE.html",
    "Also write a report: one HTML file that needs no network.",
    type=CheckedText(spellings.parse_report),
)


def output_file(flags: str, description: str) -> Callable[[F], F]:
    return extra(OUTPUT, flags, "FILE", description, type=click.Path(dir_okay=False))


records_file = output_file("--output -o", "Also write the records: .csv, .tsv, .parquet or .nc.")
