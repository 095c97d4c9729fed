"""Random options and random tables: the right answer or a refusal, never a traceback.

The seeds are fixed. TAILSCORE_FUZZ=100 runs a hundred times as many.
"""

import contextlib
import csv
import gzip
import io
import json
import os
import random
import shlex

import numpy as np
import pytest

from support.command import invoke
from tailscore._cli import main
from tailscore._data.files.tables import decoding
from tailscore._data.files.tables.delimited import DelimitedFile

ROUNDS = int(os.environ.get("TAILSCORE_FUZZ", "1"))
SCORE = "score - --obs obs -f fc --score mae --by site --format json"


def outcome(line, content):
    """The records, or None for a refusal."""
    result = invoke(line, stdin=content)
    assert result.exit_code in (0, 1, 2)
    if result.exit_code:
        assert result.stdout == ""
        assert "Error: " in result.stderr
        return None
    return json.loads(result.stdout)


def saved_somehow(pick):
    """A table in a random mix of spellings, and each site's mean absolute error."""
    delimiter, decimal = pick.choice(",;\t|"), pick.choice(".,")
    grouping = pick.choice(["", "", " ", "'", "," if decimal == "." else "."])
    if (delimiter, grouping) == (",", "."):  # Between commas, 1.234 is taken to have decimals.
        grouping = ""
    digits, size = pick.choice([0, 1, 2, 4]), pick.choice([1, 1e3, 1e7])
    sites = pick.sample(["Bern", "São Paulo", "a, b", 'the "Rock"', "x;y", "#1", "St. John's"], 2)
    columns = pick.sample(["site", "obs", "fc", "note"], 4)
    pad = pick.choice(["", "", " "])
    text = io.StringIO()
    quoting = pick.choice([csv.QUOTE_MINIMAL, csv.QUOTE_ALL])
    end = pick.choice(["\n", "\r\n", "\r"])
    writer = csv.writer(text, delimiter=delimiter, quoting=quoting, lineterminator=end)
    writer.writerows(
        pick.sample([["Verification, 2024"], [], ["obs"], ["", ""]], pick.randrange(3))
    )
    writer.writerow(pick.choice([str.upper, str.lower])(name) + pad for name in columns)
    errors = {}
    for _ in range(pick.choice([1, 3, 100])):
        row = {name: round(pick.gauss(0, size), digits) for name in ("obs", "fc")}
        site = pick.choice(sites)
        errors.setdefault(site, []).append(abs(row["fc"] - row["obs"]))
        marks = str.maketrans({",": grouping, ".": decimal})
        cells = {name: f"{value:,.{digits}f}".translate(marks) for name, value in row.items()}
        cells |= {"site": site, "note": pick.choice(["", "ok", "5", "a;b,c", "ok"])}
        writer.writerow(pad + cells[name] for name in columns)
        if pick.random() < 0.02:
            writer.writerow(pick.choice([[], [""] * 4]))
    content = text.getvalue().encode(pick.choice(["utf-8", "utf-8-sig", "utf-16", "cp1252"]))
    return content, {site: np.mean(values) for site, values in errors.items()}


@pytest.fixture
def small_blocks(monkeypatch):
    monkeypatch.setattr(decoding, "FIRST_BLOCK_BYTES", 1100)
    monkeypatch.setattr(decoding, "BLOCK_BYTES", 1100)


@contextlib.contextmanager
def showing(*case):
    try:
        yield
    except BaseException as error:
        error.add_note(f"The case: {case!r:.3000}")
        raise


@pytest.mark.parametrize("seed", range(ROUNDS))
def test_any_mix_of_spellings(seed, small_blocks):
    pick = random.Random(seed)
    for _ in range(20):
        content, expected = saved_somehow(pick)
        with showing(content):
            result = invoke(SCORE, stdin=pick.choice([bytes, gzip.compress])(content))
            if "could have three decimals" not in result.stderr:
                assert result.exit_code == 0, result.stderr
                found = {record["site"]: record["mean"] for record in json.loads(result.stdout)}
                assert found == pytest.approx(expected, rel=1e-12)


DAMAGE = [
    *(b"", b'"', b'""', b",", b";", b"\t", b" ", b"\n", b"\r", b"#", b"\0", b"\xff", b"\xc3", b"."),
    *(
        b"e9",
        b"-",
        b"+",
        b"_",
        b"NA",
        b"inf",
        b"nan",
        b"\xef\xbb\xbf",
        b"\n,,,\n",
        b"\nTotal",
        b"'",
    ),
]


@pytest.mark.parametrize("seed", range(ROUNDS))
def test_the_fast_and_the_careful_reader_agree_on_damaged_tables(seed, small_blocks, monkeypatch):
    pick = random.Random(seed)
    for _ in range(15):
        rows = (f"{pick.choice('ab')},{pick.random():.2f},{i},{i % 7}\n" for i in range(200))
        content = bytearray(("site,obs,fc,note\n" + "".join(rows)).encode())
        if pick.random() < 0.3:
            content = bytearray(saved_somehow(pick)[0])
        for _ in range(pick.choice([1, 1, 2, 3])):
            at = pick.randrange(len(content) + 1)
            content[at : at + pick.randrange(3)] = pick.choice(DAMAGE)
        with showing(bytes(content)), monkeypatch.context() as patch:
            fast = outcome(SCORE, bytes(content))
            patch.setattr(DelimitedFile, "_read_regular", lambda *_: None)
            assert fast == outcome(SCORE, bytes(content))


TABLE = "date,site,model,q,obs,A,B,w\n" + "".join(
    f"2024-01-{day:02},{site},{model},{q},{day % 3 / 2},{q * day / 9},{q},{day % 2}\n"
    for day in range(1, 7)
    for site in "xy"
    for model in "mn"
    for q in (0.25, 0.5)
)
COLUMNS = ["date", "site", "model", "q", "obs", "A", "B", "w", "*", "A,B"]
ODD = ["", " ", "-", "=", ":", ",", "0", "-1", "1e308", "1e-320", "9" * 30, "[", "%", "é\x1b", "²"]
VALUES = {
    **dict.fromkeys(["--by", "--time", "--weights", "--key", "--obs", "--member"], COLUMNS),
    "--system": ["model", "site", "q"],
    "--quantile": ["q", "w", "obs"],
    "-f": [
        *COLUMNS,
        "C=B",
        "e=A,B",
        "n=normal(A,B)",
        "g=gamma(w,A)",
        "poisson(w)",
        "t(A,w,df=2)",
        "l=logistic(A,w)",
        "obs=B",
        "a.nc:t",
    ],
    "--score": [
        *("crps", "crps:fair", "brier", "log-loss", "mae", "quantile:0.5", "huber:{}", "wis"),
        *("tweedie:{}", "expectile:{}", "quantile-crps:0.5", "cdf-crps:{}", "huber:1,{}:0.3"),
    ],
    "--split": ["{}", "0.5", "p{}", "p50", "-1:{}", "p10:p90", "p50:0", "normal:0:{}", "arctan:p5"],
    "--where": ["site=x", "site!=x", "q=0.5", "w={}", "date=2024-01-02", "obs!=0", "{}=1"],
    "--censor": ["0", "{}:1", ":{}"],
    "--missing": ["0", "0.5", "x", "nan"],
    "--date-format": ["%Y-%m-%d", "%Y", "%H", "%Q", "%s", "%Y-%m-%d%z", "%f", "%Y{}"],
    "--delimiter": [",", "tab", "space", ".", "0"],
    "--decimal": [".", ","],
    "--encoding": ["utf-16", "latin-1", "hex", "idna", "utf-7", "undefined", "unicode_escape"],
    "--skip-line": ["1", "2", "49"],
    "--reference": ["A", "m", "*"],
    "--method": ["iid", "hln", "bootstrap", "newey-west"],
    "--lag": ["1", "1000000"],
    "--level": ["0.5", "99.9999999%", "1e-300"],
    "--seed": ["1"],
    "--draws": ["20"],
    "--thresholds": ["exact", "2", "{},", "{}:1e308:3", "-1e308:1e308:3"],
    "--output": ["a.csv", "a.parquet", "a.nc"],
}


@pytest.mark.parametrize("seed", range(ROUNDS))
def test_any_mix_of_options(seed, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    pick, answered = random.Random(seed), 0
    for _ in range(50):
        command = pick.choice(["score", "compare", "murphy"])
        known = {name for option in main.commands[command].params for name in option.opts}
        words = [command, "-", "--obs=obs", "-f", "A", "--format=json"]
        for option in pick.choices([name for name in VALUES if name in known], k=pick.randrange(5)):
            value = pick.choice(ODD if pick.random() < 0.1 else VALUES[option])
            words += [option, value.format(pick.choice(ODD))]
        with showing(shlex.join(words)):
            answered += outcome(shlex.join(words), TABLE) is not None
    assert answered >= 5
