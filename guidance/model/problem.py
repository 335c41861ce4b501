"""One ascent problem: its variables, what it maximises and what it must meet."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from guidance.kernels.records import Columns, Controls, Mesh, PhaseSequence, World
from guidance.model.fall_goals import FallGoal
from guidance.model.layout import Layout, Point, layout_of
from guidance.model.orbit_goal import OrbitGoal
from guidance.model.path_goals import PathGoal
from guidance.model.propagation import Goal
from guidance.model.reserves import least_payload_kg
from guidance.model.scales import Scales
from guidance.model.schedule import Schedule
from interfaces.fields import Floats
from interfaces.mission import Mission


class SteeringLimits(NamedTuple):
    """Each row of `mixes @ knots` is no longer than its bound: an angle of attack, or a rate of turn."""

    mixes: Floats
    bounds: Floats
    costs: Floats
    """By knot, on an angle of attack's square times its impulse: it keeps the allowance for errors."""

    def of_first(self, knots: int) -> "SteeringLimits":
        return SteeringLimits(self.mixes[:, :knots].copy(), self.bounds, self.costs[:knots])


@dataclass(eq=False, slots=True)
class Problem:
    """Maximise the mass at the end of `cost_phase`."""

    mission: Mission
    scales: Scales
    world: World
    sequence: PhaseSequence
    mesh: Mesh
    schedule: Schedule
    orbit: OrbitGoal
    free_payload: bool
    cost_phase: int
    """Of the sequence."""
    first_phase: int = 0
    """The mission's index of the sequence's phase 0."""
    limits: tuple[PathGoal, ...] = ()
    falls: tuple[FallGoal, ...] = ()
    other_goals: tuple[Goal, ...] = ()
    held_knots: frozenset[int] = frozenset()
    steering: SteeringLimits | None = None
    goals: tuple[Goal, ...] = field(init=False)
    """Those that are still ahead."""
    layout: Layout = field(init=False)
    timing_columns: Floats = field(init=False)
    """[timing, scalar]: seconds for each unit."""

    def __post_init__(self) -> None:
        modes, freedom = self.sequence.modes.tolist(), self.schedule.polytope.freedom
        ahead = slice(self.first_phase, self.first_phase + len(modes))
        limits = [limit for limit in self.limits if any(limit.applies[ahead])]
        falls = [goal for goal in self.falls if ahead.start <= goal.body.phase < ahead.stop]
        self.goals = self.orbit, *falls, *self.other_goals, *limits

        phases = tuple(modes), tuple(self.sequence.knot_ranges.ravel().tolist())
        timings, free_anomaly = freedom.shape[1], self.orbit.eccentricity > 0
        self.layout = layout_of(timings, self.free_payload, free_anomaly, *phases, self.held_knots)
        self.timing_columns = freedom
        if self.layout.scalars.stop > timings:
            self.timing_columns = np.zeros((len(freedom), self.layout.scalars.stop))
            self.timing_columns[:, self.layout.timing] = freedom

    def throttle_columns(self, controls: Controls, shortest_s: float = 1e-6) -> Floats:
        """[scalar, throttle knot]: the change in level, which is a timing's entry over a duration."""
        if not self.schedule.is_throttled:
            return np.zeros((self.layout.scalars.stop, 0))
        phases, columns = self.schedule.knot_phases, self.timing_columns
        changes = columns[len(controls.durations_s) :].T - controls.throttles * columns[phases].T
        return np.ascontiguousarray(changes / np.maximum(controls.durations_s[phases], shortest_s))

    def columns(self, controls: Controls) -> Columns:
        return Columns(
            durations=self.timing_columns[: len(controls.durations_s)],
            throttles=self.throttle_columns(controls),
            payload=self.layout.payload_column,
            knots=self.layout.first_columns,
            total=self.layout.size,
        )

    def scalar_limits(self, point: Point) -> tuple[Floats, Floats]:
        """rows @ step[scalars] <= room"""
        polytope, controls = self.schedule.polytope, point.controls
        rows, room = polytope.rows.dot(self.timing_columns), polytope.room_s(self.schedule.timing(controls))
        if self.free_payload:
            rows = np.vstack([rows, -self.layout.payload_column])
            room = np.append(room, controls.payload_kg - least_payload_kg(self.mission))
        return rows, room
