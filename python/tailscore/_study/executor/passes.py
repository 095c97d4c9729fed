"""Running reductions over all the cases, in one reading of the data.

The blocks of a table arrive one after another, and are reduced on a few threads. A lazy grid is
reduced by dask, with a task for each chunk. Grids of several systems or studies go into one graph,
so that a chunk which they share, such as the observations, is read once. Partial results are always
merged in a fixed tree, so the result does not depend on the number of threads.
"""

from __future__ import annotations

import contextlib
import functools
import re
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple, Protocol

from tailscore._base.threads import MOST_WORKERS, map_ahead
from tailscore._data.join.paired import Chunk, PairedCases
from tailscore._data.join.place import Place
from tailscore._scoring.engine.cases import Cases
from tailscore._scoring.engine.jobs import BadCase, BadValue
from tailscore._study.executor.reductions import ChunkCases, Reduction

_MERGED_AT_ONCE = 8

# By the position of a job in the pass: the partial result of each of its reductions.
Partials = dict[int, list[Any]]


class CaseSource(Protocol):
    """What the executor needs of an open study."""

    @property
    def paired(self) -> PairedCases: ...

    @property
    def checks(self) -> list[Reduction]:
        """Reductions that only warn. The next pass takes them from this list, and runs them."""

    def cases_of(self, chunk: Chunk, labels: Sequence[str], first_row: int) -> ChunkCases:
        """A chunk as reductions see it, with these `labels`. It is lazy if the chunk is."""


class Job(NamedTuple):
    study: CaseSource
    reductions: Sequence[Reduction]

    @property
    def labels(self) -> list[str]:
        return list(dict.fromkeys(name for each in self.reductions for name in each.labels))


def run(requests: Iterable[tuple[CaseSource, Sequence[Reduction]]]) -> list[list[Any]]:
    """Run each study's reductions in one pass. Return their results, in the same arrangement."""
    requests = list(requests)
    jobs = [Job(study, [*reductions, *study.checks]) for study, reductions in requests]
    merge = functools.partial(_merge, [job.reductions for job in jobs])
    grids: list[tuple[int, ChunkCases]] = []

    def partials() -> Iterator[Partials]:
        for at, job in enumerate(jobs):
            job.study.checks.clear()
            job.study.paired.require_labels(job.labels)
            work = functools.partial(_reduce_unless_lazy, job)
            for found in map_ahead(work, _numbered(job.study.paired.chunks()), most=MOST_WORKERS):
                if isinstance(found, ChunkCases):
                    grids.append((at, found))
                else:
                    yield {at: found}
        if grids:
            yield _reduce_grids(jobs, grids, merge)

    merged = _merged_in_tree(partials(), merge)
    results = []
    for at, (job, (_, wanted)) in enumerate(zip(jobs, requests, strict=True)):
        pairs = zip(job.reductions, merged.pop(at), strict=True)
        results.append([each.finish(own, job.study) for each, own in pairs][: len(wanted)])
    return results


def _numbered(chunks: Iterable[Chunk]) -> Iterator[tuple[Chunk, int]]:
    """Yield each chunk with the number of rows before it. A grid has no rows, and gets 0."""
    rows = 0
    for chunk in chunks:
        yield chunk, rows
        rows += len(chunk.obs) if chunk.place else 0


def _reduce_unless_lazy(job: Job, numbered: tuple[Chunk, int]) -> list[Any] | ChunkCases:
    chunk, first_row = numbered
    with locating(chunk.place):
        cases = job.study.cases_of(chunk, job.labels, first_row)
        return cases if cases.cases.lazy else [each.of_chunk(cases) for each in job.reductions]


def _reduce_grids(jobs: Sequence[Job], grids: list[tuple[int, ChunkCases]], merge: Any) -> Partials:
    from tailscore._scoring.engine.lazy import fold_together

    folds = []
    for at, whole in grids:
        for reduction in jobs[at].reductions:
            reduction.check(whole)
        labels_only = whole._replace(cases=None)  # type: ignore[arg-type]
        folds.append(
            (whole.cases, functools.partial(_reduce_block, at, jobs[at].reductions, labels_only))
        )
    merged: Partials = fold_together(folds, merge, _MERGED_AT_ONCE)
    return merged


def _reduce_block(
    at: int, reductions: Sequence[Reduction], whole: ChunkCases, cases: Cases, start: Any
) -> Partials:
    chunk = whole.within(cases, start)
    return {at: [reduction.of_chunk(chunk) for reduction in reductions]}


def _merge(reductions: Sequence[Sequence[Reduction]], parts: Sequence[Partials]) -> Partials:
    merged = {}
    for at in sorted({at for part in parts for at in part}):
        own = [part[at] for part in parts if at in part]
        by_reduction = zip(reductions[at], zip(*own, strict=True), strict=True)
        merged[at] = own[0] if len(own) == 1 else [r.merge(each) for r, each in by_reduction]
    return merged


def _merged_in_tree(partials: Iterable[Partials], merge: Any) -> Partials:
    """Merge a stream as a counter carries digits, so that few partial results are held at once."""
    levels: list[list[Partials]] = [[]]
    for partial in partials:
        levels[0].append(partial)
        for depth, level in enumerate(levels):
            if len(level) == _MERGED_AT_ONCE:
                levels += [[]] * (depth + 1 == len(levels))
                levels[depth + 1].append(merge(level))
                level.clear()
    merged: Partials = merge([partial for level in levels[::-1] for partial in level])
    return merged


@contextlib.contextmanager
def locating(place: Place | None) -> Iterator[None]:
    """Turn the index in an error about a bad value into the file and line that hold it."""
    try:
        yield
    except BadValue as error:
        if not error.index or place is None:
            raise
        subject = re.sub(r"^systems\[(.*)\]$", r"the forecast \1", error.argument)
        system = re.fullmatch(r"the forecast ['\"](.*)['\"]", subject)
        of = system[1] if system else {"obs": "observations"}.get(subject, subject)
        raise ValueError(
            f"{place(error.index[0], of)}: {error.describe(subject, 'it')}."
        ) from error
    except BadCase as error:
        if not error.index or place is None:
            raise
        raise ValueError(f"{place(error.index[0])}: {error.problem}.") from error
