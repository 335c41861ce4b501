"""What the link adds to a lockstep exchange: the round trip between two processes, less the law's own time.

It includes encoding, checking and logging both messages. The target is under 0.5 ms.
"""

import argparse
import tempfile

import numpy as np

import ascentloop


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("laws", nargs="*", default=["open-loop", "convex"], metavar="LAW")
    args = parser.parse_args()
    plan = ascentloop.plan("vega-flight")
    for law in args.laws:
        with tempfile.TemporaryDirectory() as out:
            flight = ascentloop.fly("vega-flight", seed=1, guidance=law, nominal=plan, out=out)
        added_ms = [cycle.round_trip_ms - cycle.compute_ms for cycle in flight.cycles]
        median_ms, tail_ms = np.percentile(added_ms, [50, 99])
        print(
            f"{law}: {len(added_ms)} exchanges, median {median_ms:.3f} ms, 99th percentile {tail_ms:.3f} ms"
        )


if __name__ == "__main__":
    main()
