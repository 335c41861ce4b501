"""Seeded random missions that are feasible by construction, and the check of a flight with no errors."""

import ascentloop
from ascentloop.strategies.draws import SeededDraws
from ascentloop.strategies.invented import KINDS, invent_launcher


def random_mission(seed):
    """Return the launcher and the orbit of a seed. The kinds take turns."""
    kind = KINDS[seed % len(KINDS)]
    return invent_launcher(SeededDraws(seed), kind, f"{kind} {seed}")


def fault_in_flight(scenario, plan):
    """Say what is wrong with the flight with no errors, or return an empty string.

    It must succeed, give no notice that something cannot be held, and leave no less propellant than the plan,
    less 0.2% of the mass that the plan spends.
    """
    flight = ascentloop.fly_in_process(scenario, plan)
    lost_kg = plan.propellant_left_kg - flight.propellant_left_kg
    faults = [flight.cause] * (not flight.succeeded) + [
        text for text in flight.notices if "cannot be held" in text
    ]
    if lost_kg > 0.002 * (plan.trajectory.mass_kg[0] - plan.final_mass_kg):
        faults.append(f"it leaves {lost_kg:.1f} kg less than its plan")
    return "; ".join(faults)
