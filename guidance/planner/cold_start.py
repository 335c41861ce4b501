"""From nothing to a point near the optimum.

A long coast magnifies every error before it, so the ascent is first solved only as far as the transfer orbit.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from guidance.kernels.records import Controls, Mesh
from guidance.model.evaluation import evaluate
from guidance.model.mesh import knot_ranges, phase_knots
from guidance.model.orbit_goal import OrbitGoal, plane_normal
from guidance.model.problem import Point, Problem, altitude_limit
from guidance.model.schedule import ground_schedule
from guidance.model.vehicle import course_of, phases_of
from guidance.optimiser.search import Tolerances, optimise
from guidance.plan import Iteration
from guidance.planner.guess import (
    PARKING_ALTITUDE_M,
    Budget,
    launch_plane,
    lofted_knots,
    mass_budget,
    transfer_coast,
)
from guidance.planner.setup import knot_counts, pose
from interfaces.fields import Floats
from interfaces.mission import Mission
from interfaces.orbits import orbit_of, target_orbit

_ROUGHLY = Tolerances(violation_m_s=2.0, gain_m_s=10.0, iterations=30)
_COAST_AIR_FLOOR_M = 80e3


@dataclass(frozen=True)
class Route:
    """The choices between separate optima, which no small step can make."""

    northward: bool = True
    join_at_apogee: bool = False
    loft: float = 1.0
    """Scales the altitude at which the guess ends its climb."""
    only_for_falls: bool = False
    """It mirrors another route at much the same cost, and only drops its stages elsewhere."""


def routes(mission: Mission, loft: float) -> list[Route]:
    goal = OrbitGoal.of(mission.earth, target_orbit(mission))
    coast = transfer_coast(mission)
    may_coast_to_apogee = coast is not None and mission.phases[coast].duration_s is None
    joins = (False, True) if goal.eccentricity > 0 and may_coast_to_apogee else (False,)
    found = [Route(True, join, loft) for join in joins]
    if not np.allclose(launch_plane(mission, goal, True), launch_plane(mission, goal, False), atol=1e-3):
        found += [Route(False, join, loft, only_for_falls=goal.perigee_rad is None) for join in joins]
    return found


def cold_start(
    mission: Mission, payload_kg: float | None, route: Route
) -> tuple[Problem, Point, list[Iteration]]:
    goal = OrbitGoal.of(mission.earth, target_orbit(mission))
    normal, anomaly = launch_plane(mission, goal, route.northward), math.pi * route.join_at_apogee
    bare = course_of(mission, knot_ranges([0] * len(mission.phases)))
    budget = mass_budget(mission, bare, goal, normal, anomaly, payload_kg)
    counts = knot_counts(mission, budget.durations_s)
    problem, coast = pose(mission, payload_kg, normal, budget.durations_s, counts), transfer_coast(mission)
    if coast is None:
        altitude_m = route.loft * max(goal.radius_m(anomaly) - mission.earth.radius_m, PARKING_ALTITUDE_M)
        knots = lofted_knots(problem.world, problem.course, problem.mesh, budget, altitude_m)
        point = Point(Controls(budget.durations_s, budget.payload_kg, knots), anomaly)
        flown = evaluate(problem, point, linearise=False)
        if flown is not None and goal.perigee_rad is not None:
            point = point._replace(anomaly_rad=goal.nearest_anomaly(flown.ascent.states[-1]))
        return problem, point, []

    point, state, history = _climb(problem, budget, coast, anomaly, route.loft)
    durations_s, knots = point.controls.durations_s, point.controls.knots
    if mission.phases[coast].duration_s is None and state is not None:
        durations_s[coast] = max(_coast_s(problem, state, anomaly) - durations_s[coast + 1 :].sum() / 2, 1.0)
    for phase in range(coast, len(counts)):
        knots[phase_knots(problem.course.knot_ranges, phase)] = 0.0, 1.0, 0.0
    problem = pose(mission, payload_kg, normal, durations_s, counts)
    problem.course.air_floor_m[coast:] = _COAST_AIR_FLOOR_M
    return problem, Point(point.controls, anomaly), history


def _climb(
    whole: Problem, budget: Budget, coast: int, anomaly: float, loft: float
) -> tuple[Point, Floats | None, list[Iteration]]:
    """Solve the phases before the coast, to the orbit from which the burns after it can just reach
    the target."""
    mission, goal = whole.mission, whole.orbit
    earth, join_m = mission.earth, goal.radius_m(anomaly)
    parking_m = earth.radius_m + PARKING_ALTITUDE_M
    arrival_m_s = max(math.sqrt(goal.mu_m3_s2 * goal.semi_latus_m) / join_m - budget.last_gain_m_s, 1000.0)
    perigee_m = min(join_m / max(2 * goal.mu_m3_s2 / (join_m * arrival_m_s**2) - 1, 1e-6), parking_m)
    inclination, node = math.acos(min(max(whole.world.normal[2], -1.0), 1.0)), None
    if (
        goal.node_rad is not None
        and np.dot(whole.world.normal, plane_normal(goal.inclination_rad, goal.node_rad)) > 0.99
    ):
        inclination, node = goal.inclination_rad, goal.node_rad
    elif abs(inclination - goal.inclination_rad) > 0.02:
        perigee_m = parking_m  # much of the last burn goes into turning the plane
    transfer = OrbitGoal.between(earth, perigee_m, max(join_m, perigee_m + 20e3), inclination, node)

    late_s = {phase: float(budget.durations_s[phase]) for phase in range(coast, len(mission.phases))}
    schedule = ground_schedule(mission, None if whole.free_payload else budget.payload_kg, late_s)
    movable = schedule.limit_rows[:, coast:] @ budget.durations_s[coast:]
    schedule = replace(
        schedule,
        base_s=schedule.base_s[:coast],
        freedom=schedule.freedom[:coast].copy(),
        limit_rows=schedule.limit_rows[:, :coast],
        limit_s=schedule.limit_s - movable,
    )
    course = phases_of(whole.course, slice(coast))
    mesh = Mesh(whole.mesh.segment_starts[: coast + 1], whole.mesh.spans)
    limits = [limit for limit in whole.limits if limit.first_phase <= coast]
    climb = replace(
        whole,
        course=course,
        mesh=mesh,
        schedule=schedule,
        orbit=transfer,
        limits=(*limits, altitude_limit(min(120e3, 0.6 * (join_m - earth.radius_m)), coast)),
    )
    # With nothing else to trade for speed, a trial payload takes up the error of the budget.
    climb = replace(climb, free_payload=whole.free_payload or not schedule.free)

    knots = lofted_knots(
        whole.world,
        whole.course,
        mesh,
        budget,
        loft * (PARKING_ALTITUDE_M + 0.05 * min(join_m - parking_m, 1000e3)),
    )
    early = len(climb.is_direction)
    point = Point(Controls(budget.durations_s[:coast].copy(), budget.payload_kg, knots[:early].copy()))
    flown = evaluate(climb, point, linearise=False)
    unsolved = Point(Controls(budget.durations_s, budget.payload_kg, knots)), None, list[Iteration]()
    if flown is None:
        return unsolved
    ratio = (transfer.semi_latus_m / np.linalg.norm(flown.ascent.states[-1, :3]) - 1) / transfer.eccentricity
    start = evaluate(climb, point._replace(anomaly_rad=math.acos(min(max(ratio, -0.99), 0.99))))
    if start is None:
        return unsolved
    outcome = optimise(start, _ROUGHLY)
    found = outcome.best.point.controls
    knots[:early] = found.knots
    durations_s = np.append(found.durations_s, budget.durations_s[coast:])
    controls = Controls(durations_s, found.payload_kg if whole.free_payload else budget.payload_kg, knots)
    return Point(controls), outcome.best.ascent.states[-1], outcome.history


def _coast_s(problem: Problem, state: Floats, anomaly: float) -> float:
    """Kepler's time from a state to the apogee, or to where the target's perigee or plane says the
    burn must be."""
    earth, goal = problem.mission.earth, problem.orbit
    orbit = orbit_of(state[:3], state[3:], earth)
    if not math.isfinite(orbit.apogee_km):
        return 1000.0
    present = OrbitGoal.of(earth, orbit)
    now = present.nearest_anomaly(state)
    sweep = math.pi - now
    if orbit.perigee_km > 0:
        if goal.perigee_rad is not None:
            sweep = (anomaly - goal.nearest_anomaly(state)) % math.tau
        elif abs(present.inclination_rad - goal.inclination_rad) > 0.02:
            sweep = -present.latitude_argument(state)[0] % math.pi
    if sweep > math.pi and orbit.perigee_km <= 0:
        return 1.0
    return present.sweep_s(now, sweep)
