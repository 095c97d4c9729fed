"""`tailscore demo`."""

import click

import tailscore as ts
from tailscore._analysis.compare.pooled import pool
from tailscore._analysis.compare.result import comparison_of
from tailscore._analysis.inference.methods import as_method
from tailscore._base.extras import require
from tailscore._cli import options
from tailscore._cli.arguments import Arguments
from tailscore._cli.console import Console
from tailscore._cli.study import check_output
from tailscore._cli.verdicts import from_the_cases, labelled_cases, write_report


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
        obs, systems = paper.synthetic()
        given = Arguments(systems, obs, calendar=[])
        score = ts.SquaredError(regions=ts.Partition.rectangular([paper.CUT]))
        cases = labelled_cases(score, given)
        pooled = pool(cases)
        result = comparison_of(pooled, as_method("ewc", None, 0.95, None, None))
        console.notes.append("The data are synthetic: the example of Taggart (2022), drawn afresh.")
        write_report(report, (result, pooled), console, **from_the_cases(pooled, cases, given))
