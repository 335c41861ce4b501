"""The fast planner: a mission's optimal ascent, with no guess from the user."""

import math
import time
from dataclasses import replace

from threadpoolctl import ThreadpoolController

from guidance.model.fall_goals import fall_goals
from guidance.model.problem import EXHAUST_SPEED_M_S
from guidance.optimiser.search import Outcome
from guidance.plan import Plan, PlanStatus
from guidance.planner.cold_start import cold_start, routes
from guidance.planner.passes import first_passes
from guidance.planner.setup import warm_start
from guidance.planner.solution import Solver, with_falls
from guidance.planner.verification import written_up
from interfaces.mission import Mission

_BLAS = ThreadpoolController()
_LOFTS = (1.0, 1.6, 0.7)
_NEAR_ENOUGH_DEG = 15.0
"""Falls this near their goals settle the choice between launching north and south."""


def plan_ascent(mission: Mission, start: Plan | None = None) -> Plan:
    """`start`, the plan of a like mission, is tried before a guess is made."""
    solver, payload_kg = Solver(), mission.vehicle.payload_kg
    with _BLAS.limit(limits=1):
        plan = _from_plan(solver, mission, payload_kg, start) or _from_nothing(
            solver, mission, payload_kg, _LOFTS[: 1 if payload_kg is not None else None]
        )
        if payload_kg is not None and not (plan.converged and plan.propellant_left_kg >= 0):
            plan = _by_way_of_the_most_payload(solver, mission, payload_kg, plan)
    if plan.converged and plan.payload_kg < 0:
        plan = replace(plan, status=PlanStatus.UNREACHABLE, message=_beyond_reach(plan))
    return replace(plan, history=tuple(solver.history), solve_time_s=time.perf_counter() - solver.began_s)


def _from_plan(solver: Solver, mission: Mission, payload_kg: float | None, start: Plan | None) -> Plan | None:
    """None unless it converges."""
    posed = None if start is None else warm_start(mission, payload_kg, start.flight_plan)
    held = None if posed is None else with_falls(*posed)
    outcome = None if held is None else solver.search(held.problem, held.point)
    if outcome is None or outcome.status is not PlanStatus.CONVERGED:
        return None
    plan = solver.verified(outcome)
    return plan if plan.converged else None


def _from_nothing(
    solver: Solver, mission: Mission, payload_kg: float | None, lofts: tuple[float, ...]
) -> Plan:
    failures: list[Plan] = []
    for loft in lofts:
        plans = _along_routes(solver, mission, payload_kg, loft)
        if converged := [plan for plan in plans if plan.converged]:
            return max(
                converged, key=lambda plan: (round(plan.payload_kg, 2), round(plan.propellant_left_kg, 2))
            )
        unreachable_before = any(plan.status is PlanStatus.UNREACHABLE for plan in failures)
        failures += plans
        if unreachable_before and any(plan.status is PlanStatus.UNREACHABLE for plan in plans):
            break
    return min(
        failures,
        key=lambda plan: (
            plan.status is not PlanStatus.UNREACHABLE,
            plan.history[-1].violation if plan.history else math.inf,
        ),
    )


def _along_routes(solver: Solver, mission: Mission, payload_kg: float | None, loft: float) -> list[Plan]:
    """Each route's free optimum, and then the falls held from the optima that drop them nearest."""
    plans: list[Plan] = []
    optima: list[tuple[float, Outcome]] = []
    for route in routes(mission, loft):
        if route.only_for_falls and any(miss_deg < _NEAR_ENOUGH_DEG for miss_deg, _ in optima):
            continue
        problem, point, history = cold_start(mission, payload_kg, route)
        solver.history += history
        outcome = solver.search(problem, point)
        if outcome is None:
            plan = written_up(problem, point, "fast", solver.history, 0.0, solver.began_s)
            plans.append(
                replace(plan, message="no first guess stays in the air: is there thrust enough to climb?")
            )
        elif outcome.status is PlanStatus.CONVERGED:
            optima.append((max((each.miss_deg for each in first_passes(outcome.best)), default=0.0), outcome))
        else:
            plans.append(solver.verified(outcome))
    optima.sort(key=lambda each: each[0])
    for miss_deg, outcome in optima:
        # A given payload has a better second chance than a far route: by way of the most payload.
        last_resort = payload_kg is None and not any(
            plan.converged and plan.payload_kg >= 0 for plan in plans
        )
        if miss_deg < optima[0][0] + _NEAR_ENOUGH_DEG or last_resort:
            plans.append(solver.verified(solver.hold_falls(outcome)))
    return plans


def _by_way_of_the_most_payload(solver: Solver, mission: Mission, payload_kg: float, failed: Plan) -> Plan:
    """The largest payload either explains why this one failed, or is a second way to it."""
    start = failed if failed.converged else None
    most = _from_plan(solver, mission, None, start) or _from_nothing(solver, mission, None, _LOFTS)
    if not most.converged or most.payload_kg < 0:
        return most
    if most.payload_kg < payload_kg:
        return replace(
            most,
            status=PlanStatus.UNREACHABLE,
            message=f"the payload of {payload_kg:.1f} kg is {payload_kg - most.payload_kg:.1f} kg too heavy: "
            f"the most it can carry on this mission is {most.payload_kg:.1f} kg",
        )
    plan: Plan | None = most
    for share in (0.1, 0.3, 0.6, 1.0):
        plan = (
            _from_plan(solver, mission, most.payload_kg + share * (payload_kg - most.payload_kg), plan)
            or plan
        )
    if plan is None or abs(plan.payload_kg - payload_kg) > 1e-6 or plan.propellant_left_kg < 0:
        plan = _from_nothing(solver, mission, payload_kg, _LOFTS[1:])
    if plan.converged and plan.propellant_left_kg < 0:
        return replace(
            plan,
            status=PlanStatus.STALLED,
            message=f"the search ended {-plan.propellant_left_kg:.1f} kg of propellant short",
        )
    return plan


def _beyond_reach(plan: Plan) -> str:
    short_m_s = EXHAUST_SPEED_M_S * math.log(1 - plan.payload_kg / plan.final_mass_kg)
    held = (
        " with " + " and ".join(f"the {goal.name}" for goal in goals) + " held"
        if (goals := fall_goals(plan.mission, 0.0))
        else ""
    )
    return (
        f"the target orbit is out of reach{held}, even with no payload: "
        f"the last stage is {-plan.payload_kg:.1f} kg too heavy, or about {short_m_s:.0f} m/s short"
    )
