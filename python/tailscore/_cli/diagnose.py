"""`tailscore diagnose`."""

from typing import Any

import click

from tailscore._cli import options
from tailscore._cli.console import Console
from tailscore._cli.printing import print_result


@click.command("diagnose", cls=options.Command)
@options.what_to_score
@options.named("by", "areas", "time")
@options.result_format
@options.output_file(
    "--plot", "Also draw the terms and the reliability curves into a .png, .svg or .pdf file."
)
@options.how_to_read
@click.pass_obj
def command(console: Console, /, style: str, plot: str | None, **written: Any) -> None:
    """Why each system scores as it does in each region: bias, spread or lack of information.

    Miscalibration is what post-processing could save, and discrimination is what a system knows
    beyond a constant forecast. Even a calibrated system shows some miscalibration, so go by the
    findings in words, which name a fault only where the sample supports it.

    FILES are as for `tailscore compare`.

    \b
    Examples:
      tailscore diagnose prices.csv --obs obs --forecast A --forecast B \\
          --split p95 --time date --plot why.png
      tailscore diagnose rain.csv --obs rain --forecast 'ens=m*' --score crps --split 30
    """
    from tailscore._study.diagnosis import diagnosis

    print_result(diagnosis(options.suite_of(written), console, plot), style, console)
