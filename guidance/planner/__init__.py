"""The fast planner: a mission's optimal ascent, with no guess from the user."""

import math
import time
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace

import numpy as np
from threadpoolctl import ThreadpoolController

from guidance.constraints.impact import impact_constraints
from guidance.dynamics.scales import scales_of
from guidance.plan import Iteration, Plan, PlanStatus
from guidance.planner.cold_start import cold_start
from guidance.planner.passes import farthest_miss_deg
from guidance.planner.refinement import remeshed
from guidance.planner.routes import Route, launch_plane, long_coasts, routes
from guidance.planner.settings import GUESS, PLANNER
from guidance.planner.setup import warm_start
from guidance.planner.solution import Solver, with_falls, with_priced_limits
from guidance.planner.verification import written_up
from guidance.problem import Problem
from guidance.scp.loop import Outcome
from guidance.transcription.trajectory import PropagationFailed
from guidance.transcription.variables import Point
from interfaces.limits import PathLimit, constraints_of
from interfaces.mission import Mission

_BLAS = ThreadpoolController()


def plan_ascent(mission: Mission, start: Plan | None = None, limits: Iterable[PathLimit] = ()) -> Plan:
    """`start`, the plan of a like mission, is tried before a guess is made."""
    began_s, payload_kg = time.perf_counter(), mission.vehicle.payload_kg
    solver = Solver(mission, constraints_of(mission, limits))
    with _BLAS.limit(limits=1):
        lofts = GUESS.lofts if payload_kg is None else GUESS.lofts[:1]
        plan = _from_plan(solver, payload_kg, start) or _from_nothing(solver, payload_kg, lofts)
        if payload_kg is not None and not (plan.converged and plan.propellant_left_kg >= 0):
            plan = _by_way_of_the_most_payload(solver, payload_kg, plan)
    if plan.converged and plan.payload_kg < 0:
        plan = replace(plan, status=PlanStatus.UNREACHABLE, message=_beyond_reach(plan))
    return replace(
        plan,
        history=tuple(solver.history),
        fallback_steps=solver.fallback_steps,
        solve_time_s=time.perf_counter() - began_s,
    )


def _from_plan(solver: Solver, payload_kg: float | None, start: Plan | None) -> Plan | None:
    """None unless it converges."""
    if start is None:
        return None
    with suppress(PropagationFailed):
        problem, point = warm_start(solver.mission, solver.constraints, payload_kg, start.flight_plan)
        outcome = solver.search(
            with_falls(with_priced_limits(problem, point), point, PLANNER.zone_inset_deg), point
        )
        if outcome.status is PlanStatus.CONVERGED and (plan := solver.verified(outcome)).converged:
            return plan
    return None


def _from_nothing(solver: Solver, payload_kg: float | None, lofts: tuple[float, ...]) -> Plan:
    failures: list[Plan] = []
    for loft in lofts:
        plans = _along_routes(solver, payload_kg, routes(solver.mission, loft))
        if any(plan.converged and _waits_for_little(plan) for plan in plans):
            plans += _along_routes(solver, payload_kg, routes(solver.mission, loft, direct=True))
        if converged := [plan for plan in plans if plan.converged]:
            return _best(converged)
        unreachable_before = any(plan.status is PlanStatus.UNREACHABLE for plan in failures)
        failures += plans
        if unreachable_before and any(plan.status is PlanStatus.UNREACHABLE for plan in plans):
            break
    return min(
        failures, key=lambda plan: (plan.status is not PlanStatus.UNREACHABLE, plan.history[-1].violation)
    )


def _waits_for_little(plan: Plan) -> bool:
    mission, scales, path = plan.mission, scales_of(plan.mission), plan.trajectory
    if not (coasts := long_coasts(mission)) or (coast := mission.phases[coasts[-1]]).duration_s is not None:
        return False
    masses_kg = path.mass_kg[np.isin(path.phase, [phase.name for phase in mission.phases[coasts[-1] + 1 :]])]
    gain_m_s = scales.exhaust_speed_m_s * math.log(masses_kg[0] / masses_kg[-1])
    is_long = plan.flight_plan.durations_s[coast.name] > GUESS.long_coast_rad * scales.time_s
    return is_long and gain_m_s < PLANNER.slight_burn_speeds * scales.speed_m_s


def _best(plans: list[Plan]) -> Plan:
    """The one that carries or saves the most, or a much shorter one that is nearly as good."""

    def worth_kg(plan: Plan) -> float:
        return round(plan.payload_kg + plan.propellant_left_kg, 2)

    best = max(plans, key=worth_kg)
    near_kg = best.final_mass_kg * PLANNER.worth_a_wait_m_s / scales_of(best.mission).exhaust_speed_m_s
    shorter = [
        plan
        for plan in plans
        if plan.final_time_s < best.final_time_s / 2
        and worth_kg(plan) > worth_kg(best) - near_kg
        and min(plan.payload_kg, plan.propellant_left_kg) >= 0
    ]
    return max(shorter, key=worth_kg, default=best)


def _along_routes(solver: Solver, payload_kg: float | None, choices: list[Route]) -> list[Plan]:
    """Each route's free optimum, and then the falls held from the optima that drop them nearest."""
    plans: list[Plan] = []
    optima: list[tuple[float, Outcome]] = []
    for route in choices:
        if route.only_for_falls and any(_settles_the_side(*each, route) for each in optima):
            continue
        problem, point = cold_start(solver.mission, solver.constraints, payload_kg, route, solver.roughly)
        try:
            outcome = solver.free_optimum(problem, point)
        except PropagationFailed as failure:
            message = f"no first guess stays in the air ({failure}): is there thrust enough to climb?"
            plan = written_up(problem, point, solver.constraints)
            plans.append(replace(plan, message=message, history=(Iteration(plan.final_mass_kg, math.inf),)))
            continue
        if outcome.status is PlanStatus.CONVERGED:
            optima.append((farthest_miss_deg(outcome.best.trajectory), outcome))
        else:
            plans.append(solver.verified(outcome))
    optima.sort(key=lambda each: each[0])
    for miss_deg, outcome in optima:
        # A given payload has a better second chance than a far route: by way of the most payload.
        last_resort = payload_kg is None and not any(
            plan.converged and plan.payload_kg >= 0 for plan in plans
        )
        if miss_deg < optima[0][0] + PLANNER.near_enough_deg or last_resort:
            plans.append(solver.verified(solver.hold_falls(outcome)))
    return plans


def _settles_the_side(miss_deg: float, optimum: Outcome, mirror: Route) -> bool:
    """Its falls are near their goals, or its mirror image's are far worse. With no payload given, the
    mirror is kept as a last resort even then."""
    problem = optimum.best.problem
    if miss_deg < PLANNER.near_enough_deg:
        return True
    normal = launch_plane(problem.mission, problem.orbit, mirror.northward)
    return (
        not problem.free_payload
        and farthest_miss_deg(optimum.best.trajectory, normal) > miss_deg + 2 * PLANNER.near_enough_deg
    )


def _by_way_of_the_most_payload(solver: Solver, payload_kg: float, failed: Plan) -> Plan:
    """The largest payload either explains why this one failed, or is a second way to it."""
    most = _from_plan(solver, None, failed if failed.converged else None) or _from_nothing(
        solver, None, GUESS.lofts
    )
    if not most.converged or most.payload_kg < 0:
        return most
    if most.payload_kg < payload_kg:
        return replace(
            most,
            status=PlanStatus.UNREACHABLE,
            message=f"the payload of {payload_kg:.1f} kg is {payload_kg - most.payload_kg:.1f} kg too heavy: "
            f"the most it can carry on this mission is {most.payload_kg:.1f} kg",
        )
    with suppress(PropagationFailed):
        if (plan := _lightened(solver, most, payload_kg)) and plan.converged and plan.propellant_left_kg >= 0:
            return plan
    plan = _from_nothing(solver, payload_kg, GUESS.lofts[1:])
    if plan.converged and plan.propellant_left_kg >= 0:
        return plan
    cause = (
        f"it ended {-plan.propellant_left_kg:.1f} kg of propellant short" if plan.converged else plan.message
    )
    message = f"it can carry {most.payload_kg:.1f} kg, but no way was found to spare the rest: {cause}"
    return replace(plan, status=PlanStatus.STALLED, message=message)


def _lightened(solver: Solver, most: Plan, payload_kg: float) -> Plan | None:
    """By continuation in the payload."""
    problem, start = warm_start(solver.mission, solver.constraints, most.payload_kg, most.flight_plan)
    problem = with_priced_limits(problem, start)

    def between(share: float, point: Point) -> tuple[Problem, Point]:
        meshed = remeshed(problem, point, solver.mission.planner.mesh_factor)
        mass_kg = payload_kg + (1 - share) * (most.payload_kg - payload_kg)
        lighter = point._replace(controls=point.controls._replace(payload_kg=mass_kg))
        return with_falls(meshed, point, PLANNER.zone_inset_deg), lighter

    outcome = solver.continued(start, between)
    return None if outcome is None else solver.verified(outcome)


def _beyond_reach(plan: Plan) -> str:
    short_m_s = scales_of(plan.mission).exhaust_speed_m_s * math.log(1 - plan.payload_kg / plan.final_mass_kg)
    goals = " and ".join(f"the {goal.name}" for goal in impact_constraints(plan.mission))
    return (
        f"the target orbit is out of reach{goals and f' with {goals} held'}, even with no payload: "
        f"the last stage is {-plan.payload_kg:.1f} kg too heavy, or about {short_m_s:.0f} m/s short"
    )
