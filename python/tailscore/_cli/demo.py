"""`tailscore demo`."""

import click

import tailscore as ts
from tailscore._cli import options
from tailscore._cli.compare import compared, write_report
from tailscore._cli.console import Console
from tailscore._cli.sample import Sample
from tailscore._cli.study import check_output
from tailscore._extras import require


@click.command("demo", cls=options.Command)
@options.report
@click.pass_obj
def command(console: Console, report: str | None) -> None:
    """The paper's example: two systems that tie overall, and differ in the tail.

    It needs no files and no extras, except that the report needs matplotlib.

    \b
    Examples:
      tailscore demo
      tailscore demo --report demo.html
    """
    from tailscore import _paper

    if report:
        check_output(report)
        require("matplotlib", "plot")
    print(_paper.table_one())
    if report:
        obs, systems = _paper.synthetic()
        sample = Sample(systems, obs)
        result = compared(ts.SquaredError(regions=ts.Partition.rectangular([_paper.CUT])), sample)
        console.notes.append("The data are synthetic: the example of Taggart (2022), drawn afresh.")
        write_report(report, result, result, sample, console)
