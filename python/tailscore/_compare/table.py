"""The results of a comparison as columns: the one source of its records, tables and plots."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from tailscore._base.arrays import Float64s
from tailscore._compare.estimates import Estimates
from tailscore._compare.notes import Note, explain
from tailscore._groups.labels import Labels, plain
from tailscore._inference.methods import Method

FIELDS = (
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
    "skill",
    "statistic",
    "n_times",
    "n_differing",
    "better",
    "note",
)


class Table(NamedTuple):
    systems: tuple[str, ...]
    base: int  # the position of the reference
    regions: tuple[str, ...]
    keys: dict[str, Labels]  # each group's labels
    estimates: Estimates
    method: Method

    @property
    def reference(self) -> str | None:
        return self.systems[self.base] if len(self.systems) > 1 else None

    @property
    def by(self) -> tuple[str, ...]:
        return tuple(self.keys)

    @property
    def reported(self) -> tuple[str, ...]:
        """The systems that have records."""
        return tuple(name for name in self.systems if name != self.reference)

    @property
    def shape(self) -> tuple[int, int, int]:
        return len(self.estimates.n), len(self.regions), len(self.reported)

    def columns(self, groups: slice = slice(None)) -> dict[str, NDArray[Any]]:
        """The FIELDS of some groups, each of shape (groups, regions, reported systems)."""
        means = self.estimates.means[..., groups].T
        found: dict[str, Any] = {
            "region": np.array(self.regions, dtype=object)[:, None],
            "system": np.array(self.reported, dtype=object),
            "n": self.estimates.n[groups, None, None],
            "n_times": self.estimates.n_times[groups, None, None],
        }
        if self.reference is None:
            found |= {"mean": means, "note": self._texts(_notes_alone(means), means)}
        else:
            found |= self._against_reference(means, groups)
        shape = (len(means), *self.shape[1:])
        return {name: np.broadcast_to(found.get(name, np.array(None)), shape) for name in FIELDS}

    def _against_reference(self, means: Float64s, groups: slice) -> dict[str, Any]:
        contrasts = self.estimates.contrasts
        found = {name: values[..., groups].T for name, values in contrasts._asdict().items()}
        reference = np.array(self.reference, dtype=object)
        own, theirs = np.delete(means, self.base, axis=-1), means[..., [self.base]]
        with np.errstate(all="ignore"):
            skill = np.where(found["difference"] == 0, 0.0, 1 - own / theirs)
        choices = [np.array(self.reported, dtype=object), reference]
        return found | {
            "reference": reference,
            "mean": own,
            "reference_mean": theirs,
            "skill": skill,
            "better": np.select([found["upper"] < 0, found["lower"] > 0], choices, np.array(None)),
            "note": self._texts(found["note"], found["variance"]),
        }

    def _texts(self, notes: NDArray[Any], variance: Float64s) -> NDArray[Any]:
        fewest = self.method.fewest_times
        texts = np.array([explain(note, 0, fewest) for note in Note], dtype=object)[notes]
        negative = notes == Note.NEGATIVE_VARIANCE
        texts[negative] = [explain(Note.NEGATIVE_VARIANCE, v, fewest) for v in variance[negative]]
        return np.asarray(texts)

    def records(self, groups: slice = slice(None)) -> list[dict[str, Any]]:
        each = len(self.regions) * len(self.reported)
        lists = {
            name: [label for label in plain(labels[codes[groups]]) for _ in range(each)]
            for name, (labels, codes) in self.keys.items()
        }
        lists |= {name: values.ravel().tolist() for name, values in self.columns(groups).items()}
        return [dict(zip(lists, row, strict=True)) for row in zip(*lists.values(), strict=True)]


def _notes_alone(means: Float64s) -> NDArray[Any]:
    """The notes on a system that is compared with no other."""
    unreached = means == 0
    unreached[:, 0] = False
    return np.select([np.isnan(means), unreached], [Note.NO_CASES, Note.UNREACHED], Note.NONE)
