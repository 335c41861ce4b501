"""When to bring a stage down from its orbit, which may be many revolutions after the release."""

import math

import numpy as np

from guidance.constraints.impact import impact_constraints
from guidance.dynamics.propagation import integrate, rough_steps_s
from guidance.dynamics.vehicle import STATE, TIME, VELOCITY
from guidance.numerics.vectors import unit_rows
from guidance.planner.refinement import remesh
from guidance.problem import Evaluation, Problem, at_nearest_anomalies, propagate
from guidance.transcription.descent import ELAPSED
from guidance.transcription.variables import Point
from interfaces.frames import ground_point
from interfaces.sequence import aimed_disposal, burn_before

_STEP_RAD = 0.025
"""The wait is tried in steps of this angle of a low orbit."""
_SAME_RADIUS = 0.1
"""The burn keeps its radius to within this share, since on a long ellipse it belongs near the apogee."""
_AS_NEAR_DEG = 0.5
"""A later revolution is preferred only if it comes this much nearer to where the stage must land."""


def timed_disposal(free: Evaluation) -> tuple[Problem, Point] | None:
    """Set the coast before an aimed disposal so that the same fall ends in the right place, soonest.

    Return None if no free coast comes before such a burn. Raise `PropagationFailed`.
    """
    problem, trajectory, controls = free.problem, free.trajectory, free.point.controls
    mission, scales = problem.mission, problem.scales
    if (burn := aimed_disposal(mission)) is None:
        return None
    coasts = range(burn_before(mission, burn - 1) + 1, burn)
    if (
        coast := max((each for each in coasts if problem.schedule.fixed_s[each] is None), default=None)
    ) is None:
        return None
    constraints = [each for each in impact_constraints(mission) if each.phase >= burn]
    body, start = constraints[0].body, trajectory.ascent.nodes[trajectory.end_node(coast)]
    release = trajectory.ascent.nodes[trajectory.end_node(body.phase)]
    descent = body.descent(problem.world, scales, release, body.mass_kg(trajectory.unburnt_kg))
    if not descent.landed:
        return None

    # The fall is taken to keep its arc and its time from the end of the coast, wherever that is.
    up = unit_rows(start[:VELOCITY])
    along = unit_rows(np.cross(np.cross(up, start[VELOCITY:STATE]), up))
    arc_rad = math.atan2(descent.path[-1, :VELOCITY] @ along, descent.path[-1, :VELOCITY] @ up)
    fall_s = release[TIME] + descent.path[-1, ELAPSED] - start[TIME]

    durations_s = controls.durations_s.copy()
    durations_s[coast] = problem.schedule.longest_s[coast]
    count = math.ceil(durations_s[coast] / (_STEP_RAD * scales.time_s))
    intervals = np.append(np.ones(coast, dtype=np.int64), count)
    steps_s = rough_steps_s(scales, problem.sequence, durations_s) / 4
    nodes, _ = integrate(
        problem.world, problem.sequence, controls._replace(durations_s=durations_s), intervals, steps_s
    )
    began_s, nodes = nodes[-count - 1, TIME], nodes[-count:]
    radii = np.linalg.norm(nodes[:, :VELOCITY], axis=1) / np.linalg.norm(start[:VELOCITY])
    is_aloft = np.logical_and.accumulate(
        radii * np.linalg.norm(start[:VELOCITY]) > scales.radius_m + scales.sensible_altitude_m
    )
    has_turned = nodes[:, TIME] - began_s >= problem.schedule.shortest_s[coast]
    if not len(nodes := nodes[is_aloft & has_turned & (np.abs(radii - 1) < _SAME_RADIUS)]):
        return None
    ups = unit_rows(nodes[:, :VELOCITY])
    alongs = unit_rows(np.cross(np.cross(ups, nodes[:, VELOCITY:STATE]), ups))
    impacts_m = scales.radius_m * (math.cos(arc_rad) * ups + math.sin(arc_rad) * alongs)
    angles_deg = np.column_stack(ground_point(mission, impacts_m, nodes[:, TIME] + fall_s))
    misses_deg = np.max([each.miss_deg(angles_deg) for each in constraints if each.body is body], axis=0)

    # Take the first pass that comes near, and follow it to its best point.
    first = int(np.argmax(misses_deg < max(misses_deg.min() + _AS_NEAR_DEG, 0.0)))
    first += int(np.argmax(np.append(np.diff(misses_deg[first:]), 1.0) > 0))
    durations_s[coast] = nodes[first, TIME] - began_s
    point = Point(controls._replace(durations_s=durations_s))
    problem = remesh(problem, point, mission.planner.mesh_factor)
    return problem, at_nearest_anomalies(propagate(problem, point), problem)
