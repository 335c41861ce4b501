"""Fly each error alone at ±3 sigma, then seeded mixtures, and compare with perfect foresight."""

import argparse

import numpy as np

import ascentloop
from interfaces.mission import sigma


def single_errors(scenario, sigmas):
    spreads = {key: getattr(scenario.dispersions, key) for key in ("drag", "density", "upper_density")}
    for name, stage in scenario.dispersions.stages.items():
        spreads |= {f"stages.{name}.burn_rate": stage.burn_rate, f"stages.{name}.isp": stage.isp}
    for key, spread in spreads.items():
        for sign in (-1, 1) if sigma(spread) else ():
            yield f"truth.{key}", round(1 + sign * sigmas * sigma(spread), 6)


def foreseen(scenario, truth):
    """The true vehicle as a scenario. Its air is folded into the drag coefficient and the flux limit."""
    values = {"vehicle.drag_coefficient": scenario.vehicle.drag_coefficient * truth.drag * truth.density}
    if scenario.limits.heat_flux_W_m2 is not None:
        values["limits.heat_flux_W_m2"] = scenario.limits.heat_flux_W_m2 / truth.density / truth.upper_density
    phases = [phase.model_dump(mode="json", exclude_none=True) for phase in scenario.phases]
    for name, stage in scenario.stages.items():
        error = truth.stages[name]
        burn_time_s = stage.burn_time_s / error.burn_rate
        thrust_kN = np.multiply(stage.vacuum_thrust_kN, error.burn_rate * error.isp).tolist()
        values |= {f"stages.{name}.burn_time_s": burn_time_s, f"stages.{name}.vacuum_thrust_kN": thrust_kN}
        last = [phase for phase in phases if name in phase["burn"]][-1]
        if "duration_s" in last:
            last["duration_s"] += burn_time_s - stage.burn_time_s
    return scenario.with_values(values | {"phases": phases})


def fastest_turn_deg_s(flight):
    """Return the thrust's fastest turn after the pitch-over. A jump between phases counts as a second."""
    path = flight.trajectory
    before, after = path.direction[:-1], path.direction[1:]
    angles = np.arctan2(np.linalg.norm(np.cross(before, after), axis=1), (before * after).sum(axis=1))
    steps_s = np.diff(path.time_s)
    return np.degrees(angles / np.where(steps_s > 1e-3, steps_s, 1.0))[path.time_s[1:] > 15].max()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scenario", default="vega-flight")
    parser.add_argument("--seeds", type=int, default=30)
    args = parser.parse_args()
    scenario = ascentloop.load(args.scenario)
    nominal = ascentloop.plan(scenario).flight_plan
    singles = [(f"{key} = {value}", {key: value}, None) for key, value in single_errors(scenario, 3)]
    for cases in (singles, [(f"seed {seed}", {}, seed) for seed in range(1, args.seeds + 1)]):
        figures = []
        for label, values, seed in cases:
            flight = ascentloop.fly_in_process(scenario.with_values(values), nominal, seed=seed)
            best = ascentloop.plan(foreseen(scenario, flight.truth))
            lost_kg = best.propellant_left_kg - flight.propellant_left_kg if best.converged else np.nan
            figures.append((flight.succeeded, lost_kg, flight.errors.apsis_km, fastest_turn_deg_s(flight)))
            print(
                "{}: {}, {:.1f} kg lost, {:.3f} km, {:.1f}°/s".format(label, flight.status, *figures[-1][1:])
            )
        if figures:
            succeeded, lost_kg, apsis_km, turn_deg_s = np.array(figures).T
            print(
                f"=> {succeeded.sum():.0f} of {len(figures)} succeed; behind foresight by "
                f"{np.median(lost_kg):.1f} kg in the median and {lost_kg.max():.1f} kg at most; "
                f"apsides within {apsis_km.max():.3f} km; fastest turn {turn_deg_s.max():.1f}°/s\n"
            )


if __name__ == "__main__":
    main()
