"""Running Python functions on several threads.

This pays for work that is mostly in numpy, polars or the Rust core, which all release the GIL.
`set_num_threads` limits the number of threads.
"""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

from tailscore._base.config import get_num_threads

T = TypeVar("T")
R = TypeVar("R")

MOST_WORKERS = 8  # more would only wait for the GIL


def map_ahead(work: Callable[[T], R], items: Iterable[T], *, most: int = 4) -> Iterator[R]:
    """Like `map`, with up to `most` items being worked on at once. Results come in order.

    Items are taken only as they are needed, so a long stream does not fill the memory.
    """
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
    """Call `work` on each item, on several threads if `shared`. The calls must be independent."""
    for _ in map_ahead(work, items, most=MOST_WORKERS) if shared else map(work, items):
        pass
