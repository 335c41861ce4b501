"""Aiming a warm start's gravity turn at the last solution's path, by shooting.

A gravity turn magnifies an early error tens of times, so the old angles of attack may not even keep the
vehicle aloft from a new estimate. Steering that holds the old path through the turn is a far better start.
"""

from dataclasses import replace

import numpy as np

from guidance.dynamics.propagation import integrate, rough_steps_s
from guidance.dynamics.vehicle import AIRFLOW, PHASE, STATE, TIME, VELOCITY
from guidance.numerics.vectors import unit_rows
from guidance.onboard.reference import ReferenceTrajectory
from guidance.problem import Problem
from guidance.transcription.trajectory import Propagation
from guidance.transcription.variables import Point
from interfaces.fields import Floats

_INTERVALS, _NEWTON_STEPS = 16, 8
_LINEAR_RAD = 0.2
"""Each Newton step aims at the last point before the path strays by this much, since a dive is not linear."""
_TOLERANCE_RAD, _PROBE_RAD = 2e-4, 1e-6
_WIDEST_OFFSET = 0.2


def aim_gravity_turn(
    problem: Problem, point: Point, reference: ReferenceTrajectory, last: Propagation
) -> ReferenceTrajectory | None:
    """Add one angle of attack to every free knot, so that the turn ends in the same direction as `last`.

    `problem` and `point` are `reference` as posed. Return None if no steering is left in the turn.
    """
    if not len(problem.layout.attack_knots):
        return None
    layout, sequence, controls = reference.knot_layout, problem.sequence, point.controls
    first, final = layout.ranges.item(reference.phase, 0), np.flatnonzero(sequence.modes == AIRFLOW)[-1]
    free, intervals = first + np.unique(problem.layout.attack_knots), np.full(final + 1, _INTERVALS)
    steps_s = rough_steps_s(problem.scales, sequence, controls.durations_s)

    def knots_with(offset: Floats) -> Floats:
        knots = reference.knots.copy()
        knots[free, :2] += offset
        return layout.project(knots)

    def strays_rad(offset: Floats) -> Floats:
        aimed = controls._replace(knots=knots_with(offset)[first:])
        nodes = integrate(problem.world, sequence, aimed, intervals, steps_s)[0]
        # Until the pitch-over ends, the airflow is too slow for its direction to matter.
        is_past_kick = nodes[:, PHASE] + reference.phase > (layout.kick or -1)
        return _strays_rad(nodes[1:][is_past_kick[1:]], last, reference.phase + int(final))

    offset = np.zeros(2)
    for _ in range(_NEWTON_STEPS):
        strays = strays_rad(offset)
        sizes_rad = np.linalg.norm(strays, axis=1)
        node = max(int(np.logical_and.accumulate(sizes_rad < _LINEAR_RAD).sum()) - 1, 0)
        if node == len(strays) - 1 and sizes_rad[node] < _TOLERANCE_RAD:
            break
        probes = offset + _PROBE_RAD * np.eye(2)
        slopes = np.array([strays_rad(probe)[node] - strays[node] for probe in probes])
        if not np.isfinite(slopes).all():
            break
        offset -= _PROBE_RAD * np.linalg.lstsq(slopes.T, strays[node])[0]
        offset *= _WIDEST_OFFSET / max(float(np.linalg.norm(offset)), _WIDEST_OFFSET)
    return replace(reference, knots=knots_with(offset))


def _strays_rad(nodes: Floats, last: Propagation, phase: int) -> Floats:
    """Return the turn of each node's velocity off the last path's. The nodes end with `phase`."""
    path, times_s = last.path, nodes[:, TIME]
    # The two paths are compared at equal shares of the time to go, since a burn may now be longer.
    times_s = np.interp(times_s, times_s[[0, -1]], [times_s[0], path.time_s[last.end_node(phase)]])
    velocity_m_s, air_m_s = (
        np.column_stack([np.interp(times_s, path.time_s, part) for part in vectors.T])
        for vectors in (path.velocity_m_s, path.air_velocity_m_s)
    )
    airflow, error_m_s = unit_rows(air_m_s), nodes[:, VELOCITY:STATE] - velocity_m_s
    across_m_s = error_m_s - airflow * np.vecdot(error_m_s, airflow)[:, None]
    return np.asarray(across_m_s / np.linalg.norm(air_m_s, axis=1, keepdims=True))
