"""Plan and fly seeded whole missions, with up to 90% of the best payload, and count how they end.

The target is that none is lost or falsely refused, and that 99% succeed. A failed flight is counted apart, as
impossible, if the planner cannot complete the mission either when it is given the true vehicle and air.
"""

import argparse
import multiprocessing
import signal
import sys
import time
import traceback
from collections import Counter
from functools import partial
from pathlib import Path

import numpy as np

import ascentloop
from ascentloop.planning import planner_for
from ascentloop.strategies.draws import SeededDraws
from ascentloop.strategies.invented import KINDS
from ascentloop.strategies.whole import invent_mission

WAIT_S = 1800  # If no mission ends for this long, the workers have hung or died.
OUTCOMES = ("succeeded", "missed but in orbit", "lost", "falsely refused", "impossible", "raised")


def true_scenario(scenario, truth):
    """Return the scenario with the true motors, drag, density and wind as its nominal ones.

    A thrust wander counts by its mean. A misalignment, a density profile and gusts are left out.
    """
    area_m2 = scenario.vehicle.reference_area_m2
    values = {"vehicle.reference_area_m2": area_m2 * truth.drag * truth.density}
    for name, stage in scenario.stages.items():
        true = truth.stages[name]
        rate, load = true.burn_rate * float(np.mean(true.thrust_wander or 1)), true.propellant_mass or 1
        values[f"stages.{name}"] = {
            "dry_kg": stage.dry_kg * (true.dry_mass or 1),
            "propellant_kg": stage.propellant_kg * load,
            "burn_time_s": stage.burn_time_s / rate,
            "vacuum_thrust_kN": np.multiply(stage.vacuum_thrust_kN, rate * load * true.isp),
        }
        timed = [phase for phase in scenario.phases if name in phase.burn and phase.duration_s]
        values |= {f"phases.{phase.name}.duration_s": phase.duration_s / rate for phase in timed}
    # The planner's air stays nominal, so denser air is given to it as lower limits.
    low, high = truth.density, truth.density * truth.upper_density
    for key, density in (("dynamic_pressure_Pa", low), ("q_alpha_Pa_deg", low), ("heat_flux_W_m2", high)):
        if bound := getattr(scenario.limits, key):
            values[f"limits.{key}"] = bound / density
    if truth.wind_m_s:
        winds = [wind for wind in (truth.wind_m_s, scenario.earth.wind_m_s) if wind]
        levels_km = np.unique(np.concatenate([wind.altitude_km for wind in winds]))
        values["earth.wind_m_s"] = {"altitude_km": levels_km} | {
            part: sum(np.interp(levels_km, wind.altitude_km, getattr(wind, part)) for wind in winds)
            for part in ("east", "north")
        }
    return scenario.with_values(values)


def judge(scenario, seed):
    """Return one of the `OUTCOMES`, and its cause."""
    plan = ascentloop.plan(scenario)
    if not plan.converged:
        return "falsely refused", f"{plan.status}: {plan.message}"
    flight = ascentloop.fly_in_process(scenario, plan, seed=seed)
    if flight.succeeded:
        return "succeeded", ""
    cause = f"{flight.status}: {flight.cause}"
    mission, planner = true_scenario(scenario, flight.truth).mission, planner_for("fast", None, ())
    if not any(planner(mission, start).converged for start in (plan, None)):
        return "impossible", cause
    return "missed but in orbit" if flight.in_orbit else "lost", cause


def run_mission(seed, folder):
    """Draw and judge the mission of a seed, and save it if it fails. Return its outcome and its line."""
    began_s, kind, case = time.process_time(), KINDS[seed % len(KINDS)], None
    try:
        case = invent_mission(SeededDraws(seed), kind, f"mission-{seed}")
        outcome, cause = judge(case.scenario, seed)
    except Exception:  # An exception in one mission is a finding, and must not cost the others.
        outcome, cause = "raised", " ".join(traceback.format_exc(limit=-1).split())
    line = f"seed {seed}, {kind}, {time.process_time() - began_s:.1f} s: {outcome}"
    if outcome != "succeeded":
        line += f": {cause}"
        if case is not None:
            path = folder / f"mission-{seed}.toml"
            command, comment = f"ascentloop fly {path} --seed {seed}", " ".join(line.split())
            folder.mkdir(parents=True, exist_ok=True)
            path.write_text(f"# {comment}\n# {command}\n{case.to_toml()}", encoding="utf-8")
            line += f"\n    {command}"
    return outcome, line


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--missions", type=int, default=1000)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--workers", type=int, help="default: one for each core")
    parser.add_argument(
        "--out", type=Path, default=Path("out/whole-missions"), help="for the failing missions"
    )
    args = parser.parse_args()
    counts, seeds = Counter(), range(args.first_seed, args.first_seed + args.missions)

    def totals():
        return f"Of {counts.total()}: " + ", ".join(f"{counts[outcome]} {outcome}" for outcome in OUTCOMES)

    # The workers ignore Ctrl-C, and the pool ends them as it closes.
    with multiprocessing.Pool(args.workers, signal.signal, (signal.SIGINT, signal.SIG_IGN)) as pool:
        results = pool.imap_unordered(partial(run_mission, folder=args.out), seeds)
        try:
            for done in range(1, args.missions + 1):
                outcome, line = results.next(WAIT_S)
                counts[outcome] += 1
                print(line, flush=True)
                if done % 10 == 0 and done < args.missions:
                    print(totals(), flush=True)
        except KeyboardInterrupt:
            sys.exit(130)
        except multiprocessing.TimeoutError:
            sys.exit(f"No mission ended in {WAIT_S} s. The seeds with no line above are unfinished.")
        finally:
            print(totals(), flush=True)


if __name__ == "__main__":
    main()
