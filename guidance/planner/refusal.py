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


def refusal(best: Plan, needed_kg: float, possible: list[Neighbour]) -> Plan:
    """Explain why the best plan with a free payload does not carry `needed_kg`.

    `possible` lists the neighbours that do carry it, with any that lacks several difficulties last.
    """
    status, message = _verdict(best, needed_kg)
    if possible:
        message = f"{_obstacles(best.mission, possible)} As it stands, {message}"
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


def _obstacles(mission: Mission, possible: list[Neighbour]) -> str:
    """Name each difficulty whose removal alone is enough or, if there is none, all of them together."""
    singles = [each for each in possible if len(each.removed) == 1]
    if not singles:
        removed, plan = possible[-1]
        names = " and ".join(each.name for each in removed)
        return f"several requirements are in the way: without {names} it carries {plan.payload_kg:.1f} kg."
    (first,), plan = singles[0]
    sentences = [f"{first.name} is in the way: without that it carries {plan.payload_kg:.1f} kg."]
    sentences.append(first.advice(mission, plan))
    for (other,), plan in singles[1:]:
        sentences.append(f"Without {other.name} instead, it carries {plan.payload_kg:.1f} kg.")
    return " ".join(filter(None, sentences))
