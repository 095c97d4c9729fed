"""Side-by-side timing, and the table of ratios that the benchmark prints."""

import contextlib
import ctypes
import functools
import gc
import os
import platform
import re
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np
import psutil

Work = Callable[[], object]
_PARTS = 240  # of an array, which most numbers of cores share evenly

# Otherwise numba's idle threads spin, and slow whatever is timed next.
os.environ.setdefault("OMP_WAIT_POLICY", "passive")


def by_instructions(avx512: float, others: float) -> float:
    """A target that depends on the instruction set in use."""
    from tailscore import _core

    return avx512 if _core.instruction_set() == "avx512" else others


def floor(fcst, obs) -> Work:
    """One read of two contiguous arrays, in one loop on all cores: the least that a score takes."""
    larger, smaller = sorted(map(_words, (fcst, obs)), key=len, reverse=True)
    read = _compiled_read()
    read(larger, smaller)
    return lambda: read(larger, smaller)


def _words(array):
    array = np.asarray(array)
    assert array.flags.forc, "a copy would not be the memory that is scored"
    return array.ravel(order="K").view(np.uint32)


@functools.cache
def _compiled_read():
    import numba  # not at the top, where it would swell the workers whose memory is measured

    @numba.njit(nogil=True)
    def fold(first, second):
        bits = np.uint32(0)
        for i in range(len(second)):
            bits = np.uint32(bits ^ first[i] ^ second[i])
        rest = first[len(second) :]
        for i in range(len(rest)):
            bits = np.uint32(bits ^ rest[i])
        return bits

    @numba.njit(parallel=True)
    def read(larger, smaller):
        total, m, n = 0, len(larger), len(smaller)
        for i in numba.prange(_PARTS):
            first = larger[i * m // _PARTS : (i + 1) * m // _PARTS]
            total += fold(first, smaller[i * n // _PARTS : (i + 1) * n // _PARTS][: len(first)])
        return total

    return read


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


class Finished(NamedTuple):
    seconds: float
    megabytes: float  # the most resident memory
    printed: str


def in_new_process(*arguments: str, folder: Path | None = None) -> Finished:
    """Run Python with these arguments, and measure the whole process, with its start."""
    peak, start = 0, time.perf_counter()
    with tempfile.TemporaryFile("w+", encoding="utf-8") as out, tempfile.TemporaryFile() as errors:
        command = [sys.executable, *arguments]
        with psutil.Popen(command, stdout=out, stderr=errors, cwd=folder) as process:
            while process.poll() is None:
                with contextlib.suppress(psutil.Error):
                    peak = max(peak, process.memory_info().rss)
                time.sleep(0.005)
        seconds = time.perf_counter() - start
        out.seek(0), errors.seek(0)
        assert process.returncode == 0, errors.read().decode()
        return Finished(seconds, peak / 1e6, out.read())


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
    tables: dict[str, list[str]] = field(default_factory=dict)  # by heading, without targets

    def size(self, full: int) -> int:
        """A problem size: a hundredth of it in a quick run, which only shows that all works."""
        return max(full // 100, 1) if self.quick else full

    def heading(self, title: str) -> None:
        self.tables[title] = ["| Measurement | Value | Detail |", "|---|---|---|"]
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
        self.tables[next(reversed(self.tables))].append(f"| {name} | {shown}{unit} | {detail} |")

    def over_floor(
        self, name: str, ours: Work, read: Work, cases: int, target: float | None, **peers: Work
    ) -> float:
        """A row for our time over that of `read`, a `floor`, with the peers'. Returns our time."""
        quick = {"seconds": 0, "rounds": 1} if self.quick else {}
        times = best_times(ours, read, *peers.values(), **quick)
        fast, *others = (1e9 * seconds / cases for seconds in times)
        named = zip(["floor", *peers], others, strict=True)
        detail = f"{fast:.3g} ns a case; " + ", ".join(f"{peer} {ns:.3g}" for peer, ns in named)
        self.row(f"{name}, over the floor", fast / others[0], at_most=target, detail=detail)
        return times[0]

    def written_into(self, page: str) -> str:
        """The page with a new table under each of our headings. One that it lacks goes last.

        A section with a comment `<!-- rows: PATTERN -->` gets only the rows whose names match.
        """
        sections = re.split(r"(?m)^(?=## )", page)
        for title, rows in self.tables.items():
            titles = [section.partition("\n")[0] for section in sections]
            if f"## {title}" not in titles:
                sections.append(f"\n## {title}\n")
                titles.append(f"## {title}")
            at = titles.index(f"## {title}")
            if wanted := re.search(r"<!-- rows: (.*) -->", sections[at]):
                header, body = rows[:2], rows[2:]
                rows = header + [
                    row for row in body if re.search(wanted[1], row[2:].split(" |")[0])
                ]
            table = "\n".join(rows) + "\n"
            before, *after = re.split(r"(?m)(?:^\|.*\n)+", sections[at], maxsplit=1)
            ending = "\n" * before.endswith("\n\n")
            sections[at] = before.rstrip() + "\n\n" + table + (after[0] if after else ending)
        return "".join(sections)
