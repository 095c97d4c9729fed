"""Running reductions over all the cases, in one reading of the data.

The blocks of a table arrive one after another, and are reduced on a few threads. A lazy grid is
reduced by dask, with a task for each chunk. Grids of several systems or studies go into one graph,
so that a chunk which they share, such as the observations, is read once. On a cluster the same
graph runs, and each piece of a table is a task too. Partial results are always merged in a fixed
tree, so the result does not depend on the number of threads, or on a worker being lost.
"""

from __future__ import annotations

import contextlib
import functools
import pickle
import re
import uuid
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, NamedTuple, Protocol

from tailscore._base.extras import require
from tailscore._base.options import current_speller, spelling_options
from tailscore._base.threads import MOST_WORKERS, map_ahead
from tailscore._data.join.paired import Chunk, PairedCases
from tailscore._data.join.place import Place
from tailscore._scoring.engine.cases import Cases
from tailscore._scoring.engine.jobs import BadCase, BadValue
from tailscore._study.executor import cluster
from tailscore._study.executor.reductions import ChunkCases, Reduction

_MERGED_AT_ONCE = 8
_MOST_ROWS_IN_PIECE = 1 << 40

# By the position of a job in the pass: the partial result of each of its reductions.
Partials = dict[int, list[Any]]


class CaseSource(Protocol):
    """What the executor needs of an open study."""

    @property
    def paired(self) -> PairedCases: ...

    @property
    def checks(self) -> list[Reduction]:
        """Reductions that only warn. The next pass takes them from this list, and runs them."""

    def chunks(self) -> Iterable[Chunk]: ...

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
    merge = functools.partial(_merge, {at: job.reductions for at, job in enumerate(jobs)})
    grids: list[tuple[int, ChunkCases]] = []
    client = cluster.active_client()

    def partials() -> Iterator[Partials]:
        for at, job in enumerate(jobs):
            job.study.checks.clear()
            job.study.paired.require_labels(job.labels)
            if client and (pieces := job.study.paired.pieces(functools.partial(_map, client))):
                yield _reduce_pieces(client, at, job, pieces, merge)
                continue
            work = functools.partial(_reduce_unless_lazy, job)
            for found in map_ahead(work, _numbered(job.study.chunks()), most=MOST_WORKERS):
                if isinstance(found, ChunkCases):
                    grids.append((at, found))
                else:
                    yield {at: found}
        if grids:
            yield _reduce_grids(jobs, grids, merge)

    merged = _merged_in_tree(partials(), merge)
    for job in jobs:
        job.study.paired.reading.catch_up()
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
        if cases.cases.lazy:
            return cases
        if first_row:  # There are several chunks, and those keep the cores busy.
            cases = cases._replace(cases=cases.cases._replace(threaded=False))
        return [reduction.of_chunk(cases) for reduction in job.reductions]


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


def _map(client: Any, function: Callable[[Any], Any], items: Sequence[Any]) -> Any:
    return client.gather(client.map(function, items, pure=False))


def _reduce_pieces(client: Any, at: int, job: Job, pieces: Sequence[Any], merge: Any) -> Partials:
    """Reduce a table on a cluster. Each task gets the job, pickled, and one piece of the table."""
    from tailscore._scoring.engine.lazy import merge_tree

    # The lookups index the observations when they meet their first cases. So that this happens
    # only once, pieces are reduced here until one has had cases.
    done: list[_PieceResult] = []
    while len(done) < len(pieces) and not (done and done[-1].partials):
        done.append(_reduce_piece(at, job, len(done), pieces[len(done)]))
    name, merge_results = f"tailscore-{uuid.uuid4().hex}", functools.partial(_merge_pieces, merge)
    tasks = {
        (f"{name}-piece", number): (functools.partial(_on_worker, at, number, piece), name)
        for number, piece in enumerate(pieces[len(done) :], len(done))
    }
    graph = tasks | merge_tree(f"{name}-merge", list(tasks), merge_results, _MERGED_AT_ONCE)
    graph[name] = require("cloudpickle", "xarray").dumps((job, current_speller()))
    partials, tallies = merge_results([*done, cluster.compute(client, graph, (f"{name}-merge", 0))])
    job.study.paired.check_pieces(tallies)
    return partials


class _PieceResult(NamedTuple):
    partials: Partials
    tallies: list[Any]  # one for each piece, for `PairedCases.check_pieces`


def _on_worker(at: int, number: int, piece: Any, pickled: bytes) -> _PieceResult:
    """Each task unpickles the job for itself, since pairing is not safe on several threads."""
    job, speller = pickle.loads(pickled)
    with spelling_options(speller):
        return _reduce_piece(at, job, number, piece)


def _reduce_piece(at: int, job: Job, number: int, piece: Any) -> _PieceResult:
    # How many rows come before a piece is not known, but their order is all that matters.
    first_row, merged = number * _MOST_ROWS_IN_PIECE, Partials()

    def use(chunk: Chunk) -> None:
        nonlocal first_row, merged
        found: Any = _reduce_unless_lazy(job, (chunk, first_row))
        merged = _merge({at: job.reductions}, [merged, {at: found}])
        first_row += len(chunk.obs)

    tally = job.study.paired.read_piece(piece, use)
    return _PieceResult(merged, [tally])


def _merge_pieces(merge: Any, results: Sequence[_PieceResult]) -> _PieceResult:
    tallies = [tally for result in results for tally in result.tallies]
    return _PieceResult(merge([result.partials for result in results]), tallies)


def _merge(reductions: dict[int, Sequence[Reduction]], parts: Sequence[Partials]) -> Partials:
    merged = {}
    for at in sorted({at for part in parts for at in part}):
        own = [part[at] for part in parts if at in part]
        by_reduction = zip(reductions[at], zip(*own, strict=True), strict=True)
        merged[at] = own[0] if len(own) == 1 else [r.merge(each) for r, each in by_reduction]
    return merged


def _merged_in_tree(partials: Iterable[Partials], merge: Any) -> Partials:
    """Merge a stream of partial results in a fixed tree, holding only a few of them at once.

    When a level of the tree is full, it is merged into one result on the next level.
    """
    levels: list[list[Partials]] = [[]]
    for partial in partials:
        levels[0].append(partial)
        for depth, level in enumerate(levels):
            if len(level) == _MERGED_AT_ONCE:
                if depth + 1 == len(levels):
                    levels.append([])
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
