"""The manual's examples run, its links lead somewhere, and it covers the public API."""

import inspect
import re
from urllib.parse import unquote, urlsplit

import matplotlib.pyplot as plt
import pytest
import yaml
from markdown.extensions.toc import slugify

import tailscore as ts
from support.markdown_pages import PAGES, ROOT, prose, run_examples

every_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
PUBLIC = {name: getattr(ts, name) for name in ts.__all__ if name != "__version__"}


def broken_links(page):
    text = re.sub(r"`[^`\n]*`", "code", prose(page))
    patterns = [r"\]\(<?([^)\s>]+)", r"^\[[^\]]+\]: +(\S+)", r'(?:src|href)="([^"]+)"']
    links = [link for pattern in patterns for link in re.findall(pattern, text, re.MULTILINE)]
    return [link for link in links if not leads_somewhere(page, urlsplit(link))]


def leads_somewhere(page, link):
    if link.scheme:
        return True
    target = page.parent / unquote(link.path) if link.path else page
    if not (link.fragment and target.is_file()):
        return target.exists()
    headings = re.findall(r"^#+ (.+)", prose(target), re.MULTILINE)
    return link.fragment in [slugify(heading, "-") for heading in headings]


@every_page
def test_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    threads = ts.get_num_threads()
    try:
        run_examples(page)
    finally:
        ts.set_num_threads(threads)
        plt.close("all")


@every_page
def test_links_resolve(page):
    assert broken_links(page) == []


@pytest.mark.parametrize(
    "block",
    [
        "```python\nassert x == 2\n```",
        "```python\n>>> x\n2\n```",
        "```python\nprint(x)\n```\n\n```text\n2\n```",
        "- In a list:\n\n  ```python\n  assert x == 2\n  ```",
        "```python\nprint(x, 3)\n```\n\n```text\n... 2\n```",
        "```console\n$ tailscore --version\nsomething else\n```",
        "```console\n$ tailscore compare \\\n    --no-such-option\n```",
        "```console\n$ tailscore --version\n$ echo $?\n3\n```",
    ],
)
def test_a_wrong_example_fails_unless_it_is_marked(block, tmp_path):
    page, start = tmp_path / "page.md", "```python\n>>> x = 1\n```\n\n```text\nwords\n```\n\n"
    page.write_text(start + block)
    with pytest.raises(AssertionError):
        run_examples(page)
    page.write_text(start + re.sub("( *```(python|console))", r"<!-- not run -->\n\1", block))
    assert run_examples(page)["x"] == 1


def test_a_wrong_link_is_found(tmp_path):
    page = tmp_path / "page.md"
    page.write_text("# A `b`\n[1](page.md#a-b) [2](#c) ![3](no.png) `p[0](t)` [4](https://doi.org)")
    assert broken_links(page) == ["#c", "no.png"]


def test_every_page_is_in_the_navigation_and_the_index():
    pages = {page.name for page in PAGES[1:]}
    assert set(re.findall(r"\w+\.md", (ROOT / "mkdocs.yml").read_text())) == pages
    assert set(re.findall(r"\w+\.md", prose(ROOT / "docs/index.md"))) == pages - {"index.md"}


def test_the_reference_has_every_public_name():
    listed = re.findall(r"^::: tailscore\.(\w+)$", prose(ROOT / "docs/reference.md"), re.MULTILINE)
    assert sorted(listed) == sorted(PUBLIC)


def test_the_table_of_scores_has_every_score():
    listed = re.findall(r"^\| `(\w+)\(", prose(ROOT / "docs/choosing.md"), re.MULTILINE)
    classes = {name: value for name, value in PUBLIC.items() if inspect.isclass(value)}
    scores = {name for name, value in classes.items() if issubclass(value, ts.Score)}
    assert set(listed) == scores - {"Score"}


@pytest.mark.parametrize("name", PUBLIC)
def test_public_names_have_docstrings_with_examples(name):
    value = PUBLIC[name]
    assert ">>> " in value.__doc__
    for member, found in inspect.getmembers(value):
        if not member.startswith("_") and (inspect.isroutine(found) or isinstance(found, property)):
            assert found.__doc__, member


def test_the_citation_and_the_package_credit_the_same_paper():
    (paper,) = yaml.safe_load((ROOT / "CITATION.cff").read_text())["references"]
    assert (
        f"{paper['authors'][0]['family-names']} {paper['year']}, doi:{paper['doi']}" in ts.__doc__
    )
