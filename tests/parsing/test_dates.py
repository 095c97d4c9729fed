"""However times are spelled, and whatever the order of the rows, the comparison is the same."""

import datetime

import numpy as np
import pytest
from scipy import stats

from support.command import failure, records, succeed

COMPARE = "compare - --obs obs -f a -f b --method newey-west --lag 3"
START = datetime.datetime(2023, 12, 20)
DAYS = [START + datetime.timedelta(days=i) for i in range(60)]
HOURS = [START + datetime.timedelta(hours=i) for i in range(60)]
A, B = np.random.default_rng(2).normal(size=(2, 60)).cumsum(axis=1)


def table(times, header="when"):
    rows = [f'"{time}",0,{a},{b}' for time, a, b in zip(times, A, B, strict=False)]
    return "\n".join([f"{header},obs,a,b", *np.random.default_rng(3).permutation(rows)])


def newey_west_p_value():
    d = A**2 - B**2
    e = d - d.mean()
    variance = (e @ e + 2 * sum((1 - k / 4) * e[k:] @ e[:-k] for k in (1, 2, 3))) / len(d)
    return 2 * stats.norm.sf(abs(d.mean()) / np.sqrt(variance / len(d)))


def spelled(times, form):
    return [time.strftime(form) for time in times]


SPELLINGS = {
    **{
        form: spelled(DAYS, form)
        for form in [
            *("%Y-%m-%d", "%Y/%m/%d", "%Y%m%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%d %b %Y"),
            *("%B %d, %Y", "%a, %d %b %Y", "%d-%b-%y", "%d%b%Y", "%m/%d/%y", "%Y年%m月%d日"),
        ]
    },
    **{
        form: spelled(HOURS, form)
        for form in [
            *("%Y-%m-%dT%H:%M:%SZ", "%Y-%m-%d %H:%M:%S.%f", "%Y%m%d%H", "%Y-%m-%dT%H"),
            *("%m/%d/%Y %I:%M %p", "%d.%m.%Y %H:%M", "%Y%m%d_%H%M%S", "%Y%m%dT%H%MZ"),
            *("%Y%m%d_%H", "%Y%m%dT%H%M%S+0000", "%Y-%m-%d_%H:%M:%S"),
        ]
    },
    "unpadded": [f"{day.month}/{day.day}/{day.year}" for day in DAYS],
    "mixed": spelled(DAYS[:30], "%Y-%m-%d") + spelled(DAYS[30:], "%d %B %Y"),
    "offsets": [
        time.replace(tzinfo=datetime.UTC).astimezone(
            datetime.timezone(datetime.timedelta(hours=5.5 if i % 2 else -8))
        )
        for i, time in enumerate(HOURS)
    ],
    "spreadsheet serials": range(45280, 45340),
    "counts": range(-5, 55),
    "quarters": [f"Q{i % 4 + 1} {1990 + i // 4}" for i in range(60)],
    "weeks": [f"{2020 + i // 52}-W{i % 52 + 1}" for i in range(60)],
    "months": [datetime.date(2000 + i // 12, i % 12 + 1, 1).strftime("%b %Y") for i in range(60)],
}


@pytest.mark.parametrize("times", SPELLINGS.values(), ids=SPELLINGS)
def test_a_spelling_gives_the_order_in_time(times):
    (record,) = records(COMPARE, "--time when", stdin=table(times))
    assert record["p_value"] == pytest.approx(newey_west_p_value(), rel=1e-9)


def test_a_date_and_an_hour_make_one_time():
    content = table([f'{time:%d/%m/%Y}","{time.hour}' for time in HOURS], "day,hour")
    for option in ("", "--date-format %d/%m/%Y"):
        (record,) = records(COMPARE, "--time day --time hour", option, stdin=content)
        assert record["p_value"] == pytest.approx(newey_west_p_value(), rel=1e-9)


def test_day_or_month_first_is_never_guessed():
    firsts = [datetime.date(2000 + i // 12, i % 12 + 1, 3) for i in range(60)]
    content = table(spelled(firsts, "%m/%d/%Y"))
    assert "--date-format" in failure(COMPARE, "--time when", stdin=content)
    (record,) = records(COMPARE, "--time when --date-format %m/%d/%Y", stdin=content)
    assert record["p_value"] == pytest.approx(newey_west_p_value(), rel=1e-9)


@pytest.mark.parametrize(
    ("second", "expected"),
    [
        ("soon", "line 3, column 'when': 'soon' is not a date"),
        ("2024-02-30", "line 3, column 'when': '2024-02-30' is not a date"),
        ("2024-01-02 25:00", "line 3"),
        ("", "line 3, column 'when': the time is missing"),
        ("2024-01-02 10:00+01:00", "UTC offset"),
    ],
)
def test_a_bad_time_is_named(second, expected):
    content = f"when,obs,a,b\n2024-01-01,0,1,2\n{second},0,1,2\n"
    assert expected in failure(COMPARE, "--time when", stdin=content)


def test_a_column_of_dates_is_found_and_its_absence_is_pointed_out():
    found = table(DAYS, "Date")
    assert records(COMPARE, stdin=found)[0]["p_value"] == pytest.approx(newey_west_p_value())
    assert "ordered by 'Date'" in succeed(COMPARE, stdin=found).stderr
    assert "no --time was given" in succeed(COMPARE, stdin=table(DAYS)).stderr


@pytest.mark.parametrize(
    ("option", "times"),
    [
        (
            "--date-format '%d/%m/%Y %H:%M %Z'",
            [
                "26/10/2025 01:00 CEST",
                "26/10/2025 02:00 CEST",
                "26/10/2025 02:00 CET",
                "26/10/2025 02:00 UTC",
            ],
        ),
        (
            "",
            [
                "26/10/2025 01:00:00 - 26/10/2025 02:00:00 (CEST)",
                "26/10/2025 02:00:00 (CEST) - 26/10/2025 02:00:00 (CET)",
                "26/10/2025 02:00:00 (CET) - 26/10/2025 03:00:00",
                "26/10/2025 03:00:00 - 26/10/2025 04:00:00",
            ],
        ),
    ],
)
def test_the_hour_that_comes_twice(option, times):
    found = records("score - --obs obs -f a --by when", option, stdin=table(times))
    first = datetime.datetime(2025, 10, 25, 23)
    hours = [first + datetime.timedelta(hours=i) for i in range(4)]
    assert [datetime.datetime.fromisoformat(r["when"]) for r in found] == hours
    assert [r["mean"] for r in found] == pytest.approx(A[:4] ** 2)
