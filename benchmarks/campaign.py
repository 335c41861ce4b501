"""Time and memory of a campaign, and of one ten times its size, from the command's start to its exit."""

import argparse
import json
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import psutil


def measure(arguments: list[str], runs: int, kept: Path | None) -> None:
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(kept or scratch, str(runs))
        command = [
            sys.executable,
            "-m",
            "ascentloop",
            "campaign",
            *arguments,
            f"--runs={runs}",
            f"--out={folder}",
        ]
        started_s, parent_mb, worker_mb = time.perf_counter(), 0.0, 0.0
        process = psutil.Popen(command, stdout=subprocess.DEVNULL)
        while process.poll() is None:
            with suppress(psutil.Error):  # a process may end between two looks
                parent_mb = max(parent_mb, process.memory_info().rss / 1e6)
                worker_mb = max([worker_mb, *(child.memory_info().rss / 1e6 for child in process.children())])
            time.sleep(0.1)
        elapsed_s = time.perf_counter() - started_s
        if process.returncode:
            sys.exit(f"the campaign exited with status {process.returncode}")
        successes = json.loads(Path(folder, "summary.json").read_text())["successes"]
        report_mb = Path(folder, "report.html").stat().st_size / 1e6
    print(f"{runs} runs, {successes} successes: {elapsed_s:.1f} s, {elapsed_s / runs / 0.06:.1f} min a 1,000")
    print(f"  peak {worker_mb:.0f} MB a worker, {parent_mb:.0f} MB in the parent; report {report_mb:.1f} MB")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scenario", default="vega-flight")
    parser.add_argument("--guidance", default="convex")
    parser.add_argument("--workers", type=int, default=2)
    parser.add_argument("--runs", type=int, default=20, help="of the smaller campaign (default: 20)")
    parser.add_argument("--out", type=Path, help="a new folder in which to keep both campaigns")
    args = parser.parse_args()
    for runs in (args.runs, 10 * args.runs):
        measure([args.scenario, f"--guidance={args.guidance}", f"--workers={args.workers}"], runs, args.out)


if __name__ == "__main__":
    main()
