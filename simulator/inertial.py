"""An inertial unit: a stable platform on the launch frame's axes, and the navigation that integrates it."""

import math
from collections.abc import Sequence
from itertools import pairwise

from simulator.conditions import InertialTruth
from simulator.dynamics import Motion, World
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
        start, end = before.motion, after.motion
        (gx, gy, gz), (hx, hy, hz) = start_gravity, end_gravity = gravity(start), gravity(end)
        felt = (
            (end[3] - start[3]) / step_s - (gx + hx) / 2,
            (end[4] - start[4]) / step_s - (gy + hy) / 2,
            (end[5] - start[5]) / step_s - (gz + hz) / 2,
        )
        misread = combine(1.0, self.sensed(felt, before.time_s + step_s / 2), -1.0, felt)
        self._kick(step_s / 2, misread, start, start_gravity)
        self.position_error_m = combine(1.0, self.position_error_m, step_s, self.velocity_error_m_s)
        self._kick(step_s / 2, misread, end, end_gravity)

    def _kick(self, span_s: float, misread: Vec, motion: Motion, true_gravity: Vec) -> None:
        (x, y, z), (vx, vy, vz) = self.position_error_m, self.velocity_error_m_s
        gx, gy, gz = self._world.gravity((motion[0] + x, motion[1] + y, motion[2] + z))
        self.velocity_error_m_s = (
            vx + span_s * (misread[0] + (gx - true_gravity[0])),
            vy + span_s * (misread[1] + (gy - true_gravity[1])),
            vz + span_s * (misread[2] + (gz - true_gravity[2])),
        )
