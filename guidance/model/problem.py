"""One ascent problem: its variables, what it maximises and what it must meet."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from guidance.kernels.ascent import DEPTH, LOG_DYNAMIC_PRESSURE, LOG_HEAT_FLUX, knot_axes
from guidance.kernels.records import COAST, LOCAL, Columns, Controls, Course, Ints, Mesh, World
from guidance.model.fall_goals import FallGoal, Reentry
from guidance.model.mesh import phase_knots, unit_rows
from guidance.model.orbit_goal import OrbitGoal
from guidance.model.schedule import Schedule, least_payload_kg
from interfaces.fields import Floats
from interfaces.mission import Mission

EXHAUST_SPEED_M_S = 3000.0
"""A typical one. It turns the logarithm of the final mass into m/s, the unit of every residual."""


class Point(NamedTuple):
    controls: Controls
    anomaly_rad: float = 0.0
    """Where the target orbit is joined."""


class PathLimit(NamedTuple):
    name: str
    quantity: int
    first_phase: int
    bound: float
    weight_m_s: float
    watch_m_s: float
    """A peak this far under the bound still goes into the subproblem."""


class AttackLimits(NamedTuple):
    """On the knots that hold an angle of attack: each row of `mixes @ knots` is no longer than its bound."""

    mixes: Floats
    bounds: Floats
    costs: Floats
    """By knot, on its square times its impulse: it keeps the allowance in reserve for errors."""


def heat_flux_limit(limit_W_m2: float, first_phase: int) -> PathLimit:
    return PathLimit("heat flux", LOG_HEAT_FLUX, first_phase, math.log(limit_W_m2), 30.0, 120.0)


def dynamic_pressure_limit(limit_Pa: float) -> PathLimit:
    return PathLimit("dynamic pressure", LOG_DYNAMIC_PRESSURE, 0, math.log(limit_Pa), 500.0, 150.0)


def altitude_limit(lowest_m: float, first_phase: int) -> PathLimit:
    return PathLimit("altitude", DEPTH, first_phase, -lowest_m, 2e-3, 120.0)


@dataclass(frozen=True, eq=False)
class Problem:
    """Maximise the mass at the end of the last burn."""

    mission: Mission
    world: World
    course: Course
    mesh: Mesh
    schedule: Schedule
    orbit: OrbitGoal
    free_payload: bool
    limits: tuple[PathLimit, ...] = ()
    falls: tuple[FallGoal, ...] = ()
    reentries: tuple[Reentry, ...] = ()
    start_s: float = 0.0
    held_knots: frozenset[int] = frozenset()
    attack: AttackLimits | None = None

    @cached_property
    def last_burn(self) -> int:
        return max(np.flatnonzero(self.course.modes != COAST).tolist(), default=0)

    @cached_property
    def scalars(self) -> int:
        """Free durations, then the payload if it is free, then the anomaly of an ellipse."""
        return len(self.schedule.free) + self.free_payload + (self.orbit.eccentricity > 0)

    @cached_property
    def is_direction(self) -> NDArray[np.bool_]:
        """By knot: a unit thrust direction, and not an angle of attack."""
        ranges = self.course.knot_ranges
        flags = np.zeros(ranges.sum(axis=1).max(), dtype=bool)
        for phase in np.flatnonzero(self.course.modes == LOCAL).tolist():
            flags[phase_knots(ranges, phase)] = True
        return flags

    @cached_property
    def columns(self) -> Columns:
        free = len(self.schedule.free)
        durations, payload = np.zeros((len(self.course.modes), self.scalars)), np.zeros(self.scalars)
        durations[:, :free] = self.schedule.freedom
        if self.free_payload:
            payload[free] = 1.0
        first_columns, total = [], self.scalars
        for knot, is_direction in enumerate(self.is_direction.tolist()):
            first_columns.append(-1 if knot in self.held_knots else total)
            total += 0 if knot in self.held_knots else 2 + is_direction
        return Columns(durations, payload, np.array(first_columns, dtype=np.int64), total)

    @cached_property
    def free_knots(self) -> Ints:
        return np.flatnonzero(self.columns.knots >= 0)

    @cached_property
    def free_directions(self) -> Ints:
        return np.flatnonzero((self.columns.knots >= 0) & self.is_direction)

    @cached_property
    def throttles(self) -> Ints:
        """The columns that move a direction off the unit sphere."""
        return self.columns.knots[self.free_directions] + 2

    def scalar_limits(self, point: Point) -> tuple[Floats, Floats]:
        """rows @ step[:scalars] <= room"""
        schedule, controls = self.schedule, point.controls
        rows = schedule.limit_rows @ self.columns.durations
        room = schedule.limit_s - schedule.limit_rows @ controls.durations_s
        if self.free_payload:
            rows = np.vstack([rows, -self.columns.payload])
            room = np.append(room, controls.payload_kg - least_payload_kg(self.mission))
        return rows, np.maximum(room, 0.0)

    def moved(self, point: Point, step: Floats) -> Point:
        """The point after a step, with every direction back on the unit sphere."""
        controls, columns, scalars = point.controls, self.columns, step[: self.scalars]
        knots, directions = controls.knots.copy(), self.free_directions
        attacks = self.free_knots[~self.is_direction[self.free_knots]]
        knots[attacks, :2] += step[columns.knots[attacks, None] + (0, 1)]
        turns, before = step[columns.knots[directions, None] + (0, 1, 2)], knots[directions]
        knots[directions] = unit_rows(
            (turns[:, None, :2] @ knot_axes(before))[:, 0] + (1 - turns[:, 2:]) * before
        )
        durations_s = np.maximum(controls.durations_s + columns.durations @ scalars, 0.0)
        anomaly_rad = point.anomaly_rad + (scalars[-1] if self.orbit.eccentricity > 0 else 0.0)
        return Point(
            Controls(durations_s, controls.payload_kg + float(columns.payload @ scalars), knots), anomaly_rad
        )
