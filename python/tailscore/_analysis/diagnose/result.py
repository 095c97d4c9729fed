"""`ts.Diagnosis`, the result of `diagnose`: its records, its table and its summary in words."""

from __future__ import annotations

import enum
import math
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from tailscore._analysis.diagnose import plotting
from tailscore._analysis.diagnose.findings import FEWEST_TIMES, NONE, RISK, Findings
from tailscore._analysis.diagnose.runs import Curve
from tailscore._analysis.results import wording
from tailscore._analysis.results.layout import Layout
from tailscore._analysis.results.result import Result
from tailscore._analysis.results.wording import Printout, Record
from tailscore._base.arrays import Float64s, Integers
from tailscore._base.checks import as_choice
from tailscore._base.options import advise
from tailscore._scoring.scores.base import Score
from tailscore._scoring.scores.point import PointScore

TERMS = ("mean", "miscalibration", "discrimination", "uncertainty", "under", "over", "dispersion")
FIELDS = ("region", "system", "n", *TERMS, "note")
MOST_DRAWN = 24  # groups whose reliability curves are kept
_POINT_FAULTS = ("too high", "too low", "too extreme", "too cautious")
_DISTRIBUTION_FAULTS = ("too high", "too low", "too narrow", "too wide")


class Note(enum.IntEnum):
    """Why a record's terms are NaN. `_explanations` has the words for each."""

    NONE, NO_CASES, VARYING, FAIR = range(4)


class Decomposition(NamedTuple):
    """What `diagnose` computed. `n` and `n_times` have a value for each group.

    The other arrays have the shape (systems, regions, groups).
    """

    terms: dict[str, Float64s]
    note: Integers
    findings: Findings
    n: Integers
    n_times: Integers
    curves: dict[int, dict[int, list[Curve]]]  # by system, then by group
    pooled: bool = False  # whether some group has several cases at one time
    when: str = ""  # the period, as `Period.when` words it


class Diagnosis(Result):
    """Mean scores taken apart in two ways, and the faults that the sample supports.

    Made by `diagnose`. It prints as a table with a summary in words, renders in a notebook,
    pickles, and holds no cases. It has a record for each group, region and system, which holds the
    group's labels, then:

    - ``region``, ``system``, ``n``, ``mean``;
    - ``miscalibration``: what recalibration saves on these cases;
    - ``discrimination``: how far the recalibrated forecasts beat the best constant one;
    - ``uncertainty``: the score of that constant forecast;
    - ``dispersion``: the score if each forecast's own median had been observed; 0 for a point;
    - ``under``, ``over``: the rest, from the cases observed above that median, and below it;
    - ``note``: why a term is NaN, or None.

    Attributes
    ----------
    score, systems
        As given to `diagnose`, with the systems as a tuple of names.
    regions, by, n, n_dropped
        As for a `Comparison`.

    Examples
    --------
    >>> import tailscore as ts
    >>> (record,) = ts.diagnose(ts.EnsembleCRPS(), {"A": [[1, 3]]}, [4]).to_records()
    >>> record["mean"], record["under"], record["over"], record["dispersion"]
    (1.5, 1.0, 0.0, 0.5)
    """

    systems: tuple[str, ...]
    _found: Decomposition
    _notes: NDArray[Any]

    def __init__(self) -> None:
        raise TypeError("make a Diagnosis with tailscore.diagnose")

    @classmethod
    def _make(
        cls,
        score: Score,
        layout: Layout,
        found: Decomposition,
        n_dropped: int,
        remarks: Iterable[str],
    ) -> Diagnosis:
        made = object.__new__(cls)
        made._describe(score, layout, int(found.n.sum()), n_dropped, remarks)
        made.systems, made._found = layout.systems, found
        made._notes = np.array(_explanations(), dtype=object)
        return made

    def plot(self, *, ax: Any = None) -> Any:
        """Draw discrimination against miscalibration, with lines of equal score.

        There is a panel for each region, and a mark for each system and group. Up and to the left
        is better. `ax` holds one axes for each region, and they are returned.
        """
        return plotting.plot_terms(ax, self._layout, self._found.terms)

    def plot_reliability(self, system: str | None = None, *, ax: Any = None) -> Any:
        """Draw what recalibration makes of a system's forecasts, and return the axes.

        A calibrated system keeps to the diagonal. Quantiles have a curve for up to three levels.
        Ensembles, CDFs and distributions have one for the chance of exceeding each of the regions'
        highest knots. Each group has its own curves. With one system, its name may be left out.
        """
        if system is None and len(self.systems) == 1:
            system = self.systems[0]
        name = as_choice("system", system, *self.systems)
        curves = self._found.curves.get(self.systems.index(name))
        if not curves:
            raise ValueError(
                f"reliability curves are kept for 1 to {MOST_DRAWN} groups with cases, but there "
                f"are {np.count_nonzero(self._found.n_times):,}"
            )
        return plotting.plot_reliability(ax, self.score, self._layout, name, curves)

    def _fields(self, groups: slice) -> dict[str, Any]:
        found = self._found
        terms = {name: values[..., groups].T for name, values in found.terms.items()}
        notes = self._notes[found.note[..., groups].T]
        return {"n": found.n[groups, None, None], **terms, "note": notes}

    def _printout(self, records: Sequence[Record]) -> Printout:
        # A point forecast's dispersion is always 0, so that column is left out.
        shown = TERMS[:-1] if isinstance(self.score, PointScore) else TERMS
        heading = [
            wording.extent(self.n, self.n_dropped, self._found.n_times, bool(self.by)),
            f"mean = miscalibration − discrimination + uncertainty = {' + '.join(shown[4:])}",
            "The fit is in-sample, so even a calibrated forecast shows some miscalibration.",
        ]
        rows = []
        for record, place in zip(records, np.ndindex(self._layout.shape), strict=False):
            fault, rival = (int(values[place[::-1]]) for values in self._found.findings)
            words = [] if fault == NONE else [self._faults[fault]]
            if rival != NONE:
                words.append(f"less informed than {self.systems[rival]}")
            figures = _figures([record[term] for term in shown])
            count = [f"{record['n']:,}"] if self.by else []
            rows.append((record, [*count, *figures, "; ".join(words)]))
        summary = list(self._findings())
        summary.append(self._scope(bool(summary)))
        header = ["n", *shown, "finding"] if self.by else [*shown, "finding"]
        return Printout(heading, header, rows, summary)

    @property
    def _faults(self) -> tuple[str, ...]:
        return _POINT_FAULTS if isinstance(self.score, PointScore) else _DISTRIBUTION_FAULTS

    def _findings(self) -> Iterator[str]:
        """A sentence or two for each region and system that has a finding."""
        describe = self._across_groups if self.by else self._in_words
        for region, system in np.ndindex(self._layout.shape[1:]):
            if clauses := list(describe(system, region)):
                where, name = wording.place(self.regions[region]), self.systems[system]
                yield wording.sentence(f"{where}, {name} {'. It '.join(clauses)}")

    def _scope(self, any_found: bool) -> str:
        """The closing sentence, which says what was looked for and not found."""
        if self._found.n_times.max() < FEWEST_TIMES:
            return f"There are too few times (under {FEWEST_TIMES}) to find any fault."
        found = self._found
        sentences = {
            f"The sample ({found.when}) shows no {'other ' * any_found}fault clearly, at a risk of "
            f"{RISK:.0%} for each system, which does not prove that there is none.": True,
            "A saving holds for these cases only, and may not carry over to new ones.": (
                not self.by and (found.findings.fault != NONE).any()
            ),
            "No fault is looked for in a region whose thresholds differ among its cases.": (
                (found.note == Note.VARYING).any()
            ),
            "One correction was tried for all the series that are pooled here, such as stations "
            "or leads; a correction for each may do better.": found.pooled,
        }
        return " ".join(text for text, applies in sentences.items() if applies)

    def _in_words(self, system: int, region: int) -> Iterator[str]:
        """The clauses that describe one system's findings in one region, if there are no groups."""
        at, terms = (system, region, 0), self._found.terms
        fault, rival = (int(values[at]) for values in self._found.findings)
        if fault != NONE:
            share = float(terms["miscalibration"][at]) / float(terms["mean"][at])
            remedy = ", which recalibration can mend"
            if math.isfinite(share):
                remedy = (
                    f": recalibration would save up to {share:.0%} of its score on these cases "
                    f"({self._found.when})"
                )
            yield f"is {self._faults[fault]}{remedy}"
        if rival != NONE:
            name = self.systems[rival]
            mend = "" if self._found.pooled else ", which recalibration cannot mend"
            yield f"has less information than {name}{mend}"

    def _across_groups(self, system: int, region: int) -> Iterator[str]:
        """The clauses that count the groups in which a system has each finding."""
        faults, rivals = (values[system, region] for values in self._found.findings)
        counts = np.bincount(faults[faults != NONE], minlength=len(self._faults))
        among = f"of {len(faults):,} groups"
        if counts.any():
            told = [f"{self._faults[i]} in {counts[i]:,}" for i in np.argsort(-counts) if counts[i]]
            yield f"is {wording.listed(told)} {among}"
        if count := np.count_nonzero(rivals != NONE):
            names = wording.listed([self.systems[i] for i in np.unique(rivals[rivals != NONE])], 3)
            yield f"has less information than {names.replace(' and ', ' or ')} in {count:,} {among}"


def _figures(terms: Sequence[float]) -> list[str]:
    """Format the terms so that the first, the mean, shows four significant digits.

    The uncertainty may be far larger than the mean, and then needs more digits.
    """
    mean, largest = terms[0], max(filter(math.isfinite, terms), default=0)
    orders = int(np.log10(largest) // 1 - np.log10(mean) // 1) if 0 < mean < largest else 0
    return wording.formatted(terms, 4 + min(orders, 4))


def _explanations() -> list[str | None]:
    """The text of each `Note`, with options spelled as the caller would write them."""
    return [
        None,
        "no case is complete and has weight",
        "the thresholds differ among these cases, so no one recalibration is the best for all of "
        f"them; use {advise('varying-thresholds', 'by')} to part the cases that differ",
        "the fair score is not that of the members as issued, so it has no miscalibration; the "
        "other terms of recalibration are those of the ecdf estimator",
    ]
