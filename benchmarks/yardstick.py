"""Y, the unit of the speed figures, is the time yapss takes on its own Delta III example, on this machine."""

import os

os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"

import statistics
import sys
import time


def median_seconds(work, repeats):
    """Return the median time of the work, after one run that is not timed."""
    work()
    seconds = []
    for _ in range(repeats):
        began_s = time.perf_counter()
        work()
        seconds.append(time.perf_counter() - began_s)
    return statistics.median(seconds)


def yapss_seconds():
    try:
        from yapss.examples import delta_iii_ascent
    except ImportError:
        sys.exit('yapss is the yardstick. Install it with: pip install ".[benchmark]"')

    def solve():
        problem = delta_iii_ascent.setup()
        problem.ipopt_options.print_level = 0
        problem.ipopt_options.sb = "yes"
        problem.solve()

    return median_seconds(solve, 3)
