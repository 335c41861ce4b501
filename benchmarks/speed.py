"""The planner, the re-plan and a whole flight against Y, in one run. Imports are not timed, but for `fly`.

A shared machine's speed drifts from minute to minute, so Y is taken again before each measurement.
"""

import os
import subprocess
import sys
import tempfile
import time
import tracemalloc
from contextlib import contextmanager, suppress

from yardstick import median_seconds, yapss_seconds  # isort: skip (it limits the threads before NumPy loads)

import numpy as np
import psutil

import ascentloop


def spread(ratios):
    return "{:.2f} ({:.2f} to {:.2f})".format(*np.percentile(ratios, [50, 0, 100]))


def planner(y_s):
    for name in ("delta3-gto", "vega-polar", "vega-flight", "parking-gto", "escape", "deorbit", "saturn-v"):
        scenario = ascentloop.load(name)
        seconds = median_seconds(lambda scenario=scenario: ascentloop.plan(scenario), 9)
        print(f"plan {name}: {seconds:.3f} s = Y/{y_s / seconds:.1f}")
    plan = ascentloop.plan(ascentloop.load("vega-polar"), method="paper")
    print(
        f"plan vega-polar --method paper: {plan.solve_time_s:.1f} s, {plan.status}, "
        f"{plan.payload_kg:.2f} kg in {plan.iterations} iterations"
    )


def mesh():
    for factor in (1, 10):
        scenario = ascentloop.load("vega-polar", {"planner.mesh_factor": factor})
        seconds = median_seconds(lambda scenario=scenario: ascentloop.plan(scenario), 5)
        tracemalloc.start()
        plan = ascentloop.plan(scenario)
        peak_mb = tracemalloc.get_traced_memory()[1] / 1e6
        tracemalloc.stop()
        print(f"vega-polar on {plan.mesh_segments} segments: {seconds:.3f} s, {peak_mb:.1f} MB allocated")


def replans():
    """A re-plan is a whole cycle: the estimate, the check or the solves, and the command."""
    bounded = set()

    class Counting(ascentloop.laws.Convex):
        def command(self, state):
            solves = self.replanner.scp.solves
            command = super().command(state)
            if self.replanner.scp.solves == solves:
                bounded.add(state.time_s)
            return command

    scenario = ascentloop.load("vega-flight")
    nominal = ascentloop.plan(scenario).flight_plan
    yardsticks_s, by_kind_ms = [], {"bounded": [], "solved": []}
    for seed in range(1, 6):
        yardsticks_s.append(yapss_seconds())
        bounded.clear()
        for cycle in ascentloop.fly_in_process(scenario, nominal, seed=seed, guidance=Counting).solves:
            by_kind_ms["bounded" if cycle.time_s in bounded else "solved"].append(cycle.compute_ms)
    y_s = np.median(yardsticks_s)
    by_kind_ms["in all"] = by_kind_ms["bounded"] + by_kind_ms["solved"]
    for kind, times_ms in by_kind_ms.items():
        median_ms, tail_ms = np.percentile(times_ms, [50, 99])
        print(
            f"{len(times_ms)} re-plans {kind}: median {median_ms:.2f} ms = Y/{1e3 * y_s / median_ms:.0f}, "
            f"99th percentile {tail_ms:.2f} ms = Y/{1e3 * y_s / tail_ms:.0f}"
        )


def campaign_flights(runs=8, rounds=3):
    """Time flights on one core. Taking away a campaign of one run leaves out the plan and the start."""

    def campaign_seconds(name, runs):
        started_s = time.perf_counter()
        ascentloop.campaign(name, runs=runs, workers=1)
        return time.perf_counter() - started_s

    def flight_seconds(name):
        return (campaign_seconds(name, runs + 1) - campaign_seconds(name, 1)) / runs

    y_s, ideal_s, real_s = np.array(
        [(yapss_seconds(), flight_seconds("vega-flight"), flight_seconds("vega-real")) for _ in range(rounds)]
    ).T
    print(f"a flight in a campaign of vega-flight: {np.median(ideal_s):.2f} s")
    print(f"  = {spread(ideal_s / y_s)} Y")
    print(f"the same of vega-real: {np.median(real_s):.2f} s = {spread(real_s / ideal_s)} times that")


def fly():
    """Single flights scatter more than anything else here, since two processes take turns."""
    runs = [(yapss_seconds(), *timed_flight(seed)) for seed in range(1, 6)]
    y_s, seconds, statuses = np.array(runs).T
    print(f"ascentloop fly: {np.median(seconds):.1f} s = {spread(seconds / y_s)} Y")
    print("  {:.0f} and {:.0f} MB, {} failed".format(*peak_megabytes(), np.count_nonzero(statuses)))


def first_run():
    """Time the compiling, from an empty cache."""
    with tempfile.TemporaryDirectory() as cache:
        started_s, command = time.perf_counter(), [sys.executable, "-c", "import guidance.laws.convex"]
        subprocess.run(command, env=os.environ | {"NUMBA_CACHE_DIR": cache}, check=True, timeout=600)
        print(f"compiling the kernels: {time.perf_counter() - started_s:.0f} s")


@contextmanager
def flying(seed):
    with tempfile.TemporaryDirectory() as out:
        command = [sys.executable, "-m", "ascentloop", "fly", "vega-flight", "--seed", str(seed)]
        with subprocess.Popen([*command, "--out", out], stdout=subprocess.PIPE) as process:
            yield process


def timed_flight(seed):
    """Return the seconds taken and the exit status."""
    started_s = time.perf_counter()
    with flying(seed) as process:
        process.communicate(timeout=600)
        return time.perf_counter() - started_s, process.returncode


def peak_megabytes():
    """Return the simulator's and guidance's peak memory. Watching slows them, so this flight is not timed."""
    peaks_mb = [0.0, 0.0]
    with flying(seed=1) as process:
        simulator = psutil.Process(process.pid)
        while process.poll() is None:
            with suppress(psutil.NoSuchProcess):
                for index, each in enumerate([simulator, *simulator.children()[:1]]):
                    peaks_mb[index] = max(peaks_mb[index], each.memory_info().rss / 1e6)
            time.sleep(0.02)
    return peaks_mb


if __name__ == "__main__":
    y_s = yapss_seconds()
    print(f"Y = {y_s:.2f} s")
    planner(y_s)
    mesh()
    replans()
    campaign_flights()
    fly()
    first_run()
