"""Reading ahead, so that no core waits while another decodes or scores."""

from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

import tailscore as ts

T = TypeVar("T")
R = TypeVar("R")

# Each holds a block in memory.
_MOST_WORKERS = 4


def ahead(items: Iterator[T]) -> Iterator[T]:
    """The items, none of them None. Each is made in a thread while the one before is in use."""
    if ts.get_num_threads() == 1:
        yield from items
        return
    with ThreadPoolExecutor(1) as pool:
        pending = pool.submit(next, items, None)
        while (item := pending.result()) is not None:
            pending = pool.submit(next, items, None)
            yield item


def map_ahead(work: Callable[[T], R], items: Iterator[T]) -> Iterator[R]:
    """As `map`, with a few items worked on at once: polars keeps only a core or so busy on one."""
    workers = min(ts.get_num_threads(), _MOST_WORKERS)
    if workers == 1:
        yield from map(work, items)
        return
    with ThreadPoolExecutor(workers) as pool:
        pending: deque[Future[R]] = deque()
        for item in items:
            pending.append(pool.submit(work, item))
            if len(pending) > workers:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
