"""A mission posed as a problem, and a point to start it from."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from guidance.kernels.radau import MAX_KNOTS
from guidance.kernels.records import EMPTY, LOCAL, Controls
from guidance.model.evaluation import evaluate
from guidance.model.mesh import knot_ranges, mesh_of, phase_breaks, resample, split_breaks, unit_rows
from guidance.model.orbit_goal import OrbitGoal
from guidance.model.problem import (
    PathLimit,
    Point,
    Problem,
    altitude_limit,
    dynamic_pressure_limit,
    heat_flux_limit,
)
from guidance.model.schedule import ground_schedule, overdraft_s
from guidance.model.vehicle import course_of, phase_modes, world_of
from interfaces.fields import Floats
from interfaces.messages import FlightPlan
from interfaces.mission import Mission
from interfaces.orbits import target_orbit
from interfaces.sequence import first_exposed_phase


def knot_counts(mission: Mission, durations_s: Floats) -> list[int]:
    """Enough for the optimum to a few grams in a tonne; free burns may grow, so they get more."""
    counts = []
    for phase, mode, duration_s in zip(mission.phases, phase_modes(mission), durations_s, strict=True):
        count = 3 if duration_s < 15 else 5 if duration_s < 60 else 6 if duration_s < 200 else MAX_KNOTS - 1
        counts.append(0 if mode != LOCAL else count if phase.duration_s is not None else max(count, 4))
    return counts


def path_limits(mission: Mission) -> tuple[PathLimit, ...]:
    limits, exposed = [altitude_limit(0.0, 0)], first_exposed_phase(mission)
    if mission.limits.heat_flux_W_m2 is not None and exposed < len(mission.phases):
        limits.append(heat_flux_limit(mission.limits.heat_flux_W_m2, exposed))
    if mission.limits.dynamic_pressure_Pa is not None:
        limits.append(dynamic_pressure_limit(mission.limits.dynamic_pressure_Pa))
    return tuple(limits)


def pose(
    mission: Mission, payload_kg: float | None, normal: Floats, durations_s: Floats, counts: Sequence[int]
) -> Problem:
    """The ascent with no goals for the falls, on a mesh that suits these durations."""
    course, schedule = course_of(mission, knot_ranges(counts)), ground_schedule(mission, payload_kg)
    if payload_kg is not None:
        for name, extra_s in overdraft_s(mission, payload_kg).items():
            course.motors[list(mission.stages).index(name), EMPTY] += extra_s
    breaks = phase_breaks(course, durations_s, schedule.may_change)
    return Problem(
        mission=mission,
        world=world_of(mission, normal),
        course=course,
        mesh=mesh_of(split_breaks(breaks, mission.planner.mesh_factor)),
        schedule=schedule,
        orbit=OrbitGoal.of(mission.earth, target_orbit(mission)),
        free_payload=payload_kg is None,
        limits=path_limits(mission),
    )


def remeshed(problem: Problem, point: Point, refinement: int) -> Problem:
    """On a mesh that suits this point's durations, with each segment split in `refinement`."""
    breaks = phase_breaks(problem.course, point.controls.durations_s, problem.schedule.may_change)
    return replace(problem, mesh=mesh_of(split_breaks(breaks, refinement)))


def warm_start(
    mission: Mission, payload_kg: float | None, earlier: FlightPlan
) -> tuple[Problem, Point] | None:
    """From the answer to a like mission. None if its phases are not these."""
    steered = [phase.name for phase in mission.phases if phase.burn and phase.steering == "optimal"]
    if (
        list(earlier.durations_s) != [phase.name for phase in mission.phases]
        or list(earlier.knots) != steered
    ):
        return None
    durations_s = ground_schedule(mission, payload_kg).settle(np.array(list(earlier.durations_s.values())))
    counts = knot_counts(mission, durations_s)
    problem = pose(mission, payload_kg, np.array(earlier.plane_normal), durations_s, counts)
    if (problem.schedule.limit_rows @ durations_s > problem.schedule.limit_s + 1e-6).any():
        return None
    knots = [
        unit_rows(resample(np.array(earlier.knots[phase.name]), count))
        for phase, count in zip(mission.phases, counts, strict=True)
        if count
    ]
    mass_kg = earlier.payload_kg if payload_kg is None else payload_kg
    point = Point(Controls(durations_s, mass_kg, np.concatenate([np.zeros((0, 3)), *knots])))
    flown = evaluate(problem, point, linearise=False)
    if flown is None:
        return None
    return problem, point._replace(anomaly_rad=problem.orbit.nearest_anomaly(flown.ascent.states[-1]))
