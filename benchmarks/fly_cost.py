"""Wall time of `ascentloop fly` from start to exit, and the peak memory of each of its two processes.

The targets are 400 MB a process, and six times what yapss takes on its Delta III example.
"""

import argparse
import statistics
import subprocess
import sys
import tempfile
import time
from contextlib import suppress

import psutil


def measure(arguments: list[str]) -> tuple[float, float, float, int]:
    """Seconds, megabytes of the simulator and of guidance, and the exit status."""
    peaks_mb = [0.0, 0.0]
    with tempfile.TemporaryDirectory() as out:
        started_s = time.perf_counter()
        command = [sys.executable, "-m", "ascentloop", "fly", *arguments, "--out", out]
        fly = psutil.Popen(command, stdout=subprocess.DEVNULL)
        processes = [fly]
        while fly.poll() is None:
            with suppress(psutil.NoSuchProcess):
                processes = processes if len(processes) > 1 else [fly, *fly.children()[:1]]
                for index, process in enumerate(processes):
                    peaks_mb[index] = max(peaks_mb[index], process.memory_info().rss / 1e6)
            time.sleep(0.02)
        return time.perf_counter() - started_s, *peaks_mb, fly.returncode


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scenario", default="vega-flight")
    parser.add_argument("--guidance", default="convex")
    parser.add_argument(
        "--runs", type=int, default=3, help="seeds 1 to this, after one run to warm the caches"
    )
    args = parser.parse_args()
    runs = [
        measure([args.scenario, "--guidance", args.guidance, "--seed", str(seed)])
        for seed in range(args.runs + 1)
    ]
    seconds, simulator_mb, guidance_mb, statuses = zip(*runs[1:], strict=True)
    print(f"fly: median {statistics.median(seconds):.2f} s, longest {max(seconds):.2f} s")
    print(f"exit statuses: {statuses}")
    print(f"peak memory: simulator {max(simulator_mb):.0f} MB, guidance {max(guidance_mb):.0f} MB")


if __name__ == "__main__":
    main()
