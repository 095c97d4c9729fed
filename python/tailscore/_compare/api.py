"""`compare`: from a user's arguments to a `Comparison`."""

import math
import re
from collections.abc import Sequence
from typing import Any

from tailscore._compare.estimates import estimate
from tailscore._compare.result import Comparison
from tailscore._compare.table import FIELDS, Table
from tailscore._groups.keys import Key, is_guess, record_names, resolve
from tailscore._groups.labels import Labels
from tailscore._groups.pooling import Pooling
from tailscore._groups.totals import Groups
from tailscore._inference import bootstrap
from tailscore._inference.methods import as_method
from tailscore._inputs.cases import as_systems, given_cases
from tailscore._regions.names import TOTAL, describe
from tailscore._regions.weight import Weight
from tailscore._scores.base import Score, check_score

MAX_GROUPS = 5_000_000
MAX_SUMS = 1_000_000_000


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
        level, or an array of labels. By default it is what is called "time", or else the first
        axis that holds dates, or else the first axis, leaving aside the axes in `by`. If `by`
        takes the only axis of dates, each group has one time.
    by
        What to report apart, in the same forms as `time`. Give several as a list, or as a mapping
        that names them. A case with a missing label in `time` or `by` is dropped.
    seed, draws
        For "bootstrap": an integer or a numpy Generator, and the number of resamples (1,999 by
        default, at most a million). Without a seed, every run gives the same result.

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
    check_score(score)
    named = as_systems(systems)
    names = tuple(named)
    if reference is not None and str(reference) not in names:
        raise ValueError(f"reference must be one of the systems {names}, got {reference!r:.60}")
    base = len(names) - 1 if reference is None else names.index(str(reference))
    options = as_method(method, lag, level, seed, draws)

    region_set = score._region_set.with_total
    forecasts = [score._forecast(f"systems[{name!r}]", fcst) for name, fcst in named.items()]
    cases, timing, keys = resolve(given_cases(region_set, forecasts, obs, weights), time, by)
    pooling = Pooling([Labels(key.labels, key.codes) for key in (*keys, timing)])
    n_groups, most_times = _checked_size(pooling.groups, len(names) * len(region_set) + 2)
    if options.lag and len(names) > 1 and most_times < options.fewest_times:
        raise ValueError(
            f"with lag={options.lag} the method {options.name!r} needs {options.fewest_times} "
            f"times, but there are only {most_times}"
        )
    if options.name == "bootstrap":
        records = (len(names) - 1) * len(region_set) * n_groups
        bootstrap.check_work(records, most_times, options.lag, options.draws)

    totals = pooling.totals(cases)
    series = totals.series()
    labels = dict(zip(_group_names(keys), series.keys, strict=True))
    estimates = estimate(totals, series, len(names), base, options)
    table = Table(names, base, _region_names(score), labels, estimates, options)
    n_dropped = math.prod(cases.shape) - int(estimates.n.sum())
    remarks = _text_order(timing)
    if time is None and len(names) > 1 and is_guess(timing, keys, cases):
        remarks += (f"the dimension {timing.name!r} was taken as time; say time= to choose",)
    return Comparison._make(score, table, n_dropped, remarks)


def _checked_size(rows: Groups, each: int) -> tuple[int, int]:
    """How many groups there are, and the most times in one. A row holds `each` sums."""
    if not (count := math.prod(rows.shape)):
        raise ValueError("every case has a missing label in by or time")
    lengths = rows.series_lengths()
    if (groups := len(lengths) * math.prod(rows.shape[:-1])) > MAX_GROUPS:
        raise ValueError(
            f"by makes {groups:,} groups, and the limit is {MAX_GROUPS:,}; "
            "use coarser labels, or compare a part at a time"
        )
    if count * each > MAX_SUMS:
        raise ValueError(
            f"this comparison needs {each} sums for each of {count:,} pairs of a time and a "
            f"group, and the limit is {MAX_SUMS:,} sums; use coarser labels for time or by, "
            "or compare a part at a time"
        )
    return groups, int(lengths.max())


def _region_names(score: Score) -> tuple[str, ...]:
    if isinstance(score.regions, Weight):
        return TOTAL, describe(score.regions._region)
    return TOTAL, *(score._names or ())


def _group_names(keys: Sequence[Key]) -> list[str]:
    """The keys of the groups' labels in a record, which must not hide its other fields."""
    unnamed = sum(key.name is None for key in keys)
    spare = iter(["group"] if unnamed == 1 else [f"group_{i + 1}" for i in range(unnamed)])
    names = [next(spare) if key.name is None else str(key.name) for key in keys]
    if len(set(names)) < len(names):
        raise ValueError(
            f"the keys in by must have different names, got {names}; name them with a mapping, "
            "as in by={'lead': leads, 'station': stations}"
        )
    return record_names(names, FIELDS)


def _text_order(time: Key) -> tuple[str, ...]:
    """Text sorts alphabetically, which is the order of time for ISO dates and little else."""
    labels = time.labels
    if labels.dtype.kind not in "OUS" or not isinstance(labels[0], str | bytes):
        return ()
    # Every field must be padded: "2020-01-10" sorts before "2020-01-2".
    if all(re.match(r"\d{4}-\d\d(?!.*[-T :]\d\b)", str(label)) for label in labels):
        return ()
    first = ", ".join(map(str, labels[:3])) + ", …" * (len(labels) > 3)
    return (f"the time labels are text, and were taken in the order {first}",)
