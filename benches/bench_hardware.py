"""Each instruction set, and one thread beside all of them and beside separate processes."""

import multiprocessing
import time

import numpy as np

import tailscore as ts
from harness import Report, best_times
from tailscore import _core

WORKS = ["Squared error, cut", "Huber loss, ramp", "51 members, cut"]


def run(report: Report) -> None:
    report.heading("Instruction sets and threads")
    threads, best = ts.get_num_threads(), _core.instruction_set()
    for name in WORKS:
        work, cases = _prepare(name, report.size(10_000_000))
        expected = work()
        for instructions in _core.instruction_sets():
            _core.use_instruction_set(instructions)
            times = []
            for count in (1, threads):
                ts.set_num_threads(count)
                np.testing.assert_array_equal(work(), expected)
                times.append(1e9 * best_times(work, seconds=0.5)[0] / cases)
            detail = f"{times[0]:.3g} ns on one thread"
            report.row(f"{name}, {instructions}", times[1], unit=" ns a case", detail=detail)
        _core.use_instruction_set(best)
        _against_processes(report, name, work, threads)


def _prepare(name, values):
    random = np.random.default_rng(0)
    cut, ramp = ts.Partition.rectangular([10]), ts.Partition.trapezoidal([(8, 12)])
    score, shape = {
        WORKS[0]: (ts.SquaredError(regions=cut), (values,)),
        WORKS[1]: (ts.HuberLoss(2, regions=ramp), (values,)),
        WORKS[2]: (ts.EnsembleCRPS(regions=cut), (values // 50, 51)),
    }[name]
    fcst, obs = random.normal(4, 15, shape), random.normal(4, 15, shape[0])
    return lambda: score.mean(fcst, obs), shape[0]


def _calls_a_second(work, seconds):
    calls, start = 0, time.perf_counter()
    while (elapsed := time.perf_counter() - start) < seconds:
        work()
        calls += 1
    return calls / elapsed


def _worker(name, values, seconds, rounds, barrier, rates):
    ts.set_num_threads(1)
    work, _ = _prepare(name, values)
    for _ in range(rounds):
        barrier.wait()
        rates.put(_calls_a_second(work, seconds))


def _against_processes(report, name, work, threads):
    """Processes that share nothing show what the machine's cores can give together."""
    seconds, rounds = (0.01, 1) if report.quick else (0.4, 7)
    context = multiprocessing.get_context("spawn")
    barrier, rates = context.Barrier(threads + 1), context.Queue()
    arguments = (name, report.size(10_000_000), seconds, rounds, barrier, rates)
    workers = [context.Process(target=_worker, args=arguments) for _ in range(threads)]
    for worker in workers:
        worker.start()
    apart, together = [], []
    for _ in range(rounds):
        barrier.wait(timeout=120)
        apart.append(sum(rates.get(timeout=120) for _ in workers))
        together.append(_calls_a_second(work, seconds))
    for worker in workers:
        worker.join()
    ours, theirs = np.median(together), np.median(apart)
    label = f"{name}: throughput of {threads} threads over {threads} processes"
    detail = f"{ours:.0f} calls a second against {theirs:.0f}"
    report.row(label, ours / theirs, at_least=0.9, detail=detail)
