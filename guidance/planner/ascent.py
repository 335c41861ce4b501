"""The fast planner from the top: which searches are tried, and which of their plans is returned.

One attempt at a plan has five steps:

1. `routes` lists the discrete choices: north or south, which coasts are long, where the target is joined.
2. `cold_start` finds a point near the optimum of each route.
3. `Solver.free_optimum` optimises it, with the dropped bodies falling where they will.
4. `Solver.constrain_falls` adds the splash-down and the drop zones.
5. `Solver.verify` integrates the answer forward, and refines it until the two agree.

If an attempt fails, the planner tries other lofts, and then continuation from the mission's `neighbours`.
If it fails with a given payload, the planner finds the largest payload in that way, and works down from it.
"""

import math
import time
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from threadpoolctl import ThreadpoolController

from guidance.dynamics.autopilot import fast_turns
from guidance.dynamics.scales import scales_of
from guidance.plan import Iteration, Plan, PlanStatus, spare_kg
from guidance.planner.cold_start import cold_start
from guidance.planner.dog_leg import range_miss_deg, steer_clear
from guidance.planner.limits import with_scaled_limits
from guidance.planner.neighbours import RATE_OF_TURN, Difficulty, Neighbour, Task, Way, difficulties, eased
from guidance.planner.refinement import remesh
from guidance.planner.refusal import refusal
from guidance.planner.routes import Route, farthest_miss_deg, launch_plane, long_coasts, routes
from guidance.planner.settings import GUESS, PLANNER
from guidance.planner.setup import Constraints, add_impact_constraints, warm_start
from guidance.planner.solver import Solver
from guidance.planner.verification import meets_sizes
from guidance.problem import Problem
from guidance.range_safety.posing import add_range_constraints
from guidance.scp.loop import Outcome
from guidance.scp.settings import SearchSettings
from guidance.targets import first_waypoint
from guidance.transcription.trajectory import PropagationFailed
from guidance.transcription.variables import Point
from interfaces.limits import PathLimit, constraints_of
from interfaces.mission import Mission

_BLAS = ThreadpoolController()
_FALLBACK_SLEW = 1.5
"""The multiple of the autopilot's slew rate that a plan may use if none is found within it."""
_FALLBACK_APSIS_SHARE = 0.2
"""The share of a flight's tolerance on the apsides that a plan may use if its targets conflict."""


class _FreeOptimum(NamedTuple):
    outcome: Outcome
    miss_deg: float
    """The farthest that any dropped body lands from where it must."""


def plan_ascent(mission: Mission, start: Plan | None = None, limits: Iterable[PathLimit] = ()) -> Plan:
    """Plan a mission. `start` is the plan of a similar mission, which is tried before a cold start.

    Two fallbacks give a plan with a warning, since guidance can still fly the mission from it:

    - a plan a little beyond the slew rate, where the allowance of angle of attack can make up for that;
    - a plan a little off its apsides, where two targets all but agree. Drag may lower a transfer's apogee
      just under the circle that a short burn is to enter there.
    """
    constraints = constraints_of(mission, limits)
    plan = _plan(Solver(mission, constraints), start)
    for solver in () if plan.converged else _fallbacks(plan, constraints):
        if (fallback := _plan(solver, start)).converged:
            error_km = fallback.apsis_error_km
            if solver.lets_residuals_stand and error_km > mission.planner.apsis_tolerance_km:
                fallback = replace(
                    fallback, message=f"the targets conflict, so an apsis is {error_km:.2f} km off"
                )
            return replace(fallback, mission=mission)
    return plan


def _fallbacks(failed: Plan, constraints: Constraints) -> Iterator[Solver]:
    """Yield a solver for each fallback that may mend a failed plan."""
    mission = failed.mission
    loose = _with_fallback_tolerance(mission)
    if len(mission.targets()) > 1 and not meets_sizes(failed) and meets_sizes(replace(failed, mission=loose)):
        yield Solver(loose, constraints, lets_residuals_stand=True)
    is_too_slow = RATE_OF_TURN in failed.message or fast_turns(mission, failed.trajectory)
    if is_too_slow and mission.autopilot.slew_rate_deg_s and mission.limits.angle_of_attack_deg > 0:
        yield Solver(_with_fallback_slew(mission), constraints)


def plan_nearby(mission: Mission, start: Plan, limits: Iterable[PathLimit] = ()) -> Plan | None:
    """Plan from a similar mission's plan alone, or return None. A free payload may come out negative."""
    model = _with_fallback_slew(mission) if fast_turns(mission, start.trajectory) else mission
    solver = Solver(model, constraints_of(mission, limits))
    settings = solver.settings._replace(iterations=PLANNER.continuation_iterations)
    with _BLAS.limit(limits=1):
        plan = _plan_warm(solver, mission.vehicle.payload_kg, start, settings)
    return plan and replace(plan, mission=mission)


def _with_fallback_slew(mission: Mission) -> Mission:
    slew_deg_s = mission.autopilot.slew_rate_deg_s
    faster = mission.autopilot.model_copy(
        update={"slew_rate_deg_s": slew_deg_s and _FALLBACK_SLEW * slew_deg_s}
    )
    return mission.model_copy(update={"autopilot": faster})


def _with_fallback_tolerance(mission: Mission) -> Mission:
    tolerance_km = _FALLBACK_APSIS_SHARE * mission.success.apsis_km
    planner = mission.planner.model_copy(update={"apsis_tolerance_km": tolerance_km})
    return mission.model_copy(update={"planner": planner})


def _plan(solver: Solver, start: Plan | None) -> Plan:
    began_s, payload_kg = time.perf_counter(), solver.mission.vehicle.payload_kg
    with _BLAS.limit(limits=1):  # The matrices are too small to gain from threads.
        lofts = GUESS.lofts if payload_kg is None else GUESS.lofts[:1]
        plan = _plan_warm(solver, payload_kg, start) or _plan_cold(solver, payload_kg, lofts)
        if payload_kg is None and not _carries(plan, 0.0):
            plan = _plan_from_neighbours(solver, plan, 0.0)
        elif payload_kg is not None and not _has_enough_propellant(plan):
            plan = _plan_from_largest_payload(solver, payload_kg, plan)
    return replace(
        plan,
        history=tuple(solver.log.history),
        fallback_steps=solver.log.fallback_steps,
        solve_time_s=time.perf_counter() - began_s,
    )


def _plan_warm(
    solver: Solver, payload_kg: float | None, start: Plan | None, settings: SearchSettings | None = None
) -> Plan | None:
    """Search from an earlier plan with every constraint at once. Return None unless that converges."""
    if start is None:
        return None
    with suppress(PropagationFailed):
        problem, point = warm_start(solver.model, solver.constraints, payload_kg, start.flight_plan)
        problem = add_range_constraints(with_scaled_limits(problem, point), point)
        outcome = solver.search_with_falls(problem, point, settings)
        if outcome.status is PlanStatus.CONVERGED and (plan := solver.verify(outcome)).converged:
            return plan
    return None


def _plan_cold(solver: Solver, payload_kg: float | None, lofts: tuple[float, ...]) -> Plan:
    """Try the routes at one loft after another. Return the best plan, or else the nearest failure."""
    failures: list[Plan] = []
    for loft in lofts:
        plans = _plan_routes(solver, payload_kg, routes(solver.mission, loft))
        if any(plan.converged and _coasts_to_a_slight_burn(plan) for plan in plans):
            plans += _plan_routes(solver, payload_kg, routes(solver.mission, loft, direct=True))
        if converged := [plan for plan in plans if plan.converged]:
            return _best_plan(converged)
        was_unreachable = any(plan.status is PlanStatus.UNREACHABLE for plan in failures)
        failures += plans
        if was_unreachable and any(plan.status is PlanStatus.UNREACHABLE for plan in plans):
            break  # Two lofts agree that the mission cannot be met.
        if solver.is_spent:
            break

    def rank(plan: Plan) -> tuple[bool, bool, float]:
        # A search that stalled with every requirement met disproves another's claim that they cannot be.
        violation_m_s = plan.history[-1].violation
        is_met = violation_m_s <= solver.settings.violation_m_s and plan.payload_kg >= 0
        return not is_met, plan.status is not PlanStatus.UNREACHABLE, violation_m_s

    return min(failures, key=rank)


def _plan_routes(solver: Solver, payload_kg: float | None, choices: list[Route]) -> list[Plan]:
    """Find each route's free optimum, and constrain the falls of those that drop their bodies nearest."""
    plans: list[Plan] = []
    optima: list[_FreeOptimum] = []
    mirrors: list[Route] = []
    for route in choices:
        if solver.is_spent and (plans or optima):
            break
        if route.only_for_falls and any(_rules_out_mirror(optimum, route) for optimum in optima):
            mirrors.append(replace(route, only_for_falls=False))
            continue
        problem, point = cold_start(solver.model, solver.constraints, payload_kg, route, solver.rough_search)
        try:
            outcome = solver.free_optimum(problem, point)
        except PropagationFailed as failure:
            message = f"no first guess stays in the air ({failure}): is there thrust enough to climb?"
            plan = solver.integrate(problem, point)
            plans.append(replace(plan, message=message, history=(Iteration(plan.final_mass_kg, math.inf),)))
            continue
        if outcome.status is PlanStatus.CONVERGED:
            outcome = solver.time_disposal(outcome)
            path = outcome.best.trajectory
            optima.append(_FreeOptimum(outcome, max(farthest_miss_deg(path), range_miss_deg(path))))
        else:
            plans.append(solver.verify(outcome))

    optima.sort(key=lambda optimum: optimum.miss_deg)
    for outcome, miss_deg in optima:
        is_near = miss_deg < optima[0].miss_deg + PLANNER.near_enough_deg
        has_plan = any(_carries(plan, 0.0) for plan in plans)
        # A far route is the last resort of a free payload. A given one does better from the largest payload.
        if is_near or (payload_kg is None and not has_plan):
            plans.append(solver.verify(steer_clear(solver, solver.constrain_falls(outcome))))
    if mirrors and _needs_mirror(optima[0], mirrors[0], plans):
        plans += _plan_routes(solver, payload_kg, mirrors)
    return plans


def _plan_from_neighbours(solver: Solver, best: Plan, needed_kg: float) -> Plan:
    """Look for a largest payload of at least `needed_kg` by continuation from the mission's neighbours.

    `best` is the best plan with a free payload so far. A failure's message names what is in the way.
    """
    neighbours = _solve_neighbours(solver, best, needed_kg)
    solver = solver.extended()
    for removed, neighbour in neighbours:
        if not solver.is_spent and any(each.is_gradual for each in removed) and _gains_on(neighbour, best):
            plan = _follow_back(solver, removed, neighbour, None)
            best = plan if plan and not _carries(best, plan.payload_kg) else best
        if _carries(best, needed_kg):
            return best
    possible = next((each for each in neighbours if _carries(each.plan, needed_kg)), None)
    if possible and needed_kg > 0 and not best.converged:
        # A limit may need the weight of spare propellant, which the largest payload does not leave.
        solver, task = solver.extended(), eased(Task(solver.mission, solver.constraints), possible.removed)
        with suppress(PropagationFailed):
            lighter = _reduce_payload(replace(solver, **task._asdict()), possible.plan, needed_kg)
            plan = lighter and _follow_back(solver, possible.removed, lighter, needed_kg)
            if plan and _has_enough_propellant(plan):
                return plan
    return refusal(best, needed_kg, possible)


def _solve_neighbours(solver: Solver, best: Plan, needed_kg: float) -> list[Neighbour]:
    """Plan the neighbour that lacks every difficulty, and look for one that need lack only a single one."""

    def solve(removed: list[Difficulty]) -> Neighbour:
        task = eased(Task(solver.mission, solver.constraints), removed)
        return Neighbour(
            removed, _plan_cold(replace(solver.extended(), **task._asdict()), None, GUESS.lofts[:1])
        )

    every = difficulties(solver.constraints, best)
    if not every or not (plainest := solve(every)).plan.converged:
        return []
    if len(every) > 1 and _carries(plainest.plan, needed_kg):
        last_effort = solver.extended().most_effort + PLANNER.least_effort
        for difficulty in every:
            if _carries((single := solve([difficulty])).plan, needed_kg):
                return [single, plainest]
            if solver.log.effort >= last_effort:
                break
    return [plainest]


def _follow_back(
    solver: Solver, removed: list[Difficulty], neighbour: Plan, payload_kg: float | None
) -> Plan | None:
    """Go from a neighbour's plan to the mission's by continuation. Return None if that stops short."""
    settings = solver.settings._replace(iterations=PLANNER.continuation_iterations)

    def advance(share: float, last: Plan | None) -> Plan | None:
        task = Task(solver.mission, solver.constraints)
        task = eased(task, removed, Way(neighbour, share)) if share < 1 else task
        return _plan_warm(replace(solver, **task._asdict()), payload_kg, last or neighbour, settings)

    return solver.follow(advance, stride=1.0)


def _plan_from_largest_payload(solver: Solver, payload_kg: float, failed: Plan) -> Plan:
    """Find the largest payload, which either explains why the given one failed or is a second way to it."""
    largest = _plan_warm(solver, None, failed if failed.converged else None)
    if largest is None or not _carries(largest, payload_kg):  # Another route may carry more.
        cold = _plan_cold(solver, None, GUESS.lofts)
        largest = cold if largest is None or _carries(cold, largest.payload_kg) else largest
    if largest.converged and not _carries(largest, payload_kg):  # The mirror may carry slightly more.
        mirrors = [
            replace(each, only_for_falls=False) for each in routes(solver.mission, 1.0) if each.only_for_falls
        ]
        plans = _plan_routes(solver.extended(), None, mirrors) if mirrors else []
        largest = max(
            [largest, *(plan for plan in plans if plan.converged)], key=lambda plan: plan.payload_kg
        )
    if not _carries(largest, payload_kg):
        largest = _plan_from_neighbours(solver, largest, payload_kg)
    if not largest.converged:
        return largest
    solver = solver.extended()
    with suppress(PropagationFailed):
        if (plan := _reduce_payload(solver, largest, payload_kg)) and _has_enough_propellant(plan):
            return plan
    plan = _plan_cold(solver.extended(), payload_kg, GUESS.lofts[1:])
    if _has_enough_propellant(plan):
        return plan
    cause = f"it ended {-spare_kg(plan):.1f} kg of propellant short" if plan.converged else plan.message
    message = f"it can carry {largest.payload_kg:.1f} kg, but no way was found to spare the rest: {cause}"
    return replace(plan, status=PlanStatus.STALLED, message=message)


def _reduce_payload(solver: Solver, largest: Plan, payload_kg: float) -> Plan | None:
    """Go from the largest payload to the given one by continuation."""
    problem, start = warm_start(solver.model, solver.constraints, largest.payload_kg, largest.flight_plan)
    problem = with_scaled_limits(problem, start)

    def homotopy(share: float, point: Point) -> tuple[Problem, Point]:
        meshed = add_range_constraints(remesh(problem, point, solver.mission.planner.mesh_factor), point)
        mass_kg = payload_kg + (1 - share) * (largest.payload_kg - payload_kg)
        lighter = point._replace(controls=point.controls._replace(payload_kg=mass_kg))
        return add_impact_constraints(meshed, point, PLANNER.zone_inset_deg), lighter

    outcome = solver.continuation(start, homotopy)
    return None if outcome is None else solver.verify(outcome)


def _carries(plan: Plan, payload_kg: float) -> bool:
    return plan.converged and plan.payload_kg >= payload_kg


def _gains_on(neighbour: Plan, best: Plan) -> bool:
    return not _carries(best, neighbour.payload_kg - PLANNER.worth_following * neighbour.final_mass_kg)


def _has_enough_propellant(plan: Plan) -> bool:
    return plan.converged and spare_kg(plan) >= 0


def _coasts_to_a_slight_burn(plan: Plan) -> bool:
    """Return whether the last free coast is long, and leads to so little delta-v that it may be needless."""
    mission, scales, path = plan.mission, scales_of(plan.mission), plan.trajectory
    if not (coasts := long_coasts(mission)) or (coast := mission.phases[coasts[-1]]).duration_s is not None:
        return False
    after = mission.phases[coasts[-1] + 1 : first_waypoint(mission)[0] + 1]
    masses_kg = path.mass_kg[np.isin(path.phase, [phase.name for phase in after])]
    delta_v_m_s = scales.exhaust_speed_m_s * math.log(masses_kg[0] / masses_kg[-1])
    is_long = plan.flight_plan.durations_s[coast.name] > GUESS.long_coast_rad * scales.time_s
    return is_long and delta_v_m_s < PLANNER.slight_burn_speeds * scales.speed_m_s


def _rules_out_mirror(optimum: _FreeOptimum, mirror: Route) -> bool:
    """Return whether an optimum's falls are near enough already, or would be far worse on the mirror route.

    A free payload keeps the mirror as a last resort even if its falls are worse.
    """
    if optimum.miss_deg < PLANNER.near_enough_deg:
        return True
    if optimum.outcome.best.problem.free_payload:
        return False
    return _mirror_miss_deg(optimum, mirror) > optimum.miss_deg + 2 * PLANNER.near_enough_deg


def _needs_mirror(optimum: _FreeOptimum, mirror: Route, plans: list[Plan]) -> bool:
    """Return whether holding the falls has failed, or has cost so much that the mirror may do better."""
    free, masses_kg = optimum.outcome.best, [plan.final_mass_kg for plan in plans if _carries(plan, 0.0)]
    if not masses_kg:
        return free.problem.free_payload or optimum.miss_deg < PLANNER.near_enough_deg
    end_kg = free.trajectory.path.mass_kg[-1]
    if free.problem.scales.exhaust_speed_m_s * math.log(end_kg / max(masses_kg)) < PLANNER.dear_falls_m_s:
        return False
    return _mirror_miss_deg(optimum, mirror) < PLANNER.mirror_miss_ratio * optimum.miss_deg


def _mirror_miss_deg(optimum: _FreeOptimum, mirror: Route) -> float:
    trajectory = optimum.outcome.best.trajectory
    _, orbit = first_waypoint(trajectory.mission)
    falls_deg = farthest_miss_deg(trajectory, launch_plane(trajectory.mission, orbit, mirror.northward))
    return max(falls_deg, range_miss_deg(trajectory, mirrored=True))


def _best_plan(plans: list[Plan]) -> Plan:
    """Return the plan that carries or saves the most, or a much shorter one that is nearly as good."""

    def useful_kg(plan: Plan) -> float:
        return round(plan.payload_kg + plan.propellant_left_kg, 2)

    best = max(plans, key=useful_kg)
    near_kg = best.final_mass_kg * PLANNER.worth_a_wait_m_s / scales_of(best.mission).exhaust_speed_m_s
    shorter = [
        plan
        for plan in plans
        if plan.final_time_s < best.final_time_s / 2
        and useful_kg(plan) > useful_kg(best) - near_kg
        and min(plan.payload_kg, spare_kg(plan)) >= 0
    ]
    return max(shorter, key=useful_kg, default=best)
