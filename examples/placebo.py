"""Do the verdicts hold on your data? Two checks in which the truth is known.

The placebo swaps two real systems in random blocks of days, so that neither is better, and counts
the runs that still get a verdict with no note. It should be about 5%. The second check draws short
records from the days, and counts the intervals that miss the difference of the whole table.

Usage: python examples/placebo.py prices.csv --obs obs -f A -f B --time date --hour hour
Without a table, it uses simulated forecasts.
"""

import argparse
import fnmatch

import numpy as np
import pandas as pd

import tailscore as ts

SCORES = {"mae": ts.AbsoluteError, "mse": ts.SquaredError}
SHORT_RECORDS = (8, 12, 20, 28, 40, 50)
BATCH_CASES = 2_000_000  # swapped forecasts that are held at a time


def arguments():
    parser = argparse.ArgumentParser(description=__doc__.split("\n\nUsage")[0])
    parser.add_argument("table", nargs="?", help="a CSV or Parquet file with a row for each case")
    parser.add_argument("--obs", default="obs", help="the column of observations")
    parser.add_argument(
        "-f", "--forecast", action="append", help="give two; a pattern such as 'm*' is averaged"
    )
    parser.add_argument("--time", default="date", help="the column of dates or times")
    parser.add_argument("--hour", help="a column of hours to add to the dates")
    parser.add_argument("--score", choices=SCORES, default="mae")
    parser.add_argument("--above", type=float, help="score only the region from this value up")
    parser.add_argument("--blocks", type=int, nargs="+", default=[7, 30, 90], help="in days")
    parser.add_argument("--days", type=int, help="use only so many days from the start")
    parser.add_argument("--runs", type=int, default=1000)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    options.forecast = options.forecast or ["A", "B"]
    if len(options.forecast) != 2 or min(options.runs, *options.blocks) < 1:
        parser.error("give two forecasts, and positive numbers of runs and of days in a block")
    return options


def simulated(random):
    obs = random.gamma(2, 4, 730)
    days = pd.date_range("2024", periods=len(obs))
    return pd.DataFrame(
        {"date": days, "obs": obs, "A": random.normal(obs), "B": random.normal(obs)}
    )


def complete_cases(table, options):
    """Return a frame with the columns time, day (counted from 0), obs, A and B."""

    def column(pattern):
        if not (names := [pattern] if pattern in table else fnmatch.filter(table, pattern)):
            raise SystemExit(f"There is no column {pattern!r}; the table has {list(table)[:20]}.")
        return table[names].mean(axis=1) if len(names) > 1 else table[names[0]]

    time = pd.to_datetime(column(options.time).astype(str), format="ISO8601", utc=True)
    if options.hour:
        hour = column(options.hour)
        time += pd.to_timedelta(hour - hour.min(), "h")  # hours may be counted from 0 or from 1
    a, b = map(column, options.forecast)
    cases = pd.DataFrame({"time": time.dt.tz_localize(None), "obs": column(options.obs)})
    cases = cases.assign(A=a, B=b).dropna()
    cases["day"] = (cases.time - cases.time.min().floor("D")).dt.days
    return cases[cases.day < (options.days or np.inf)]


def last_region(result):
    records = result.to_pandas()
    return records[records.region == result.regions[-1]]


def false_verdicts(score, cases, block, time, runs, seed):
    """Return the share of runs that get a verdict with no note. `time` labels the cases."""
    blocks, false = (cases.day // block).to_numpy(), 0
    swaps = np.random.default_rng([seed, block]).random((blocks.max() + 1, runs)) < 0.5
    a, b, obs = (cases[[name]].to_numpy() for name in ("A", "B", "obs"))
    step = max(BATCH_CASES // len(cases), 1)
    for start in range(0, runs, step):
        swap = swaps[blocks, start : start + step]
        systems = {"A": np.where(swap, a, b), "B": np.where(swap, b, a)}
        found = last_region(ts.compare(score, systems, obs, time=time[:, None], by=1))
        false += (found.better.notna() & found.note.isna()).sum()
    return false / runs


def print_row(*cells):
    print("|", " | ".join(map(str, cells)), "|")


def placebo(score, cases, options):
    times = {"With dates": cases.time.to_numpy()}
    if cases.time.nunique() > cases.day.nunique():
        times["Days numbered, without dates"] = cases.day.to_numpy()
        times["Times numbered, without dates"] = np.unique(cases.time, return_inverse=True)[1]
    print(f"False verdicts in {options.runs:,} runs of {cases.day.nunique():,} days\n")
    print_row("Times", *(f"{block} days" for block in options.blocks))
    print_row(*["---"] * (len(options.blocks) + 1))
    for name, time in times.items():
        shares = (
            false_verdicts(score, cases, block, time, options.runs, options.seed)
            for block in options.blocks
        )
        print_row(name, *(f"{share:.1%}" for share in shares))


def short_records(score, cases, options):
    """Draw days independently, so that only the shortness of the record is on trial."""
    scores = {name: score(cases[name].to_numpy(), cases.obs.to_numpy()) for name in "AB"}
    daily = pd.DataFrame(scores).groupby(cases.day.to_numpy()).mean()
    truth, random = daily.A.mean() - daily.B.mean(), np.random.default_rng(options.seed)
    rows = {"Misses": [], "Has no note": [], "Misses, with no note": []}
    for days in SHORT_RECORDS:
        drawn = random.integers(len(daily), size=(days, options.runs))
        systems = {name: daily[name].to_numpy()[drawn] for name in "AB"}
        # These are scores already, and their absolute error against 0 leaves them as they are.
        found = ts.compare(ts.AbsoluteError(), systems, 0, by=1, method="ewc-skew").to_pandas()
        misses, trusted = (truth < found.lower) | (truth > found.upper), found.note.isna()
        for cells, flags in zip(rows.values(), (misses, trusted, misses & trusted), strict=True):
            cells.append(f"{flags.mean():.1%}")
    print('\nThe 95% interval of "ewc-skew", in short records\n')
    print_row("Days", *SHORT_RECORDS)
    print_row(*["---"] * (len(SHORT_RECORDS) + 1))
    for name, cells in rows.items():
        print_row(name, *cells)


if __name__ == "__main__":
    options = arguments()
    if options.table is None:
        table = simulated(np.random.default_rng(options.seed))
    else:
        table = (pd.read_parquet if options.table.endswith(".parquet") else pd.read_csv)(
            options.table
        )
    region = None if options.above is None else ts.Weight.rectangular(options.above, np.inf)
    score, cases = SCORES[options.score](regions=region), complete_cases(table, options)
    placebo(score, cases, options)
    short_records(score, cases, options)
