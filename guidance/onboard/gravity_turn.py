"""Aiming a warm start's gravity turn at the last solution's path, by shooting.

A gravity turn magnifies an early error up to thousands of times, so the old angles of attack may not even
keep the vehicle aloft from a new estimate. Steering that holds the old path is a far better start.
"""

from dataclasses import replace

import numpy as np

from guidance.dynamics.vehicle import AIRFLOW, STATE, TIME, VELOCITY
from guidance.numerics.vectors import unit_rows
from guidance.onboard.reference import ReferenceTrajectory
from guidance.problem import Problem
from guidance.transcription.ascent import COMPLETE, collocate_ascent
from guidance.transcription.mesh import Mesh, start_node
from guidance.transcription.trajectory import Propagation
from guidance.transcription.variables import PITCH, YAW, Point
from interfaces.fields import Floats

_NEWTON_STEPS = 8
_LINEAR_RAD = 0.2
"""Each Newton step aims at the last node before the path strays by this much, since a dive is not linear."""
_TOLERANCE_RAD = 1e-4
_WIDEST_OFFSET = 0.2


def aim_gravity_turn(
    problem: Problem, point: Point, reference: ReferenceTrajectory, last: Propagation
) -> ReferenceTrajectory | None:
    """Add one angle of attack to every free knot, so that the turn ends in the same direction as `last`.

    `problem` and `point` are `reference` as posed. Return None if no steering is left in the turn.
    """
    if not len(free := np.unique(problem.layout.attack_knots)):
        return None
    layout, controls = reference.knot_layout, point.controls
    turns = np.flatnonzero(problem.sequence.modes == AIRFLOW)
    first, final = layout.ranges.item(reference.phase, 0), int(turns[-1])
    end_s = problem.sequence.start_s + controls.durations_s[: final + 1].sum()
    # The turn magnifies an integrator's errors too, so it is aimed on the mesh that it will be solved on.
    mesh, columns = (
        Mesh(problem.mesh.segment_starts[: final + 2], problem.mesh.spans),
        problem.columns(controls),
    )
    start = start_node(mesh, int(turns[0])) + 1
    by_offset = np.zeros((problem.layout.size, 2))
    by_offset[columns.knots[free] + PITCH, PITCH] = by_offset[columns.knots[free] + YAW, YAW] = 1.0

    knots, offset = reference.knots, np.zeros(2)
    for _ in range(_NEWTON_STEPS):
        aimed = controls._replace(knots=knots[first:])
        ascent, reached = collocate_ascent(problem.world, problem.sequence, mesh, aimed, columns)
        nodes = ascent.nodes[start : None if reached == COMPLETE else reached + 1]
        if not len(nodes):
            break
        to_turn, error_m_s = _errors(nodes, end_s, last, reference.phase + final)
        strays_rad = np.linalg.norm(to_turn @ error_m_s[:, :, None], axis=(1, 2))
        node = max(int(np.logical_and.accumulate(strays_rad < _LINEAR_RAD).sum()) - 1, 0)
        if start + node == len(ascent.nodes) - 1 and strays_rad[node] < _TOLERANCE_RAD:
            break
        slopes = to_turn[node] @ ascent.sensitivities[start + node, VELOCITY:STATE] @ by_offset
        offset -= np.linalg.lstsq(slopes, to_turn[node] @ error_m_s[node])[0]
        offset *= _WIDEST_OFFSET / max(float(np.linalg.norm(offset)), _WIDEST_OFFSET)
        knots = reference.knots.copy()
        knots[first + free, :2] += offset
        knots = layout.project(knots)
    return replace(reference, knots=knots)


def _errors(nodes: Floats, end_s: float, last: Propagation, phase: int) -> tuple[Floats, Floats]:
    """Return the matrices that make a velocity error a turn, and each node's error from the last path.

    The two paths are compared at equal shares of the time to the end of `phase`, which is now `end_s`.
    """
    path, start_s = last.path, nodes.item(0, TIME)
    times_s = np.interp(nodes[:, TIME], (start_s, end_s), (start_s, path.time_s[last.end_node(phase)]))
    velocity_m_s, air_m_s = (
        np.column_stack([np.interp(times_s, path.time_s, part) for part in vectors.T])
        for vectors in (path.velocity_m_s, path.air_velocity_m_s)
    )
    airflow, speed_m_s = unit_rows(air_m_s), np.linalg.norm(air_m_s, axis=1)
    across = np.eye(3) - airflow[:, :, None] * airflow[:, None, :]
    return across / speed_m_s[:, None, None], nodes[:, VELOCITY:STATE] - velocity_m_s
