"""Aiming the pitch-over afresh, for a gravity turn too sensitive to be followed in small steps."""

import numpy as np

from guidance.dynamics.propagation import integrate, path_points, rough_steps_s
from guidance.numerics.roots import last_true
from guidance.numerics.vectors import unit_rows
from guidance.problem import Problem
from guidance.transcription.variables import PITCH, Point

_WIDEST_OFFSET = 0.2
_BISECTIONS = 24
_ROWS = 40
_DIVING_RAD = 2.0


def tilt_rad(problem: Problem, point: Point, turn: int) -> float:
    """How far from the vertical the airflow gets in the phase `turn`; negative if it leans backwards."""
    intervals = np.append(np.ones(turn, dtype=np.int64), _ROWS)
    steps_s = rough_steps_s(problem.scales, problem.sequence, point.controls.durations_s) / 4
    nodes, _ = integrate(problem.world, problem.sequence, point.controls, intervals, steps_s)
    path = path_points(problem.world, nodes[-_ROWS - 1 :])
    with np.errstate(all="ignore"):
        up, airflow = unit_rows(path.position_m), path.air_velocity_m_s
        along = np.cross(problem.world.normal, up)
        tilts = np.nan_to_num(np.arctan2((along * airflow).sum(axis=1), (up * airflow).sum(axis=1)))
    diving = np.abs(tilts) > _DIVING_RAD  # what follows a dive means nothing
    return float(tilts[diving.argmax() if diving.any() else np.abs(tilts).argmax()])


def aimed_at(problem: Problem, point: Point, kick: int, wanted_rad: float) -> Point:
    """The point with its pitch-over deepened or eased, by bisection, until the turn tilts as wanted."""
    first, count = problem.sequence.knot_ranges[kick]

    def deepened(offset: float) -> Point:
        knots = point.controls.knots.copy()
        knots[first + 1 : first + count - 1, PITCH] -= offset
        return point._replace(controls=point.controls._replace(knots=knots))

    def tilts_less(offset: float) -> bool:
        return tilt_rad(problem, deepened(offset), kick + 1) < wanted_rad

    return deepened(last_true(tilts_less, -_WIDEST_OFFSET, _WIDEST_OFFSET, _BISECTIONS))
