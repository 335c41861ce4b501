"""Plan seeded random missions from cold, and count those whose forward integration meets the mission."""

import argparse

import numpy as np
from random_missions import random_mission

from guidance.planner import plan_ascent


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--missions", type=int, default=200)
    parser.add_argument("--first-seed", type=int, default=0)
    args = parser.parse_args()
    plans = []
    for seed in range(args.first_seed, args.first_seed + args.missions):
        plans.append(plan := plan_ascent(random_mission(seed)))
        if not plan.converged:
            print(
                f"seed {seed}: {plan.status} after {plan.iterations} iterations: {plan.message}", flush=True
            )
    converged = [plan for plan in plans if plan.converged]
    print(f"{len(converged)} of {len(plans)} converged")
    print(f"largest apsis error {max(plan.apsis_error_km for plan in converged):.3f} km")
    for label, values in (
        ("seconds", [p.solve_time_s for p in plans]),
        ("iterations", [p.iterations for p in plans]),
    ):
        print(
            "{}: median {:.2f}, 95% {:.2f}, most {:.2f}".format(label, *np.percentile(values, [50, 95, 100]))
        )


if __name__ == "__main__":
    main()
