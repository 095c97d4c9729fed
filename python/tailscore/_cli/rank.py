"""`tailscore rank`."""

from typing import Any

import click

from tailscore._cli import options
from tailscore._cli.console import Console
from tailscore._cli.printing import print_result


@click.command("rank", cls=options.Command)
@options.what_to_score
@options.named("potential", "by", "areas", "time")
@options.ranking
@options.result_format
@options.report
@options.records_file
@options.how_to_read
@click.pass_obj
def command(
    console: Console, /, style: str, report: str | None, output: str | None, **written: Any
) -> None:
    """Which systems are best in each region, and which cannot be told from the best.

    It needs no reference, and allows for the number of systems.

    FILES are as for `tailscore compare`.

    \b
    Examples:
      tailscore rank prices.csv --obs obs -f lear1 -f lear2 -f lear3 -f lear4 \\
          --score mae --split 100 --time date --report report.html
      tailscore rank hub.csv --obs observed --forecast predicted --system model \\
          --quantile quantile_level --score crps --by target_type --cases pairwise
    """
    from tailscore._study.verdicts import rank, report_to

    print_result(
        rank(options.suite_of(written), console, report_to(report), output), style, console
    )
