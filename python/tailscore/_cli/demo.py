"""`tailscore demo`."""

import click

from tailscore._base.extras import require
from tailscore._cli import options
from tailscore._cli.console import Console
from tailscore._study.output import check_output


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
    from tailscore._cli import paper

    if report:
        check_output(report)
        require("matplotlib", "plot")
    print(paper.table_one())
    if report:
        from tailscore._study.reporting import Report

        obs, systems = paper.synthetic()
        console.notes.append("The data are synthetic: the example of Taggart (2022), drawn afresh.")
        Report(report).write_of_arrays(paper.SCORE, systems, obs, console)
