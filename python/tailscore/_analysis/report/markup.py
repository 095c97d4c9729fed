"""Small helpers that build the report's HTML.

Names and labels come from users' files, so they must never be read as HTML. Every element is made
by `tag`, which escapes any text that is not already `Markup`.
"""

import html
from collections.abc import Container, Iterable, Sequence


class Markup(str):
    """Text that is HTML already."""


def tag(name: str, /, *children: str, **attributes: str) -> Markup:
    """Return an element. `class_` stands for `class`, and empty attributes are left out."""
    given = "".join(f' {k.rstrip("_")}="{html.escape(v)}"' for k, v in attributes.items() if v)
    if name in ("img", "meta"):
        return Markup(f"<{name}{given}>")
    inside = "".join(c if isinstance(c, Markup) else html.escape(c) for c in children)
    return Markup(
        f"<{name}{given}>{inside}</{name}>" + "\n" * (name not in ("b", "i", "span", "td", "th"))
    )


def section(heading: str, parts: Iterable[Markup]) -> list[Markup]:
    """Return a list that holds the section, or an empty list if it has no content."""
    parts = list(parts)
    return [tag("section", tag("h2", heading), *parts)] if parts else []


def bullets(items: Iterable[str]) -> list[Markup]:
    """Return the distinct items as one element of bullets, or no element if there are none."""
    entries = [tag("li", item) for item in dict.fromkeys(items)]
    return [tag("ul", *entries)] if entries else []


def aside(*sentences: str) -> Markup:
    """Return a paragraph of explanation in muted type. Empty sentences are skipped."""
    return tag("p", " ".join(filter(None, sentences)), class_="soft")


def definitions(facts: dict[str, str]) -> Markup:
    """Return a list of terms and their values, without the terms whose value is empty."""
    pairs = ((tag("dt", term), tag("dd", fact)) for term, fact in facts.items() if fact)
    return tag("dl", *(part for pair in pairs for part in pair))


def left_out(reason: str) -> Markup:
    return aside(f"This is left out, because {reason}.")


def table(
    header: Sequence[str], rows: Iterable[Sequence[str]], numeric: Container[int] = ()
) -> Markup:
    """Return a plain table, which scrolls if it must. The columns `numeric` align to the right."""

    def row(name: str, cells: Sequence[str]) -> Markup:
        each = (tag(name, cell, class_="r" * (at in numeric)) for at, cell in enumerate(cells))
        return tag("tr", *each)

    body = tag("tbody", *(row("td", cells) for cells in rows))
    return tag("div", tag("table", tag("thead", row("th", header)), body), class_="table scroll")


def folded(summary: Iterable[str], parts: Iterable[Markup]) -> Markup:
    return tag("details", tag("summary", *summary), *parts, class_="fold")
