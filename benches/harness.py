"""Side-by-side timing, and the table of ratios that the benchmark prints."""

import ctypes
import gc
import os
import platform
import threading
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import psutil

Work = Callable[[], object]


def best_times(*works: Work, seconds: float = 1.0, rounds: int = 3) -> list[float]:
    """The best time of each piece of work. They take turns, so that drift hits all alike."""
    best = [float("inf")] * len(works)
    deadline = time.perf_counter() + seconds
    done = 0
    while done < rounds or time.perf_counter() < deadline:
        for index, work in enumerate(works):
            start = time.perf_counter()
            work()
            best[index] = min(best[index], time.perf_counter() - start)
        done += 1
    return best


def peak_megabytes(pids: Sequence[int], work: Work) -> float:
    """The most resident memory that any of the processes has during `work`."""
    processes, finished, samples = [*map(psutil.Process, pids)], threading.Event(), []

    def sample() -> None:
        samples.append(max(process.memory_info().rss for process in processes))

    def watch() -> None:
        while not finished.wait(0.0005):
            sample()

    watcher = threading.Thread(target=watch)
    watcher.start()
    try:
        kept = work()
        sample()
        del kept
    finally:
        finished.set()
        watcher.join()
    return max(samples) / 1e6


def extra_megabytes(work: Work) -> float:
    """How far this process's resident memory rises during `work`."""
    gc.collect()
    # glibc keeps what earlier rounds freed, and reusing that would not show.
    if platform.libc_ver()[0] == "glibc":
        ctypes.CDLL(None).malloc_trim(0)
    before = psutil.Process().memory_info().rss / 1e6
    return max(peak_megabytes([os.getpid()], work) - before, 0)


@dataclass
class Report:
    """Prints one Markdown row for each measurement, and remembers the missed targets."""

    quick: bool = False
    missed: list[str] = field(default_factory=list)

    def size(self, full: int) -> int:
        """A problem size: a hundredth of it in a quick run, which only shows that all works."""
        return max(full // 100, 1) if self.quick else full

    def heading(self, title: str) -> None:
        print(f"\n### {title}\n\n| Measurement | Value | Target | Detail |\n|---|---|---|---|")

    def row(
        self,
        name: str,
        value: float,
        *,
        unit: str = "×",
        at_most: float | None = None,
        at_least: float | None = None,
        detail: str = "",
    ) -> None:
        target, met = "", True
        if at_most is not None:
            target, met = f"≤ {at_most:g}{unit}", value <= at_most
        if at_least is not None:
            target, met = f"≥ {at_least:g}{unit}", value >= at_least
        if not met:
            target += " **missed**"
            self.missed.append(name)
        shown = f"{value:,.0f}" if value >= 100 else f"{round(value, 2):.3g}"
        print(f"| {name} | {shown}{unit} | {target} | {detail} |", flush=True)
