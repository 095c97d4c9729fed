"""Keeping cases themselves, all or a random sample, for what totals cannot give.

Exact Murphy curves need them, for example. The "operands" of some cases are all their arrays: the
forecasts, observations, thresholds and weights. A forecast of several "items", such as members, has
one more axis for those. Labels stay "raw", as the chunks spell them, until `labelled` gives those
that users see.
"""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from tailscore._analysis.results.labelled import LabelledCases, text_order_remarks
from tailscore._base.arrays import Integers
from tailscore._scoring.engine import drivers
from tailscore._scoring.engine.cases import Cases, Operand
from tailscore._scoring.groups.labels import Labels, combine
from tailscore._scoring.groups.totals import joined
from tailscore._study.executor.reductions import ChunkCases, Reduction
from tailscore._study.opening import OpenStudy


class FlatCases(NamedTuple):
    """Cases along one axis, with the raw labels of each."""

    systems: tuple[str, ...]
    cases: Cases
    keys: list[Labels]  # the groups, if any, and then the times

    @classmethod
    def of(cls, chunk: ChunkCases, grouped: bool, chosen: Integers | None = None) -> FlatCases:
        """All the cases of a chunk, or those at the flat positions `chosen`."""
        shape = chunk.cases.shape
        index = ... if chosen is None else np.unravel_index(chosen, shape)

        def flat(values: Any, *items: int) -> Any:
            """Put the cases on one axis. `items` is the length of the axis of items, if any."""
            return np.broadcast_to(values, (*shape, *items))[index].reshape(-1, *items)

        operands = [
            Operand(op.name, flat(op.values, *op.values.shape[len(op.case_shape) :]), op.items)
            for op in chunk.cases.operands()
        ]
        keys = [Labels(k.labels.values, flat(k.labels.codes)) for k in chunk.row_keys(grouped)]
        return cls(chunk.systems, chunk.cases.with_operands(operands)._replace(frame=None), keys)

    @classmethod
    def concatenated(cls, parts: Sequence[FlatCases]) -> FlatCases:
        operands = [
            alike[0]._replace(values=np.concatenate([operand.values for operand in alike]))
            for alike in zip(*(part.cases.operands() for part in parts), strict=True)
        ]
        keys = [joined(alike) for alike in zip(*(part.keys for part in parts), strict=True)]
        return cls(parts[0].systems, parts[0].cases.with_operands(operands), keys)

    def take(self, rows: Integers) -> FlatCases:
        operands = [op._replace(values=op.values[rows]) for op in self.cases.operands()]
        keys = [key.take(rows) for key in self.keys]
        return FlatCases(self.systems, self.cases.with_operands(operands), keys)

    def labelled(self, study: OpenStudy, grouped: bool) -> LabelledCases:
        """The cases with the labels that users see. One that is in several areas is repeated."""
        rows, keys, _ = study.relabelled(self.keys, grouped=grouped)
        unchanged = np.array_equal(rows, np.arange(self.cases.shape[0]))
        cases = self.cases if unchanged else self.take(rows).cases
        by = study.group_names if grouped else ()
        remarks = text_order_remarks(keys[-1].values)
        return LabelledCases(study.example, self.systems, by, cases, keys, remarks)

    def numbered(self) -> tuple[Cases, list[Labels]]:
        """Number the distinct combinations of labels, so that the cases can be summed by them.

        Return the cases with those numbers as their group, and each key's label in each
        combination.
        """
        numbers, combinations = combine(self.keys)
        return self.cases._replace(groups=(Operand("time", numbers),)), combinations


@dataclasses.dataclass
class KeptCases(Reduction):
    """The cases as `LabelledCases`. Each is kept with the probability `share`.

    Without `grouped`, they have no groups but only their times.
    """

    grouped: bool = True
    share: float = 1.0

    def of_chunk(self, chunk: ChunkCases) -> FlatCases:
        if self.share >= 1:
            # Score the cases only to check them: a bad value can be located only within its chunk.
            drivers.totals(chunk.cases)
            return FlatCases.of(chunk, self.grouped)
        # The chunk's position is the seed, so the sample does not depend on the order of the work.
        size, random = math.prod(chunk.cases.shape), np.random.default_rng(chunk.start)
        chosen = random.choice(size, random.binomial(size, self.share), replace=False)
        return FlatCases.of(chunk, self.grouped, np.sort(chosen))

    def merge(self, partials: Sequence[FlatCases]) -> FlatCases:
        return FlatCases.concatenated(partials)

    def finish(self, merged: FlatCases, study: OpenStudy) -> LabelledCases:
        return merged.labelled(study, self.grouped)
