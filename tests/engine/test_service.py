"""Safe in a long-running process: forks, threads, Ctrl-C and memory."""

import os
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import tailscore as ts
from support.catalogue import SCORES

RAMPS = ts.Partition.trapezoidal([(0.3, 0.6)])
needs_posix = pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork and signals")
needs_linux = pytest.mark.skipif(sys.platform != "linux", reason="reads Linux's memory counters")

PRELUDE = """
        import os, signal, sys, threading, time, warnings
        import numpy as np, tailscore as ts

        def megabytes(counter):
            with open("/proc/self/status") as status:
                return next(int(line.split()[1]) for line in status if counter in line) / 1024

        def peak_growth(call):
            with open("/proc/self/clear_refs", "w") as refs:
                refs.write("5")  # forget the peak so far
            before = megabytes("VmHWM")
            return call(), megabytes("VmHWM") - before

        ramps = ts.Partition.trapezoidal([(0.3, 0.6)])
        score = ts.SquaredError(regions=ramps)
"""


@pytest.fixture
def run(run_python):
    return lambda program, threads=2: run_python(
        PRELUDE + program, TAILSCORE_NUM_THREADS=str(threads), OPENBLAS_NUM_THREADS="1"
    )


@pytest.fixture
def restore_threads():
    before = ts.get_num_threads()
    yield
    ts.set_num_threads(before)


@needs_posix
def test_forked_children_compute_after_and_while_their_parent_uses_the_pool(run):
    program = """
        warnings.simplefilter("ignore", DeprecationWarning)  # Python's own, on fork with threads
        x, y = np.random.default_rng(0).random((2, 1_000_000))
        expected = score.mean(x, y).tolist()

        def in_child(generations):
            if (pid := os.fork()) == 0:
                signal.alarm(60)  # a child that hangs ends itself
                right = score.mean(x, y).tolist() == expected
                os._exit(not (right and (generations == 1 or in_child(generations - 1))))
            return os.waitpid(pid, 0)[1] == 0

        def keep_busy():
            while not done.is_set():
                ts.set_num_threads(5 - ts.get_num_threads())
                score.mean(x, y)

        assert in_child(2)
        done = threading.Event()
        threading.Thread(target=keep_busy).start()
        try:
            print(all(in_child(1) for _ in range(20)), score.mean(x, y).tolist() == expected)
        finally:
            done.set()
    """
    assert run(program) == "True True"


@pytest.mark.usefixtures("restore_threads")
def test_many_python_threads_share_scores_and_arrays(rng):
    calls = []
    for name, count in [("squared", 200_000), ("ecdf", 70_000), ("user g", 300), ("normal", 300)]:
        score, pair = SCORES[name].make(regions=RAMPS), SCORES[name].draw(rng, count).pair
        calls += [(score, pair), (score.mean, pair)]
    expected = [call(*pair) for call, pair in calls]
    start = threading.Barrier(8)

    def work(worker):
        start.wait()
        ts.set_num_threads(1 + worker % 3)
        with pytest.raises(ValueError, match=rf"fcst\[{worker}\]"):
            ts.SquaredError().mean(np.where(np.arange(100_000) == worker, np.inf, 0), 0)
        order = np.roll(np.arange(len(calls)), worker)
        return all(np.array_equal(calls[i][0](*calls[i][1]), expected[i]) for i in order)

    with ThreadPoolExecutor(8) as pool:
        assert all(pool.map(work, range(8)))


@pytest.mark.usefixtures("restore_threads")
@pytest.mark.parametrize("name", ["squared", "two caps", "fair", "linear cdf", "user g"])
@pytest.mark.parametrize("shape", [(150_001,), (3, 310, 170)], ids=str)
def test_the_same_bits_from_any_number_of_threads(name, shape, rng):
    score, (fcst, obs) = SCORES[name].make(regions=RAMPS), SCORES[name].draw(rng, *shape).pair
    obs[rng.random(shape) < 0.05] = np.nan
    weights = rng.lognormal(0, 3, shape)

    def results(threads):
        ts.set_num_threads(threads)
        assert ts.get_num_threads() == threads
        means = [score.mean(fcst, obs, axis=axis, weights=weights) for axis in range(len(shape))]
        return [result.tobytes() for result in (score.mean(fcst, obs), score(fcst, obs), *means)]

    assert results(1) == results(2) == results(7)


def test_the_environment_sets_the_number_of_threads(run):
    assert run("        print(ts.get_num_threads())", threads=3) == "3"


LONG_CALLS = {
    "mean": "score.mean(np.broadcast_to(row, (10**9, 1000)), 0.5)",
    "kept axis": "score.mean(np.broadcast_to(row, (10**9, 1000)), 0.5, axis=0)",
    "large ensembles": "ts.EnsembleCRPS()(np.broadcast_to(members, (10**6, 10**5)), 0.5)",
    "quadrature": "crps(ts.Normal(row[:, None], 1), members[None, :20_000])",
}


@needs_posix
@pytest.mark.parametrize("threads", [1, 2])
@pytest.mark.parametrize("call", LONG_CALLS.values(), ids=LONG_CALLS)
def test_ctrl_c_ends_a_long_call_within_a_second(call, threads, run):
    """The signal comes from another Python thread, which also shows that the GIL is released."""
    program = f"""
        signal.alarm(30)
        signal.signal(signal.SIGINT, signal.default_int_handler)
        row, members = np.linspace(0, 1, 1000), np.random.default_rng(0).random(10**5)
        crps = ts.DistributionCRPS(regions=ts.Partition.split(ts.Weight.arctan(0.5, 1e-3)))

        def press():
            global pressed
            pressed = time.monotonic()
            os.kill(os.getpid(), signal.SIGINT)

        threading.Timer(0.2, press).start()
        try:
            {call}
        except KeyboardInterrupt:
            waited = time.monotonic() - pressed
            assert np.allclose(score.mean(np.full(10**6, 0.2), 0), [0.04, 0])
            print(waited)
    """
    assert float(run(program, threads)) < 1


@needs_posix
@pytest.mark.parametrize("others", [1, 5])
def test_a_call_neither_waits_for_other_threads_nor_misses_ctrl_c(others, run):
    """The other threads' calls would take hours, and the alarm ends a program that waits."""
    program = f"""
        signal.alarm(60)
        signal.signal(signal.SIGINT, signal.default_int_handler)
        endless = np.broadcast_to(np.linspace(0, 1, 1000), (10**11, 1000))
        for _ in range({others}):
            threading.Thread(target=score.mean, args=(endless, 0.5), daemon=True).start()
        time.sleep(0.3)
        assert np.allclose(score.mean(np.full(10**6, 0.2), 0), [0.04, 0])
        threading.Timer(0.2, os.kill, (os.getpid(), signal.SIGINT)).start()
        try:
            score.mean(endless, 0.5)
        except KeyboardInterrupt:
            print("stopped", flush=True)
        os._exit(0)
    """
    assert run(program) == "stopped"


@needs_linux
def test_a_billion_float32_cases_in_flat_memory_without_drift(run):
    program = """
        x, y = np.random.default_rng(0).random((2, 1000), np.float32)
        many = np.broadcast_to(x, (10**6, 1000))
        mean, growth = peak_growth(lambda: score.mean(many, y))
        assert growth < 10, growth
        np.testing.assert_allclose(mean, score(x, y).mean(axis=1), rtol=1e-14)
        by_station = score.mean(many[: 10**5], y, axis=0)
        np.testing.assert_allclose(by_station, score(x, y), rtol=1e-13)
    """
    run(program)


@needs_linux
def test_means_make_no_copy_of_their_inputs(run):
    program = """
        x = np.random.default_rng(0).random((50, 400, 400), np.float32)
        y, area = x[::-1].copy(order="F"), np.ones((400, 1))
        stations = ts.SquaredError(regions=ts.Partition.rectangular([x[0]]))
        calls = {
            "mixed layouts": lambda: score.mean(x, y),
            "strided": lambda: score.mean(x[:, ::-1, ::2], y[..., 1::2], axis=(0, 2)),
            "broadcast": lambda: stations.mean(x, y[0], weights=area),
            "members first": lambda: ts.EnsembleCRPS(member_axis=0, regions=ramps).mean(x, y[0]),
            "100,000 members": lambda: ts.EnsembleCRPS()(x.ravel()[:100_000], 0),
        }
        for name, call in calls.items():
            growth = peak_growth(call)[1]
            assert growth < 10, (name, growth)
    """
    run(program)


@needs_linux
def test_repeated_calls_do_not_leak(run):
    program = """
        x, y = np.random.default_rng(0).random((2, 70_000))
        few, bad = x[:600].copy(), np.array([1, np.inf])

        def work(rounds):
            for turn in range(rounds):
                fresh = ts.HuberLoss(1, regions=ts.Partition.rectangular([few]))
                fresh(few, few[::-1])
                ts.EnsembleCRPS(member_weights=few).mean(few, 0.5)
                try:
                    score.mean(bad, bad)
                except ValueError:
                    pass
                if turn % 20 == 0:
                    ts.set_num_threads(2 + turn % 3)
                    score(x, y), score.mean(x, y)

        work(300)
        before = megabytes("VmRSS"), sys.getrefcount(few), sys.getrefcount(bad)
        work(2000)
        assert megabytes("VmRSS") - before[0] < 4
        assert (sys.getrefcount(few), sys.getrefcount(bad)) == before[1:]
        assert len(os.listdir("/proc/self/task")) < 20
    """
    run(program)


@needs_linux
def test_a_result_too_large_to_allocate_is_a_memory_error(run):
    program = """
        import resource
        from tailscore._scoring.engine import drivers
        from tailscore._scoring.engine.cases import Operand
        from tailscore._scoring.inputs.cases import checked_cases

        resource.setrlimit(resource.RLIMIT_AS, (2**32, 2**32))
        signal.alarm(60)
        huge = np.broadcast_to(0.5, (2, 2**20, 2**20))
        tall, wide = np.broadcast_to(0.5, (2**30, 1)), np.broadcast_to(0.5, (1, 2**29))
        ten = ts.SquaredError(regions=ts.Partition.rectangular(range(40)))
        groups = [Operand("by", 0, groups=2**40)]
        grouped = checked_cases(score._region_set, [score._forecast("x", 1)], 0, groups=groups)
        calls = [
            lambda: score(huge, 0),
            lambda: score.mean(huge, 0, axis=0),
            lambda: score.elementary(huge, 0, 0),
            lambda: ramps(huge),
            lambda: ramps[0].phi(huge),
            lambda: ten(tall, wide),  # its size overflows 64 bits
            lambda: ts.EnsembleCRPS()(np.broadcast_to(0.5, 2**30), 0),
            lambda: drivers.totals(grouped),
        ]
        for call in calls:
            try:
                call()
                print("none")
            except (MemoryError, ValueError) as error:
                print("memory" if isinstance(error, MemoryError) else type(error).__name__)
        assert np.allclose(score.mean(0.2, 0), [0.04, 0])
    """
    assert run(program).split() == ["memory"] * 8
