"""`tailscore rank`."""

from typing import Any

import click

from tailscore._analysis.compare.pairwise import pairwise_ranking, pool_pairs
from tailscore._analysis.compare.pooled import pool
from tailscore._analysis.compare.ranking import ranking_of
from tailscore._analysis.inference.joint import as_joint_method
from tailscore._analysis.results.labelled import Labelled
from tailscore._cli import options, verdicts
from tailscore._cli.console import Console

ranking = options.together(
    options.comparing(
        "--cases",
        None,
        "With common, the default, a case that any system misses is dropped for all. With "
        "pairwise, each pair of systems meets on the cases that both have.",
        type=click.Choice(["common", "pairwise"], case_sensitive=False),
        default="common",
    ),
    options.level,
    options.seed,
)


@click.command("rank", cls=options.Command)
@options.what_to_score
@options.by
@options.time
@ranking
@options.result_format
@options.report
@options.how_to_read
@click.pass_obj
def command(console: Console, /, **chosen: Any) -> None:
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
    method = as_joint_method(chosen["level"], chosen["seed"])

    def judge(given: Labelled) -> verdicts.Judged:
        if chosen["cases"] == "pairwise":
            paired = pool_pairs(given)
            return pairwise_ranking(paired, method), paired
        pooled = pool(given)
        return ranking_of(pooled, method), pooled

    verdicts.run(console, chosen, judge)
