"""The options that the commands share, and their help under headings."""

from collections.abc import Callable
from typing import Any, TypeVar

import click

from tailscore._cli import families, spellings, splits

F = TypeVar("F", bound=Callable[..., Any])


class Spelled(click.ParamType):  # type: ignore[type-arg]
    """A value that `parse` reads, or refuses with a ValueError."""

    name = "text"

    def __init__(self, parse: Callable[[str], object]) -> None:
        self.parse = parse

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        try:
            return self.parse(value) if isinstance(value, str) else value
        except ValueError as error:
            self.fail(f"{value!r}: {error}.", param, ctx)


class Option(click.Option):
    def __init__(self, *args: Any, heading: str, **options: Any) -> None:
        super().__init__(*args, **options)
        self.heading = heading


class Command(click.Command):
    def invoke(self, ctx: click.Context) -> Any:
        if "levels" in ctx.params:  # They are read, looked up and kept just as splits are.
            ctx.params["splits"] += ctx.params.pop("levels")
        return super().invoke(ctx)

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        sections: dict[str, list[tuple[str, str]]] = {}
        for parameter in self.get_params(ctx):
            if isinstance(parameter, click.Option) and (record := parameter.get_help_record(ctx)):
                sections.setdefault(getattr(parameter, "heading", "Other"), []).append(record)
        for heading, records in sections.items():
            with formatter.section(heading):
                formatter.write_dl(records, col_max=27)
        if any(parameter.name == "forecasts" for parameter in self.params):
            with formatter.section("Distributions"):
                formatter.write_text(families.HELP)
                forms = families.FAMILIES.items()
                formatter.write_dl([(form.written(name), form.meaning) for name, form in forms], 32)


def _under(heading: str) -> Callable[..., Callable[[F], F]]:
    def option(names: str, metavar: str | None, text: str, **more: Any) -> Callable[[F], F]:
        return click.option(
            *names.split(), cls=Option, heading=heading, metavar=metavar, help=text, **more
        )

    return option


data, scoring, grouping = _under("Data"), _under("Score"), _under("Groups")
comparing, output = _under("Comparison"), _under("Output")
_long, _spelling = _under("Long tables, and dimensions of grids"), _under("Reading files")
_pairing, _other = _under("Pairing"), _under("Other")


def together(*decorators: Callable[[Any], Any]) -> Callable[[F], F]:
    def decorate(function: F) -> F:
        for decorator in reversed(decorators):
            function = decorator(function)
        return function

    return decorate


what_to_score = together(
    click.argument("files", nargs=-1),
    data(
        "--obs",
        "COLUMN",
        "The observations: a column or a variable, or FILE:COLUMN if they are in a file apart.",
        required=True,
    ),
    data(
        "--forecast -f forecasts",
        "[NAME=]COLUMN",
        "A system, also as NAME=FILE:COLUMN; repeat it for more. "
        "'ens=m*' or ens=a,b,c gathers members, and "
        "'emos=normal(mu,sd)' is one of the distributions below.",
        type=Spelled(spellings.parse_forecast),
        multiple=True,
        required=True,
    ),
    data("--weights", "COLUMN", "Case weights. On a grid, coslat weights by area."),
    data(
        "--where",
        "COLUMN=VALUE",
        "Keep only these cases. Also COLUMN=A,B and COLUMN!=A.",
        type=Spelled(spellings.parse_condition),
        multiple=True,
    ),
    scoring(
        "--score choice",
        "SCORE",
        f"By default squared-error. The scores are {spellings.SCORE_FORMS}",
        type=Spelled(spellings.parse_score),
        default="squared-error",
    ),
    scoring(
        "--split splits",
        "AT",
        "Where regions meet: a cut (10), a ramp (35.8:42.2), a percentile of the observations "
        "(p95), a smooth step (normal:10:2), or values by station or cell (FILE:COLUMN, or "
        "FILE:LOW:HIGH for a ramp). Repeat it for more regions.",
        type=Spelled(splits.parse_split),
        multiple=True,
    ),
    scoring(
        "--threshold levels",
        "AT",
        "In place of --split, score only a warning level: 50, p95 or FILE:COLUMN. Repeat it for "
        "more. '100*4' has a weight of 4. With >= before every level, as in '>=50', the level "
        "itself counts as the event. With crps these are Brier scores, and with quantile:LEVEL "
        "their total is the FIRM score.",
        type=Spelled(splits.parse_threshold),
        multiple=True,
    ),
    scoring(
        "--split-by",
        "KEY",
        "Take the percentiles of --split or --threshold for each station, month or season.",
        multiple=True,
    ),
    scoring(
        "--censor",
        "LOW[:HIGH]",
        "Censor distributions at these bounds: 0 for rain.",
        type=Spelled(spellings.parse_bounds),
    ),
)

by = grouping(
    "--by", "COLUMN", "Report each value apart, such as each lead or station.", multiple=True
)
time = comparing(
    "--time",
    "COLUMN",
    "What orders the cases; repeat it for a date and an hour. Cases at one time are pooled.",
    multiple=True,
)
reference = comparing(
    "--reference", "NAME", "The system that the others are set against; by default the last."
)
level = comparing(
    "--level",
    "LEVEL",
    "The confidence level: 0.95 by default.",
    type=Spelled(spellings.parse_level),
    default=0.95,
)
seed = comparing(
    "--seed", "N", "For random draws; without it, every run agrees.", type=click.IntRange(min=0)
)
result_format = output(
    "--format style",
    None,
    "How results are printed.",
    type=click.Choice(["table", "csv", "json"], case_sensitive=False),
    default="table",
)
report = output(
    "--report",
    "FILE.html",
    "Also write a report: one HTML file that needs no network.",
    type=Spelled(spellings.parse_report),
)

how_to_read = together(
    _long("--system", "COLUMN", "What names the system."),
    _long("--member", "COLUMN", "What numbers the ensemble members."),
    _long("--quantile", "COLUMN", "What holds the quantile levels."),
    _long(
        "--system-from",
        None,
        "Each file, or each file's folder, is a system of that name.",
        type=click.Choice(["file", "folder"]),
    ),
    _pairing(
        "--key keys",
        "COLUMN",
        "A column to match forecasts and observations on; by default, the labels that both have. "
        "In one long table, a column that identifies a case; by default, all the others do.",
        multiple=True,
    ),
    _pairing(
        "--rename",
        "OLD=NEW",
        "What the forecasts call OLD, the observations call NEW.",
        type=Spelled(spellings.parse_renaming),
        multiple=True,
    ),
    _pairing("--lead", "COLUMN", "What holds the lead, which is added to the time of issue."),
    _pairing(
        "--lead-unit",
        "UNIT",
        "For leads that state none: minutes, hours, days, weeks, months or years.",
        type=click.Choice(["minutes", "hours", "days", "weeks", "months", "years"]),
    ),
    _pairing(
        "--time-is",
        None,
        "Whether a forecast's time is when it starts or when it is valid.",
        type=click.Choice(["start", "valid"]),
    ),
    _pairing(
        "--at",
        None,
        "How a grid is taken to stations.",
        type=click.Choice(["nearest", "linear"]),
    ),
    _pairing(
        "--deaccumulate",
        None,
        "Turn totals since the start into totals over the observations' windows.",
        is_flag=True,
    ),
    _spelling("--missing", "VALUE", "A value that means missing, such as -9999.", multiple=True),
    _spelling("--decimal", None, "The decimal mark.", type=click.Choice([".", ","])),
    _spelling("--date-format", "FORMAT", "How dates are written, such as %d/%m/%Y."),
    _spelling(
        "--delimiter",
        "CHARACTER",
        "What separates cells; also tab or space.",
        type=Spelled(spellings.parse_delimiter),
    ),
    _spelling(
        "--encoding",
        "NAME",
        "The encoding of text, such as cp1252.",
        type=Spelled(spellings.parse_encoding),
    ),
    _spelling(
        "--skip-line skip_lines",
        "N",
        "Leave out line N of each file, such as a row of units.",
        type=click.IntRange(min=1),
        multiple=True,
    ),
    _spelling(
        "--exact-labels",
        None,
        "Take labels as written: north is not North, and Total is not a sum.",
        is_flag=True,
    ),
    _spelling("--sheet", "NAME", "The sheet of a workbook."),
    _other("--threads", "N", "How many threads to use.", type=click.IntRange(1, 1024)),
)
