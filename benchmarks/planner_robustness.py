"""Plan seeded random missions from cold, and fly each converged plan blind in the simulator."""

import argparse

import numpy as np
from random_missions import random_mission

import ascentloop


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--missions", type=int, default=200)
    parser.add_argument("--first-seed", type=int, default=0)
    args = parser.parse_args()
    plans, flown_km = [], []
    for seed in range(args.first_seed, args.first_seed + args.missions):
        scenario = ascentloop.Scenario(**random_mission(seed).model_dump(), format=1)
        plans.append(plan := ascentloop.plan(scenario))
        if plan.converged:
            quiet = scenario.with_values({"guidance": {"period_s": 10.0, "coast_period_s": 60.0}})
            flown_km.append(
                ascentloop.fly_in_process(quiet, plan.flight_plan, guidance="open-loop").errors.apsis_km
            )
        else:
            print(
                f"seed {seed}: {plan.status} after {plan.iterations} iterations: {plan.message}", flush=True
            )
    converged = [plan for plan in plans if plan.converged]
    print(f"{len(converged)} of {len(plans)} converged")
    print(f"largest apsis error {max(plan.apsis_error_km for plan in converged):.3f} km")
    for label, values in (
        ("apsis error in the simulator, km", flown_km),
        ("seconds", [p.solve_time_s for p in plans]),
        ("iterations", [p.iterations for p in plans]),
    ):
        print(
            "{}: median {:.2f}, 95% {:.2f}, most {:.2f}".format(label, *np.percentile(values, [50, 95, 100]))
        )


if __name__ == "__main__":
    main()
