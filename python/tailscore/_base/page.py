"""How a result prints: a table with paragraphs above and below it, as text or as HTML.

Results describe their content once as a `Page`, which serves both the terminal and notebooks.
"""

import html
from collections.abc import Container
from typing import NamedTuple

from tailscore._base.text import aligned, printable, writable


class Page(NamedTuple):
    kind: str  # names the class of the HTML element
    above: list[str]
    header: list[str]
    rows: list[list[str]]
    numeric: Container[int]  # the columns that are aligned to the right
    below: list[list[str]]  # paragraphs

    def as_text(self) -> str:
        paragraphs = [self.above, aligned([self.header, *self.rows], self.numeric), *self.below]
        text = "\n\n".join("\n".join(map(printable, lines)) for lines in paragraphs if lines)
        return writable(text)

    def as_html(self) -> str:
        above, *below = (
            f"<p>{'<br>'.join(map(html.escape, lines))}</p>"
            for lines in (self.above, *filter(None, self.below))
        )
        # These classes stop notebooks from reading the text between two `$` as a formula.
        start = f'<div class="tailscore-{self.kind} tex2jax_ignore mathjax_ignore">'
        head = f"<table>\n<thead>{self._row('th', self.header)}</thead>\n<tbody>"
        body = (self._row("td", cells) for cells in self.rows)
        return "\n".join([start, above, head, *body, "</tbody>\n</table>", *below, "</div>"])

    def _row(self, tag: str, cells: list[str]) -> str:
        sides = ("right" if column in self.numeric else "left" for column in range(len(cells)))
        written = (
            f'<{tag} style="text-align:{side};padding:0.2em 0.6em">{html.escape(cell)}</{tag}>'
            for side, cell in zip(sides, cells, strict=True)
        )
        return f"<tr>{''.join(written)}</tr>"
