"""One ascent problem: its variables, what it maximises and what it must meet."""

from dataclasses import dataclass
from functools import cached_property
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


@dataclass(eq=False)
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

    @property
    def goals(self) -> tuple[Goal, ...]:
        """Those that are still ahead."""
        ahead = slice(self.first_phase, self.first_phase + len(self.sequence.modes))
        limits = [limit for limit in self.limits if any(limit.applies[ahead])]
        falls = [goal for goal in self.falls if ahead.start <= goal.body.phase < ahead.stop]
        return self.orbit, *falls, *self.other_goals, *limits

    @cached_property
    def layout(self) -> Layout:
        phases = tuple(zip(self.sequence.modes.tolist(), *self.sequence.knot_ranges.T.tolist(), strict=True))
        timings = len(self.schedule.polytope.free)
        return layout_of(timings, self.free_payload, self.orbit.eccentricity > 0, phases, self.held_knots)

    @property
    def timing_columns(self) -> Floats:
        """[timing, scalar]: seconds for each unit."""
        freedom = self.schedule.polytope.freedom
        if freedom.shape[1] == self.layout.scalars.stop:
            return freedom
        columns = np.zeros((len(freedom), self.layout.scalars.stop))
        columns[:, self.layout.timing] = freedom
        return columns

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
