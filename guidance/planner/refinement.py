"""Mesh refinement: fitting the mesh to a point's coasts, to its errors and to its throttles' corners."""

import math
from contextlib import suppress
from dataclasses import replace

import numpy as np

from guidance.dynamics.propagation import boundary_nodes, rough_steps_s
from guidance.dynamics.throttle import profiles_of, with_profiles
from guidance.dynamics.vehicle import STATE
from guidance.planner.settings import PLANNER
from guidance.problem import Problem, propagate
from guidance.transcription.mesh import Breaks, mesh_of, phase_breaks, split_breaks
from guidance.transcription.trajectory import PropagationFailed
from guidance.transcription.variables import Point
from interfaces.fields import Floats
from interfaces.jit import Ints1


def phase_starts(problem: Problem, point: Point) -> Floats:
    """Return a rough state at the start of each phase. Raise `PropagationFailed`."""
    steps_s = rough_steps_s(problem.scales, problem.sequence, point.controls.durations_s)
    starts = boundary_nodes(problem.world, problem.sequence, point.controls, steps_s)[:, 0, :STATE]
    if not (finite := np.isfinite(starts).all(axis=1)).all():
        raise PropagationFailed(
            f"the path dives or stalls before phase {problem.mission.phases[finite.argmin()].name}"
        )
    return starts


def breaks_for(problem: Problem, point: Point) -> list[Breaks]:
    """Return the ends of each phase's segments, spaced to suit this point. Raise `PropagationFailed`."""
    durations_s, may_change = point.controls.durations_s, problem.schedule.may_change
    return phase_breaks(
        problem.scales, problem.sequence, durations_s, may_change, phase_starts(problem, point)
    )


def remesh(problem: Problem, point: Point, parts: int | Ints1) -> Problem:
    """Fit the mesh to a point, and split each segment into `parts`. Raise `PropagationFailed`."""
    return replace(problem, mesh=mesh_of(split_breaks(breaks_for(problem, point), parts)))


def required_subdivisions(
    problem: Problem, point: Point, breaks: list[Breaks], parts: Ints1, errors_m_s: Floats
) -> Ints1:
    """Double each phase's `parts` until doubling it again would move the orbit by less than `errors_m_s`."""

    def residuals_m_s(parts: Ints1) -> Floats:
        with suppress(PropagationFailed):
            trajectory = propagate(replace(problem, mesh=mesh_of(split_breaks(breaks, parts))), point)
            # An element's error is its worst row. The others are there to show its kink.
            elements = [each.residuals(trajectory).values.max(keepdims=True) for each in problem.elements]
            return np.concatenate([each.residuals(trajectory).values for each in problem.targets] + elements)
        return np.full(1, math.nan)

    for _ in range(PLANNER.refinements):
        finer_m_s = residuals_m_s(2 * parts)
        if np.abs(residuals_m_s(parts) - finer_m_s).max() < errors_m_s.min():
            break
        alone = 2 * parts - np.diag(parts)  # Row i refines every phase but the i-th.
        is_fine = [np.abs(residuals_m_s(each) - finer_m_s).max() for each in alone] < errors_m_s
        if is_fine.all():
            break
        parts = np.where(is_fine, parts, 2 * parts)
    return parts


def refine_throttles(problem: Problem, point: Point) -> tuple[Problem, Point]:
    """Add throttle knots where a limit begins or ceases to bind. Raise `PropagationFailed`."""
    shortest_s = PLANNER.shortest_throttle_piece_rad * problem.scales.time_s
    durations_s = point.controls.durations_s
    profiles = {
        (phase, stage): profile.sharpened(
            PLANNER.least_throttle_bend, shortest_s / max(durations_s[phase], 1e-9)
        )
        for (phase, stage), profile in profiles_of(problem.sequence, point.controls).items()
    }
    sequence, throttles = with_profiles(problem.sequence, profiles)
    problem = replace(problem, sequence=sequence, schedule=replace(problem.schedule, sequence=sequence))
    point = point._replace(controls=point.controls._replace(throttles=throttles))
    return remesh(problem, point, problem.mission.planner.mesh_factor), point
