"""The report: what it says, that it stands alone, and that labels stay text."""

import base64
from html.parser import HTMLParser
from xml.etree import ElementTree

import numpy as np
import polars as pl
import pytest

import tailscore as ts
from support.command import succeed
from tailscore._report.findings import Findings, verdicts

HOSTILE = "<script>$x^$ & co"


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.links, self.text = set(), [], ""
        self.feed(path.read_text("utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data

    def pictures(self):
        """The words in each picture."""
        files = (base64.b64decode(link.partition(",")[2]) for link in self.links)
        return ["".join(ElementTree.fromstring(file).itertext()) for file in files]


@pytest.fixture(scope="module")
def page(tmp_path_factory):
    """The first system is sharp below 0 and blunt above, and no outcome reaches 50."""
    random = np.random.default_rng(0)
    obs = random.normal(0, 10, 600)
    columns = {
        "date": np.arange(600),
        "site": ["<i>$a$", "b"] * 300,
        "obs": np.where(np.arange(600) < 7, np.nan, obs),
        HOSTILE: random.normal(obs, np.where(obs < 0, 0.5, 2)),
        "plain": random.normal(obs, 1),
    }
    path = tmp_path_factory.mktemp("report") / "report.html"
    options = f"--obs obs -f '{HOSTILE}' -f plain --split 0 --split 50 --by site --report"
    succeed("compare -", options, path, stdin=pl.DataFrame(columns).write_csv())
    return Page(path)


def test_it_gives_a_verdict_for_each_region(page):
    assert f"Outcomes < 0\n{HOSTILE} is better than plain." in page.text
    assert f"Outcomes 0 to 50\nplain is better than {HOSTILE}." in page.text
    assert "Of the 2 groups by site, the clear winner is plain in 2." in page.text
    assert "Outcomes ≥ 50\nThe data cannot tell" in page.text


def test_it_says_how_it_was_made(page):
    assert "by mean squared error on 593 cases" in page.text
    for fact in ("7 cases were dropped", "In the region ≥ 50", "5% of groups", ts.__version__):
        assert fact in page.text
    assert f"tailscore compare - --obs obs -f '{HOSTILE}' -f plain" in page.text


def test_it_needs_no_network(page):
    assert len(page.links) == 7
    assert all(link.startswith("data:image/svg+xml;base64,") for link in page.links)
    assert "url(" not in page.text


def test_labels_stay_text(page):
    assert not page.tags & {"script", "i"}
    assert "<i>$a$" in page.text
    means, _, murphy, *_, by_site = page.pictures()
    assert HOSTILE in means
    assert HOSTILE in murphy
    assert "<i>$a$" in by_site


def test_the_demo_has_a_report(tmp_path):
    succeed("demo --report", tmp_path / "demo.html")
    text = Page(tmp_path / "demo.html").text
    assert "All outcomes\nNo clear difference between A and B." in text
    assert "Outcomes ≥ 10\nB is better than A." in text


@pytest.mark.parametrize(
    ("systems", "headline"),
    [
        ({"A": [1, 3]}, "A scores 5."),
        ({"A": [1, 2, 1, 2] * 3, "B": 9}, "A looks better than B, but the evidence is thin."),
    ],
)
def test_a_verdict_claims_no_more_than_the_data_show(systems, headline):
    result = ts.compare(ts.SquaredError(), systems, 0, method="iid")
    findings = Findings(result, result, None, {}, "", [], [])
    assert verdicts(findings)["total"][0].headline == headline
