"""The numbers inside a `Comparison`, from which its records, printed table and plots are all made.

`estimates` computes the differences and their intervals. This file turns them into verdicts,
allowing for the number of tests if asked, and gives them the names that records use.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from tailscore._analysis.compare.estimates import Estimates
from tailscore._analysis.compare.notes import SKEWED, NoteCode, explain
from tailscore._analysis.inference.methods import Method
from tailscore._analysis.inference.multiplicity import adjusted
from tailscore._analysis.results.layout import Layout
from tailscore._base.arrays import Float64s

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
)


def field_names(method: Method) -> list[str]:
    """Return the keys of a record that follow the group's labels, in order."""
    return [name for name in _FIELDS if method.adjust or name != "p_adjusted"]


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

    @property
    def reference(self) -> str | None:
        return self.systems[self.base] if len(self.systems) > 1 else None

    @cached_property
    def verdicts(self) -> Verdicts:
        found, risk = self.estimates.differences, self.method.risk
        p_value, p_stretched = found.p_value, found.p_stretched
        better, worse = found.upper < 0, found.lower > 0
        if adjust := self.method.adjust:
            p_value, p_stretched = adjusted(p_value, adjust), adjusted(p_stretched, adjust)
            better, worse = better & (p_value <= risk), worse & (p_value <= risk)
        skewed = (better | worse) & (p_stretched > np.maximum(p_value, risk))
        return Verdicts(p_value, better, worse, skewed)

    @property
    def trusted(self) -> NDArray[np.bool_]:
        """Where a record has no note."""
        return np.asarray(
            (self.estimates.differences.note == NoteCode.NONE) & ~self.verdicts.skewed
        )

    def fields(self, groups: slice) -> dict[str, Any]:
        """Return the records of some groups, as arrays that broadcast to (groups, regions, "
        "systems)."""
        means = self.estimates.means[..., groups].T
        found: dict[str, Any] = {
            "n": self.estimates.n[groups, None, None],
            "n_times": self.estimates.n_times[groups, None, None],
        }
        if self.reference is None:
            found |= {"mean": means, "note": self._texts(_notes_alone(means), means)}
        else:
            found |= self._against_reference(means, groups)
        return {name: found.get(name, np.array(None)) for name in field_names(self.method)[2:]}

    def _against_reference(self, means: Float64s, groups: slice) -> dict[str, Any]:
        whole = self.estimates.differences._asdict() | self.verdicts._asdict()
        found = {name: values[..., groups].T for name, values in whole.items()}
        reference = np.array(self.reference, dtype=object)
        own, theirs = np.delete(means, self.base, axis=-1), means[..., [self.base]]
        with np.errstate(all="ignore"):
            skill = np.where(found["difference"] == 0, 0.0, 1 - own / theirs)
        choices = [np.array(self.layout.systems, dtype=object), reference]
        notes, skewed = self._texts(found["note"], found["variance"]), found["skewed"]
        notes[skewed] = [f"{note}; {SKEWED}" if note else SKEWED for note in notes[skewed]]
        return found | {
            "reference": reference,
            "mean": own,
            "reference_mean": theirs,
            "skill": skill,
            "better": np.select([found["better"], found["worse"]], choices, np.array(None)),
            "note": notes,
        }

    def _texts(self, notes: NDArray[Any], variance: Float64s) -> NDArray[Any]:
        """Turn the codes of notes into their texts. One of the texts quotes the variance."""
        fewest = self.method.fewest_times
        texts = np.array([explain(note, 0, fewest) for note in NoteCode], dtype=object)[notes]
        negative = notes == NoteCode.NEGATIVE_VARIANCE
        texts[negative] = [
            explain(NoteCode.NEGATIVE_VARIANCE, v, fewest) for v in variance[negative]
        ]
        return np.asarray(texts)


def _notes_alone(means: Float64s) -> NDArray[Any]:
    """Return the codes of the notes for a single system, which has no reference."""
    unreached = means == 0
    unreached[:, 0] = False
    return np.select(
        [np.isnan(means), unreached], [NoteCode.NO_CASES, NoteCode.UNREACHED], NoteCode.NONE
    )
