"""The cost of a rigid-body flight beside a point mass's and JSBSim's, and what halving its steps changes.

Usage: python benchmarks/rigid_body.py [SEEDS]. It needs the jsbsim extra. The plants take turns on each seed,
so that a machine's drifting speed cancels in the ratios. The flights are a campaign's: in one process.
"""

import sys
import time
from pathlib import Path

import numpy as np

import ascentloop
from simulator.rigid_body.plant import RigidBody

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))
from examples.jsbsim_plant import JSBSimPlant


class Halved(RigidBody):
    refinement = 2.0


CASES = {
    "vega-real": ("vega-real", None),
    "vega-6dof": ("vega-6dof", None),
    "vega-6dof on JSBSim": ("vega-6dof", JSBSimPlant),
    "vega-6dof with halved steps": ("vega-6dof", Halved),
}


def figures(flight):
    return {
        "succeeded": float(flight.succeeded),
        "propellant_left_kg": flight.propellant_left_kg,
        **{key: getattr(flight.errors, key) for key in ("perigee_km", "apogee_km", "inclination_deg")},
        "splashdown_km": flight.errors.splashdown_km,
        **{limit.figure: limit.worst for limit in flight.limits.values() if limit.bound is not None},
        **flight.trajectory.attitude.peaks(),
    }


if __name__ == "__main__":
    seeds = range(1, 1 + (int(sys.argv[1]) if len(sys.argv) > 1 else 8))
    scenarios = {name: ascentloop.load(name) for name, _ in CASES.values()}
    plans = {name: ascentloop.plan(scenario) for name, scenario in scenarios.items()}
    cpu_s, results = {case: [] for case in CASES}, {case: [] for case in CASES}
    for seed in seeds:
        for case, (name, plant) in CASES.items():
            started_s = time.process_time()
            flight = ascentloop.fly_in_process(scenarios[name], plans[name], seed=seed, plant=plant)
            cpu_s[case].append(time.process_time() - started_s)
            results[case].append(figures(flight) if flight.trajectory.attitude else {})

    for case in list(CASES)[:3]:
        ratios = np.percentile(np.divide(cpu_s[case], cpu_s["vega-real"]), [50, 0, 100])
        print(
            f"{case}: {np.median(cpu_s[case]):.2f} CPU-s, "
            + "{:.2f} ({:.2f} to {:.2f}) of vega-real".format(*ratios)
        )
    print(f"\n{'':28}{'mean':>12}{'sigma':>12}  largest change: {'halved':>8}{'JSBSim':>10}")
    for key in results["vega-6dof"][0]:
        ours, jsbsim, halved = (
            np.array([result.get(key) for result in results[case]], dtype=float) for case in list(CASES)[1:]
        )
        changes = (np.abs(other - ours).max() for other in (halved, jsbsim))
        print(f"{key:28}{ours.mean():12.5g}{ours.std():12.3g}" + "{:26.2g}{:10.2g}".format(*changes))
