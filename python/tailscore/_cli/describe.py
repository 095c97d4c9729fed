"""`tailscore describe`."""

from typing import Any

import click

from tailscore._cli import options
from tailscore._cli.console import Console
from tailscore._cli.printing import print_records
from tailscore._study.options import GROUPS


@click.command("describe", cls=options.Command)
@options.what_to_score
@options.named("by", "areas")
@options.of_study("time", heading=GROUPS)
@options.output_file(
    "--save", "Write the options as a study file, with each guess as the option that states it."
)
@options.result_format
@options.output_file("--output -o", "Not written. It is taken so that any line of `score` works.")
@options.how_to_read
@click.pass_obj
def command(
    console: Console, /, style: str, save: str | None, output: str | None, **written: Any
) -> None:
    """What each column or coordinate is taken to mean, and how the sources are joined.

    It takes the options of `tailscore score`, and scores nothing. Run it on new data before you
    trust a score: a wrong guess gives plausible numbers.

    \b
    Examples:
      tailscore describe --obs gauges.csv:rain --forecast A=a.csv:rain
      tailscore describe --obs era5.nc:t2m --forecast A=a.grib:t2m --save suite.toml
    """
    from tailscore._study.describing import as_text, describe
    from tailscore._study.study_file import write_study
    from tailscore._study.suite import labelled

    records: dict[str | None, list[dict[str, Any]]] = {}

    def show(variable: str | None, described: Any) -> None:
        console.finish()
        records[variable] = described.to_records()
        if style == "table":
            click.echo(as_text(variable, described))

    stated = describe(options.suite_of(written), console, show, save)
    if style != "table":
        print_records(labelled(records), style, [])
    if save:
        write_study(stated, save)
