"""The numbers inside a `Comparison`, from which its records, printed table and plots are all made.

`estimates` computes the differences and their intervals. This file turns them into verdicts,
allowing for the number of tests if asked, and gives them the names that records use.

With a `margin`, each record also gets a *decision*: whether the system is shown to be at most that
much worse than the reference ("pass"), shown to be worse than that ("fail"), or neither. A *note*
says why a record's test is missing or doubtful. Region 0 is the total.
"""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from tailscore._analysis.compare import skill
from tailscore._analysis.compare.estimates import Estimates
from tailscore._analysis.compare.notes import SKEWED, NoteCode, explain
from tailscore._analysis.inference.methods import Method
from tailscore._analysis.inference.multiplicity import adjusted
from tailscore._analysis.results.layout import Layout
from tailscore._analysis.results.period import Period
from tailscore._base.arrays import Float64s, Integers

_FIELDS = (
    "region",
    "system",
    "reference",
    "n",
    "mean",
    "reference_mean",
    "difference",
    "lower",
    "upper",
    "p_value",
    "p_adjusted",
    "skill",
    "statistic",
    "n_times",
    "n_differing",
    "better",
    "note",
    "skill_lower",
    "skill_upper",
    "n_dropped",
    "decision",
    "least_margin",
)
DECISIONS = PASS, UNDECIDED, FAIL = "pass", "undecided", "fail"  # from best to worst


def field_names(method: Method) -> list[str]:
    """Return the keys of a record that follow the group's labels, in order."""
    unused = ["p_adjusted"] if method.adjust is None else []
    if method.margin is None:
        unused += ["decision", "least_margin"]
    return [name for name in _FIELDS if name not in unused]


class PValues(NamedTuple):
    """The p-values that `adjust` acts on, each of shape (systems - 1, regions, groups)."""

    difference: Float64s
    stretched: Float64s  # once skewness is allowed for
    above_margin: Float64s  # empty without a margin


def adjusted_together(
    tables: Sequence["ComparisonTable"], adjust: str, *, gate: bool = True
) -> list["ComparisonTable"]:
    """Return the tables with their p-values adjusted for the number of tests in all of them.

    Each field of `PValues` is adjusted separately. If `gate` is False, the p-values of the margin
    are left unadjusted.
    """
    by_field = []
    for field in zip(*(table.unadjusted for table in tables), strict=True):
        flat = adjusted(np.concatenate([values.ravel() for values in field]), adjust)
        parts = np.split(flat, np.cumsum([values.size for values in field])[:-1])
        by_field.append(
            [part.reshape(values.shape) for part, values in zip(parts, field, strict=True)]
        )
    if not gate:
        by_field[-1] = [table.unadjusted.above_margin for table in tables]
    return [
        replace(
            table, method=table.method._replace(adjust=adjust), adjusted=PValues._make(p_values)
        )
        for table, p_values in zip(tables, zip(*by_field, strict=True), strict=True)
    ]


class Verdicts(NamedTuple):
    """Which system is better. Each field has shape (systems - 1, regions, groups)."""

    p_adjusted: Float64s
    better: NDArray[np.bool_]
    worse: NDArray[np.bool_]
    skewed: NDArray[np.bool_]  # there is a verdict, and allowing for skewness would undo it


@dataclass(frozen=True)
class ComparisonTable:
    """A comparison's estimates, with the names of its systems, groups and regions."""

    systems: tuple[str, ...]
    base: int  # the position of the reference
    layout: Layout
    estimates: Estimates
    method: Method
    period: Period
    # For each other system and group, or broadcasting to that shape: the observed cases that it or
    # the reference lacks, and those that only it lacks.
    n_dropped: Integers
    n_skipped: Integers
    adjusted: PValues | None = None  # from `adjusted_together`, if the method has an `adjust`

    @property
    def reference(self) -> str | None:
        return self.systems[self.base] if len(self.systems) > 1 else None

    def of_groups(self, groups: Integers, without: Collection[str]) -> "ComparisonTable":
        """Return the table of some groups, with their p-values still adjusted among all."""

        def cut(values: Any) -> Any:
            """The groups are the last axis of every array, unless it is empty or broadcast."""
            if isinstance(values, tuple):
                return type(values)(*map(cut, values))
            has_groups = np.shape(values)[-1:] == self.layout.shape[:1]
            return values[..., groups] if has_groups else values

        fields = ("estimates", "n_dropped", "n_skipped", "adjusted")
        parts = {name: cut(getattr(self, name)) for name in fields}
        return replace(self, layout=self.layout.of_groups(groups, without), **parts)

    @cached_property
    def _margin_test(self) -> skill.MarginTest:
        return skill.margin_test(self.estimates, self.method)

    @property
    def unadjusted(self) -> PValues:
        differences = self.estimates.differences
        above = np.empty(0) if self.method.margin is None else self._margin_test.p_above
        return PValues(differences.p_value, differences.p_stretched, above)

    @cached_property
    def verdicts(self) -> Verdicts:
        differences, risk = self.estimates.differences, self.method.risk
        p_value, p_stretched, _ = self.adjusted or self.unadjusted
        better, worse = differences.upper < 0, differences.lower > 0
        if self.adjusted:
            better, worse = better & (p_value <= risk), worse & (p_value <= risk)
        skewed = (better | worse) & (p_stretched > np.maximum(p_value, risk))
        return Verdicts(p_value, better, worse, skewed)

    @property
    def may_pass(self) -> NDArray[np.bool_]:
        """Where a record has no note, and its system has every case that the reference has."""
        return np.asarray(self.trusted & (self.n_skipped[:, None] == 0))

    @cached_property
    def decisions(self) -> Integers:
        """The decision about the margin for each record, as a position in DECISIONS.

        To pass needs no adjustment: a release must pass every record, so more records only make a
        false pass less likely.
        """
        passes = self._margin_test.is_below & self.may_pass
        fails = (self.adjusted or self.unadjusted).above_margin <= self.method.risk
        return np.select(
            [passes, fails], [*map(DECISIONS.index, (PASS, FAIL))], DECISIONS.index(UNDECIDED)
        )

    def skills(self, groups: slice = slice(None)) -> Float64s:
        """Return 1 − mean / reference's mean, with shape (systems - 1, regions, groups)."""
        means = self.estimates.means[..., groups]
        with np.errstate(all="ignore"):
            ratio = np.delete(means, self.base, axis=0) / means[self.base]
        return np.where(self.estimates.differences.difference[..., groups] == 0, 0.0, 1 - ratio)

    @property
    def trusted(self) -> NDArray[np.bool_]:
        """Where a record has no note."""
        return np.asarray(
            (self.estimates.differences.note == NoteCode.NONE) & ~self.verdicts.skewed
        )

    def fields(self, groups: slice) -> dict[str, Any]:
        """Return some groups' fields, which broadcast to (groups, regions, systems)."""
        means = self.estimates.means[..., groups].T
        fields: dict[str, Any] = {
            "n": self.estimates.n[groups, None, None],
            "n_times": self.estimates.n_times[groups, None, None],
        }
        if self.reference is None:
            fields |= {"mean": means, "note": self.notes(groups)}
        else:
            fields |= self._against_reference(means, groups)
        return {name: fields.get(name, np.array(None)) for name in field_names(self.method)[2:]}

    def notes(self, groups: slice) -> NDArray[Any]:
        """Return the texts of some groups' notes, with shape (groups, regions, systems)."""
        texts = np.array([explain(note, 0, self.method) for note in NoteCode], dtype=object)
        if self.reference is None:
            return np.asarray(texts[_notes_alone(self.estimates.means[..., groups].T)])
        differences = self.estimates.differences
        codes, variance = differences.note[..., groups].T, differences.variance[..., groups].T
        skewed = self.verdicts.skewed[..., groups].T
        notes, negative = texts[codes], codes == NoteCode.NEGATIVE_VARIANCE
        notes[negative] = [
            explain(NoteCode.NEGATIVE_VARIANCE, value, self.method) for value in variance[negative]
        ]
        notes[skewed] = [f"{note}; {SKEWED}" if note else SKEWED for note in notes[skewed]]
        return np.asarray(notes)

    def _against_reference(self, means: Float64s, groups: slice) -> dict[str, Any]:
        all_groups = self.estimates.differences._asdict() | self.verdicts._asdict()
        shape = (len(self.layout.systems), 1, self.layout.shape[0])
        all_groups["n_dropped"] = np.broadcast_to(self.n_dropped[:, None], shape)
        fields = {name: values[..., groups].T for name, values in all_groups.items()}
        reference = np.array(self.reference, dtype=object)
        choices = [np.array(self.layout.systems, dtype=object), reference]
        lower, upper = skill.skill_interval(self.estimates, self.method, groups)
        if self.method.margin is not None:
            least_margin = skill.least_margin(self.estimates, self.method, groups)
            fields["least_margin"] = np.where(self.may_pass[..., groups], least_margin, np.inf).T
            fields["decision"] = np.array(DECISIONS, dtype=object)[self.decisions[..., groups].T]
        return fields | {
            "reference": reference,
            "mean": np.delete(means, self.base, axis=-1),
            "reference_mean": means[..., [self.base]],
            "skill": self.skills(groups).T,
            "skill_lower": lower.T,
            "skill_upper": upper.T,
            "better": np.select([fields["better"], fields["worse"]], choices, np.array(None)),
            "note": self.notes(groups),
        }


def _notes_alone(means: Float64s) -> NDArray[Any]:
    """Return the codes of the notes for a single system, which has no reference."""
    unreached = means == 0
    unreached[:, 0] = False  # this note is for regions, and position 0 is the total
    return np.select(
        [np.isnan(means), unreached], [NoteCode.NO_CASES, NoteCode.UNREACHED], NoteCode.NONE
    )
