"""How many seeds succeed with noisy sensors, latency, loss and an outage at once. The target is 95 of 100."""

import argparse
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import ascentloop
from ascentloop.flight.preparation import nominal_plan


def outcome(scenario, nominal, guidance, seed):
    flight = ascentloop.fly_in_process(scenario, nominal, seed=seed, guidance=guidance)
    return flight.succeeded, f"seed {seed}: {flight.status}: {flight.cause}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=100, help="flies seeds 1 to this (default: 100)")
    parser.add_argument("--guidance", default="convex")
    parser.add_argument("--workers", type=int)
    args = parser.parse_args()
    scenario = ascentloop.load("faults/bad-link")
    fly = partial(outcome, scenario, nominal_plan(scenario).flight_plan, args.guidance)
    successes = 0
    with ProcessPoolExecutor(args.workers) as pool:
        for succeeded, text in pool.map(fly, range(1, args.seeds + 1)):
            successes += succeeded
            if not succeeded:
                print(text, flush=True)
    print(f"{successes} of {args.seeds} succeeded")


if __name__ == "__main__":
    main()
