"""Time this checkout beside another, turn about, so that a machine's drifting speed cancels in the ratios.

Usage: python benchmarks/beside.py OTHER_CHECKOUT. This environment must hold both checkouts' dependencies.
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

ROUNDS, RUNS = 5, 8
REPLANS = """
import ascentloop, numpy
nominal = ascentloop.plan("vega-flight")
flights = [ascentloop.fly_in_process("vega-flight", nominal, seed=seed) for seed in (1, 2, 3)]
print(*numpy.percentile([cycle.compute_ms for flight in flights for cycle in flight.solves], [50, 99]))
"""


def python(checkout, *arguments):
    """Run Python on a checkout's code, and return the seconds that it took and what it printed."""
    environment = os.environ | {"PYTHONPATH": str(checkout), "OMP_NUM_THREADS": "1"}
    with tempfile.TemporaryDirectory() as folder:
        started_s, command = time.perf_counter(), [sys.executable, *map(str, arguments)]
        done = subprocess.run(
            command, cwd=folder, env=environment, capture_output=True, check=True, timeout=600
        )
        return time.perf_counter() - started_s, done.stdout


def campaign_flight_s(checkout):
    """Leave out the plan and the worker's start, by taking away a campaign of one run."""
    campaign = "-m", "ascentloop", "campaign", "vega-flight", "--workers", 1, "--runs"
    return [(python(checkout, *campaign, RUNS + 1)[0] - python(checkout, *campaign, 1)[0]) / RUNS]


def replan_ms(checkout):
    return list(map(float, python(checkout, "-c", REPLANS)[1].split()))


def fly_s(checkout):
    return [python(checkout, "-m", "ascentloop", "fly", "vega-flight", "--seed", 1)[0]]


if __name__ == "__main__":
    checkouts = Path(__file__).resolve().parents[1], Path(sys.argv[1]).resolve()
    for checkout in checkouts:
        fly_s(checkout)  # This compiles the kernels.
    for measure, names in (
        (campaign_flight_s, ["a flight in a campaign, s"]),
        (replan_ms, ["a re-plan's median, ms", "a re-plan's 99th percentile, ms"]),
        (fly_s, ["fly, s"]),
    ):
        figures = np.array([[measure(checkout) for checkout in checkouts] for _ in range(ROUNDS)])
        for name, (ours, theirs) in zip(names, figures.T, strict=True):
            ratios = "{:.2f} ({:.2f} to {:.2f})".format(*np.percentile(ours / theirs, [50, 0, 100]))
            print(f"{name}: {np.median(ours):.2f} beside {np.median(theirs):.2f}, a ratio of {ratios}")
