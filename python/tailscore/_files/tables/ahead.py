"""Reading ahead, so that no core waits while another decodes or scores."""

from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

from tailscore._base.config import get_num_threads

T = TypeVar("T")
R = TypeVar("R")


def map_ahead(work: Callable[[T], R], items: Iterator[T], *, most: int = 4) -> Iterator[R]:
    """As `map`, with up to `most` items in hand: polars keeps only a core or so busy on one."""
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
