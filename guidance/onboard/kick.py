"""Aiming the pitch-over afresh, for a gravity turn too sensitive to be followed in small steps."""

import numpy as np

from guidance.kernels.forward import MASS, POSITION, VELOCITY, integrate
from guidance.model.mesh import unit_rows
from guidance.model.problem import Point, Problem
from interfaces.fields import Floats

_WIDEST_OFFSET = 0.2


def tilt_rad(problem: Problem, point: Point, turn: int) -> float:
    """How far from the vertical the airflow gets in the phase `turn`; negative if it leans backwards."""
    intervals = np.append(np.ones(turn, dtype=np.int64), 40)
    rows = integrate(problem.world, problem.course, point.controls, intervals, np.full(turn + 1, 0.25))[-41:]
    positions = rows[:, POSITION:VELOCITY]
    airflow = rows[:, VELOCITY:MASS] - np.cross((0.0, 0.0, problem.world.rotation_rad_s), positions)
    with np.errstate(all="ignore"):
        up = unit_rows(positions)
        along = np.cross(problem.world.normal, up)
        tilts = np.nan_to_num(np.arctan2((along * airflow).sum(axis=1), (up * airflow).sum(axis=1)))
    diving = np.abs(tilts) > 2.0  # what follows a dive means nothing
    return float(tilts[diving.argmax() if diving.any() else np.abs(tilts).argmax()])


def aimed_at(problem: Problem, point: Point, kick: int, wanted_rad: float) -> Point:
    """The point with its pitch-over deepened or eased, by bisection, until the turn tilts as wanted."""
    first, count = problem.course.knot_ranges[kick]

    def offset_by(offset: float) -> Point:
        knots: Floats = point.controls.knots.copy()
        knots[first + 1 : first + count - 1, 0] -= offset  # the first axis pitches up
        return point._replace(controls=point.controls._replace(knots=knots))

    low, high = -_WIDEST_OFFSET, _WIDEST_OFFSET
    for _ in range(24):
        middle = (low + high) / 2
        if tilt_rad(problem, offset_by(middle), kick + 1) < wanted_rad:
            low = middle
        else:
            high = middle
    return offset_by(low)
