"""What `exec:` adds to each flight of a campaign, against the same law in the worker's own process."""

import argparse
import shlex
import sys
import time
from pathlib import Path

import ascentloop

PYTHON = shlex.quote(sys.executable)
CLIENT = shlex.quote(str(Path(__file__).parents[1] / "examples" / "wire_client.py"))
GUIDE = f"exec:{PYTHON} -m ascentloop guide --connect {{endpoint}} --guidance"
PAIRS = {
    "examples/wire_client.py": ("open-loop", f"exec:{PYTHON} {CLIENT} {{endpoint}}"),
    "guide --guidance open-loop": ("open-loop", f"{GUIDE} open-loop"),
    "guide --guidance convex": ("convex", f"{GUIDE} convex"),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scenario", default="vega-flight")
    parser.add_argument("--runs", type=int, default=20)
    args = parser.parse_args()
    ascentloop.plan(args.scenario)  # The planner's import must not count against the first campaign.
    for label, laws in PAIRS.items():
        seconds, results = [], []
        for law in laws:
            started_s = time.perf_counter()
            results.append(ascentloop.campaign(args.scenario, args.runs, guidance=law, workers=1))
            seconds.append((time.perf_counter() - started_s) / args.runs)
        if results[0].causes != results[1].causes:
            sys.exit(f"{label}: the two campaigns flew different flights")
        inside_s, outside_s = seconds
        print(f"{label}: {inside_s:.2f} s a flight in process, {outside_s - inside_s:+.2f} s through exec:")


if __name__ == "__main__":
    main()
