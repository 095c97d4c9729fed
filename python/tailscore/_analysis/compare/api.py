"""The public functions `compare` and `rank`.

Each checks its options, scores the cases into totals by group and time, and builds its result from
those totals.
"""

from typing import Any

from tailscore._analysis.compare.pairwise import pair_totals, pairwise_ranking
from tailscore._analysis.compare.potential import cases_to_compare, refuse_pairwise
from tailscore._analysis.compare.ranking import Ranking, ranking_of
from tailscore._analysis.compare.result import Comparison, comparison_of
from tailscore._analysis.compare.subject import subject_of
from tailscore._analysis.compare.totals import system_totals
from tailscore._analysis.inference.joint import as_joint_method
from tailscore._analysis.inference.methods import as_method
from tailscore._base.checks import as_choice
from tailscore._scoring.scores.base import Score


def compare(
    score: Score,
    systems: Any,
    obs: Any,
    *,
    reference: str | None = None,
    method: str = "ewc",
    lag: int | None = None,
    level: float = 0.95,
    weights: Any = None,
    time: Any = None,
    by: Any = None,
    seed: Any = None,
    draws: int | None = None,
    adjust: str | None = None,
    margin: float | None = None,
    independent: Any = None,
    potential: bool = False,
) -> Comparison:
    """Say which forecast system is better, in total and in each of the score's regions.

    All systems are scored on the same cases: one that is missing for any is dropped for all.
    Cases at the same time are pooled before the variance is estimated, and a time at which a
    group has no case is left out of its series.

    Parameters
    ----------
    score
        Any score, with or without regions.
    systems
        Forecasts by name: a mapping, or a data frame or Dataset whose columns are the systems.
    obs
        The observations.
    reference
        The system that the others are compared with; by default the last.
    method
        "ewc", the equal-weighted cosine estimator (Lazarus, Lewis, Stock and Watson 2018,
        doi:10.1080/07350015.2018.1506926), allows for correlation in time with nothing to tune.
        "ewc-skew" stretches its interval on the side to which the differences are skewed, and
        holds better in the tails; it is our own, and rests on simulation. So does
        "sequential", which widens that interval so that it may be looked at after every new time.
        The others are "newey-west", "hln" (Diebold–Mariano with the Harvey–Leybourne–Newbold
        correction), "iid" (a paired t test) and "bootstrap" (studentised, in circular blocks).
    lag
        How many times apart differences may be correlated. For n times the default is n^(1/3)
        for "newey-west"; 0 for "hln", where it is the horizon minus 1; and √n − 1 for
        "bootstrap", whose blocks hold lag + 1 times.
    level
        The confidence level of the intervals.
    weights
        Non-negative case weights, such as grid-cell areas.
    time
        What orders the cases: an axis number, the name of a dimension, coordinate or index
        level, or an array of labels. By default it is the time that `pair` found, or what is
        called "time", or else the first axis that holds dates, or else the first axis, leaving
        aside the axes in `by`. If `by` takes the only axis of dates, each group has one time.
        The cosine methods sum dates that are finer than a day into days.
    by
        What to report apart, in the same forms as `time`. Give several as a list, or as a mapping
        that names them. A case with a missing label in `time` or `by` is dropped.
    seed, draws
        For "bootstrap": an integer or a numpy Generator, and the number of resamples (1,999 by
        default, at most a million). Without a seed, every run gives the same result.
    adjust
        Allow for testing all the records at once: "holm" bounds the chance of any false verdict,
        and "fdr" their expected share (Benjamini–Hochberg). Records gain ``p_adjusted``, which
        then decides ``better``. The intervals do not change.
    margin
        Gate a release: 0.05 asks whether each system is at most 5% worse than the reference, by a
        one-sided test at `level`. Records gain ``decision`` and ``least_margin``. A record with a
        note cannot pass, nor can a system that lacks cases which the reference has.
    independent
        What labels the series, in the same forms as `time`, if the series and not the times are to
        be taken as independent. It suits a backtest of many series at few times. The test is then
        a paired t test across the series, which "ewc-skew" stretches.
    potential
        Compare the information that the systems hold, by the potential CRPS (Gneiting and others
        2025, arXiv:2506.03744). The score must be an `EnsembleCRPS`. A system with no axis of
        members is a point forecast, and an ensemble enters through its mean. Every system is then
        recalibrated in-sample, on each series apart, such as a cell at one lead.

    Returns
    -------
    Comparison
        Print it, plot it, or take its records.

    Examples
    --------
    >>> import numpy as np, tailscore as ts
    >>> random = np.random.default_rng(0)
    >>> obs = random.normal(10, 5, 2000)
    >>> capped, noisy = np.minimum(obs, 12), obs + random.normal(0, 2, 2000)
    >>> score = ts.SquaredError(regions=ts.Partition.rectangular([12]))
    >>> result = ts.compare(score, {"capped": capped, "noisy": noisy}, obs)
    >>> {record["region"]: record["better"] for record in result.to_records()[1:]}
    {'< 12': 'capped', '≥ 12': 'noisy'}
    """
    options = as_method(method, lag, level, seed, draws, adjust, margin).across_series(independent)
    given = cases_to_compare(
        score, systems, obs, weights, time, by, potential, independent=independent
    )
    result = comparison_of(system_totals(given, options, reference), options, reference)
    result._subject = subject_of(obs, result.by)
    return result


def rank(
    score: Score,
    systems: Any,
    obs: Any,
    *,
    cases: str = "common",
    level: float = 0.95,
    weights: Any = None,
    time: Any = None,
    by: Any = None,
    seed: Any = None,
    independent: Any = None,
    potential: bool = False,
) -> Ranking:
    """Rank forecast systems, and say which cannot be told from the best, in each region.

    Those are the model confidence set (Hansen, Lunde and Nason 2011, doi:10.3982/ECTA5771). The
    loser of the most lopsided pair is dropped until the rest may all be equal. Pairs are tested
    as by `compare` with "ewc-skew", allowing for their number. Each group and region stands alone.

    Parameters
    ----------
    score, systems, obs, weights, time, by, independent, potential
        As for `compare`.
    cases
        "common" drops for all systems a case that any misses. With "pairwise", each pair of
        systems meets on the cases that both have, and the rank follows the relative skill.
    level
        The chance that the set holds all the truly best systems.
    seed
        An integer or a numpy Generator. Without one, every run gives the same result.

    Returns
    -------
    Ranking
        Print it, plot it, ask for its `best`, or take its records.

    Examples
    --------
    >>> import numpy as np, tailscore as ts
    >>> random = np.random.default_rng(0)
    >>> obs = random.normal(10, 5, 2000)
    >>> systems = {name: random.normal(obs, sd) for name, sd in zip("ABC", (2, 1, 1))}
    >>> sorted(ts.rank(ts.SquaredError(), systems, obs).best())
    ['B', 'C']
    """
    pairwise = as_choice("cases", cases, "common", "pairwise") == "pairwise"
    method = as_joint_method(level, seed)
    if pairwise:
        refuse_pairwise(potential)
    given = cases_to_compare(
        score, systems, obs, weights, time, by, potential, independent=independent
    )
    if pairwise:
        result = pairwise_ranking(pair_totals(given), method)
    else:
        result = ranking_of(system_totals(given), method)
    result._subject = subject_of(obs, result.by)
    return result
