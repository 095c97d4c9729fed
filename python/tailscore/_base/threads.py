"""Python's share of the work, on several cores. numpy, polars and the core release the GIL."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

from tailscore._base.config import get_num_threads

T = TypeVar("T")
R = TypeVar("R")

MOST_WORKERS = 8  # more would only wait for the GIL


def map_ahead(work: Callable[[T], R], items: Iterable[T], *, most: int = 4) -> Iterator[R]:
    """As `map`, with up to `most` items in hand, for work that keeps only a core or so busy."""
    if get_num_threads() == 1:
        yield from map(work, items)
        return
    workers = min(get_num_threads(), most)
    with ThreadPoolExecutor(workers) as pool:
        pending: deque[Future[R]] = deque()
        for item in items:
            pending.append(pool.submit(work, item))
            if len(pending) > workers:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()


def for_each(work: Callable[[T], object], items: Iterable[T], *, shared: bool = True) -> None:
    """Does `work` for its effects, which must not overlap. Only `shared` work takes threads."""
    for _ in map_ahead(work, items, most=MOST_WORKERS) if shared else map(work, items):
        pass
