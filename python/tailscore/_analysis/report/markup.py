"""HTML in which users' text stays text: everything goes through `tag`, which escapes it."""

import html
from collections.abc import Iterable


class Markup(str):
    """Text that is HTML already."""


def tag(name: str, /, *children: str, **attributes: str) -> Markup:
    given = "".join(f' {k.rstrip("_")}="{html.escape(v)}"' for k, v in attributes.items() if v)
    if name in ("img", "meta"):
        return Markup(f"<{name}{given}>")
    inside = "".join(c if isinstance(c, Markup) else html.escape(c) for c in children)
    return Markup(f"<{name}{given}>{inside}</{name}>" + "\n" * (name not in ("b", "i", "span")))


def section(heading: str, parts: Iterable[Markup]) -> list[Markup]:
    parts = list(parts)
    return [tag("section", tag("h2", heading), *parts)] if parts else []


def bullets(items: Iterable[str]) -> list[Markup]:
    entries = [tag("li", item) for item in dict.fromkeys(items)]
    return [tag("ul", *entries)] if entries else []


def aside(*sentences: str) -> Markup:
    return tag("p", " ".join(filter(None, sentences)), class_="soft")


def definitions(facts: dict[str, str]) -> Markup:
    pairs = ((tag("dt", term), tag("dd", fact)) for term, fact in facts.items() if fact)
    return tag("dl", *(part for pair in pairs for part in pair))
