"""An inertial unit: a stable platform on the launch frame's axes, and the navigation that integrates it."""

import math
from collections.abc import Sequence
from itertools import pairwise

from simulator.conditions import InertialTruth
from simulator.dynamics import World
from simulator.recorder import Row
from simulator.vectors import ZERO, Vec, combine, rotated


class InertialUnit:
    """It integrates its error beside the true path, so that a perfect unit gives the truth exactly."""

    def __init__(self, errors: InertialTruth, world: World) -> None:
        self._world = world
        self._bias_m_s2 = errors.bias_m_s2 or ZERO
        self._scale = errors.scale or ZERO
        self._alignment_deg = errors.alignment_deg or ZERO
        self._drift_deg_h = errors.gyro_drift_deg_h or ZERO
        self.position_error_m = self.velocity_error_m_s = ZERO
        self._rows_followed = 0

    def sensed(self, felt_m_s2: Vec, time_s: float) -> Vec:
        """What its accelerometers read."""
        degree = math.radians(1.0)
        turn_rad = combine(degree, self._alignment_deg, degree * time_s / 3600, self._drift_deg_h)
        (x, y, z), scale, bias = rotated(felt_m_s2, turn_rad), self._scale, self._bias_m_s2
        return (1.0 + scale[0]) * x + bias[0], (1.0 + scale[1]) * y + bias[1], (1.0 + scale[2]) * z + bias[2]

    def follow(self, rows: Sequence[Row]) -> None:
        """Catch up with the path flown so far."""
        for before, after in pairwise(rows[max(self._rows_followed - 1, 0) :]):
            if after.time_s > before.time_s:
                self._step(before, after)
        self._rows_followed = len(rows)

    def _step(self, before: Row, after: Row) -> None:
        """By velocity Verlet. The unit feels all that gravity does not explain, the pad's push included."""
        step_s, gravity = after.time_s - before.time_s, self._world.gravity
        start, end = before.motion[:3], after.motion[:3]
        start_gravity, end_gravity = gravity(start), gravity(end)
        mean_gravity = combine(0.5, start_gravity, 0.5, end_gravity)
        gain_m_s = combine(1.0, after.motion[3:], -1.0, before.motion[3:])
        felt = combine(1.0 / step_s, gain_m_s, -1.0, mean_gravity)
        misread = combine(1.0, self.sensed(felt, before.time_s + step_s / 2), -1.0, felt)

        def half_kick(position: Vec, true_gravity: Vec) -> None:
            believed = combine(1.0, position, 1.0, self.position_error_m)
            pull = combine(1.0, misread, 1.0, combine(1.0, gravity(believed), -1.0, true_gravity))
            self.velocity_error_m_s = combine(1.0, self.velocity_error_m_s, step_s / 2, pull)

        half_kick(start, start_gravity)
        self.position_error_m = combine(1.0, self.position_error_m, step_s, self.velocity_error_m_s)
        half_kick(end, end_gravity)
