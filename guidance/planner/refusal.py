"""The status and the message of a mission that no search has met."""

import math
from dataclasses import replace

from guidance.constraints.impact import impact_constraints
from guidance.dynamics.scales import scales_of
from guidance.plan import Plan, PlanStatus
from guidance.planner.budget import delta_v_budget
from guidance.planner.neighbours import Neighbour
from guidance.planner.routes import routes
from guidance.planner.solver import dives
from guidance.transcription.overdraft import least_payload_kg
from interfaces.mission import Mission


def refusal(best: Plan, needed_kg: float, possible: Neighbour | None) -> Plan:
    """Explain why the best plan with a free payload does not carry `needed_kg`.

    `possible` is a neighbour that does carry it, if one was found.
    """
    status, message = _verdict(best, needed_kg)
    if possible:
        message = f"{_obstacle_message(best.mission, possible)} As it stands, {message}"
    return replace(best, status=status, message=message)


def _verdict(best: Plan, needed_kg: float) -> tuple[PlanStatus, str]:
    most_kg = best.payload_kg
    if best.converged and most_kg < 0:
        return PlanStatus.UNREACHABLE, _out_of_reach_message(best)
    if best.converged:
        return PlanStatus.UNREACHABLE, (
            f"the payload of {needed_kg:.1f} kg is {needed_kg - most_kg:.1f} kg too heavy: "
            f"the most it can carry on this mission is {most_kg:.1f} kg"
        )
    if dives(best) and _lacks_delta_v(best.mission):
        return PlanStatus.UNREACHABLE, (
            "the target orbit is out of reach, even with no payload: "
            "by the rocket equation the stages have far too little delta-v"
        )
    return best.status, best.message


def _lacks_delta_v(mission: Mission) -> bool:
    """Return whether every route's budget fails, even when the last stage sheds much of its empty mass."""
    payloads_kg = [delta_v_budget(mission, None, route).payload_kg for route in routes(mission, 1.0)]
    return max(payloads_kg) <= least_payload_kg(mission) / 2


def _out_of_reach_message(plan: Plan) -> str:
    short_m_s = scales_of(plan.mission).exhaust_speed_m_s * math.log(1 - plan.payload_kg / plan.final_mass_kg)
    falls = " and ".join(f"the {each.name}" for each in impact_constraints(plan.mission))
    return (
        f"the target orbit is out of reach{falls and f' with {falls} held'}, even with no payload: "
        f"the last stage is {-plan.payload_kg:.1f} kg too heavy, or about {short_m_s:.0f} m/s short"
    )


def _obstacle_message(mission: Mission, possible: Neighbour) -> str:
    (first, *others), plan = possible
    if others:
        names = ", ".join(each.name for each in (first, *others[:-1])) + f" and {others[-1].name}"
        return f"without {names} it carries {plan.payload_kg:.1f} kg."
    sentence = f"{first.name} is in the way: without that it carries {plan.payload_kg:.1f} kg."
    return f"{sentence} {first.advice(mission, plan)}".rstrip()
