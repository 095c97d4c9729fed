"""Reads a report's HTML as a browser would show it."""

from html.parser import HTMLParser


class Page(HTMLParser):
    """`text` has all the words, `headline` those of the h1, and `tables` each table's cells."""

    def __init__(self, html):
        super().__init__()
        self.tags, self.links, self.tables, self.headline = set(), [], [], ""
        self._words, self._open = [], []
        self.feed(html)
        self.text = " ".join(" ".join(self._words).split())

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self._open += [tag] * (tag != "meta")
        self.links += [value for name, value in attributes if name in ("src", "href")]
        if tag == "table":
            self.tables.append([])
        elif tag == "tr":
            self.tables[-1].append([])
        elif tag in ("td", "th"):
            self.tables[-1][-1].append("")

    def handle_endtag(self, tag):
        assert self._open.pop() == tag

    def handle_data(self, data):
        if "style" not in self._open:
            self._words.append(data)
        if "h1" in self._open:
            self.headline += data
        if "td" in self._open or "th" in self._open:
            self.tables[-1][-1][-1] += data

    def records(self, *columns):
        """The rows of every table that has these columns, as dicts."""
        tables = [rows for rows in self.tables if set(columns) <= set(rows[0])]
        return [dict(zip(rows[0], row, strict=True)) for rows in tables for row in rows[1:]]
