"""`tailscore diagnose`."""

from __future__ import annotations

from typing import Any

import click

import tailscore as ts
from tailscore._base.atomic import replace_atomically
from tailscore._cli import options
from tailscore._cli.arguments import NO_CASES, Arguments, arguments_of
from tailscore._cli.console import Console
from tailscore._cli.printing import print_result
from tailscore._cli.study import check_picture, locating, open_study

_MOST_CURVES = 12


@click.command("diagnose", cls=options.Command)
@options.what_to_score
@options.by
@options.time
@options.result_format
@options.output(
    "--plot",
    "FILE",
    "Also draw the terms and the reliability curves into a .png, .svg or .pdf file.",
    type=click.Path(dir_okay=False),
)
@options.how_to_read
@click.pass_obj
def command(console: Console, /, style: str, plot: str | None, **chosen: Any) -> None:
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
    check_picture(plot)
    with open_study(chosen, [plot], ordered=True) as study:
        given = arguments_of(study)
        console.stage("Recalibrating")
        with locating(given.place):
            result = diagnosis_of(study.score, given, given.by)
        if plot:
            _draw(plot, result, console)
            console.note(f"Wrote {plot}.")
    print_result(result, style, console)


def diagnosis_of(score: ts.Score, given: Arguments, by: Any = None) -> ts.Diagnosis:
    labels = {"time": given.time, "by": by}
    result = ts.diagnose(score, given.systems, given.obs, weights=given.weights, **labels)
    if not result.n:
        raise ValueError(NO_CASES)
    return result


def _draw(path: str, result: ts.Diagnosis, console: Console) -> None:
    from tailscore._analysis.plots.diagnosis import panels
    from tailscore._analysis.report.pictures import new_figure

    curves = result.systems[:_MOST_CURVES] if result._found.curves else ()
    if curves != result.systems:
        console.note(f"Reliability curves are drawn for {len(curves)} of the systems.")
    with new_figure((1, 1)) as figure, replace_atomically(path) as file:
        above, below = panels(figure, result.systems, len(result.regions), len(curves))
        result.plot(ax=above)
        for name, ax in zip(curves, below, strict=True):
            result.plot_reliability(name, ax=ax)
        figure.savefig(file, dpi=150, bbox_inches="tight")
