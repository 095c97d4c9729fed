"""Lays out a printed result: its heading, its table, its closing sentences and its footnotes.

A result supplies its own cells and sentences as a `Printout`. A joined result, such as that of a
study with several variables, has a section for each part, and they share one table.
"""

import itertools
import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from tailscore._analysis.results.wording import NOTHING, Printout, score_heading, sentence
from tailscore._base.page import Page
from tailscore._scoring.groups.labels import show, show_all


class Section(NamedTuple):
    labels: dict[str, Any]  # such as {"variable": "t2m"}; empty for a result that was not joined
    result: Any  # a `Result` that was not joined
    units: str

    @property
    def title(self) -> str:
        return ", ".join(map(show, self.labels.values()))

    def titled(self, line: str) -> str:
        return f"{self.title}: {line}" if self.labels else line


def page_of(kind: str, sections: Sequence[Section], max_rows: int | None) -> Page:
    """Lay out as many whole groups as fit in `max_rows`, and at least one of each section."""
    printouts: list[Printout] = []
    left_out = 0
    for _, result, _ in sections:
        groups, *each = result._layout.shape
        fit = groups if max_rows is None else max_rows // len(sections) // math.prod(each)
        shown = min(max(fit, 1), groups)
        printouts.append(result._printout(result._records(slice(shown))))
        left_out += groups - shown
    both = list(zip(sections, printouts, strict=True))

    notes = dict.fromkeys(r["note"] for own in printouts for r, _ in own.rows if r["note"])
    marks = {note: f"[{number}]" for number, note in enumerate(notes, 1)}
    labels = [*sections[0].labels, *sections[0].result.by, "region", "system"]
    columns = _all_columns(printouts)
    records = [record | section.labels for section, own in both for record, _ in own.rows]
    texts = zip(*(show_all([record[name] for record in records]) for name in labels), strict=True)
    rows = []
    for own in printouts:
        for record, (*figures, verdict) in own.rows:
            cells = dict(zip(_numbered(own.header), figures, strict=False))
            row = [*next(texts), *(cells.get(column, NOTHING) for column in columns)]
            rows.append([*row, f"{verdict} {marks.get(record['note'], '')}".strip()])

    omitted = f"… and {left_out:,} more groups; see to_pandas() or to_text(max_rows=None)"
    summary = [*_disagreements(sections), *(s.titled(x) for s, own in both for x in own.summary)]
    summary += dict.fromkeys(line for own in printouts for line in own.closing)
    footnotes = [f"{mark} {sentence(note)}" for note, mark in marks.items()]
    footnotes += [s.titled(sentence(remark)) for s in sections for remark in s.result._remarks]
    header = [*labels, *(name for name, _ in columns), printouts[0].header[-1]]
    below = [[omitted] * bool(left_out), summary, footnotes]
    return Page(kind, _heading(both), header, rows, range(len(labels), len(header) - 1), below)


def _numbered(header: Sequence[str]) -> list[tuple[str, int]]:
    """Tell apart any columns of figures that have the same title."""
    return [(name, header[:at].count(name)) for at, name in enumerate(header[:-1])]


def _all_columns(printouts: Sequence[Printout]) -> list[tuple[str, int]]:
    """Return the columns of figures that any section has, in the order of the widest section."""
    headers = sorted((own.header for own in printouts), key=len, reverse=True)
    return list(dict.fromkeys(column for header in headers for column in _numbered(header)))


def _heading(both: Sequence[tuple[Section, Printout]]) -> list[str]:
    """Give each section's score and extent, and then the lines that they share, once."""
    lines = []
    for section, own in both:
        units = f", for values in {section.units}" if section.units else ""
        lines.append(section.titled(score_heading(section.result.score) + units))
        indent = "  " * bool(section.labels)
        lines += [indent + line for line in (section.result._fitted, own.heading[0]) if line]
    return lines + list(dict.fromkeys(line for _, own in both for line in own.heading[1:]))


def _disagreements(sections: Sequence[Section]) -> Iterator[str]:
    """Say so if one system is clearly better in one section, and clearly worse in another."""
    if len(sections) < 2:
        return
    wins = {section.title: section.result._clear_wins() for section in sections}
    told = set()
    for (here, ours), (there, theirs) in itertools.combinations(wins.items(), 2):
        for first, second in sorted(ours):
            if (second, first) in theirs and frozenset((first, second)) not in told:
                told.add(frozenset((first, second)))
                yield (
                    f"The results disagree: {first} clearly beats {second} in some of {here}, "
                    f"and {second} clearly beats {first} in some of {there}."
                ).replace("in some of", "in a group of" if sections[0].result.by else "for")
