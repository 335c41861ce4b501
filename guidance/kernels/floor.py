"""The planner's own floor, which rises with the speed: clear of the ground, and in a coast of the air."""

from typing import NamedTuple

import numpy as np

from guidance.kernels.records import INDICES, MATRIX, VECTOR, Ints
from guidance.kernels.vectors import dot, norm
from guidance.toolchain.decorators import kernel
from interfaces.fields import Floats

_FULL_CLEARANCE_SPEED = 0.8  # of the orbital speed
_LIFT_OFF_SPEED = 0.05  # of that. Below it the floor falls as the square, which a lift-off can outclimb.


class Floor(NamedTuple):
    air_m: Floats
    """By phase: the top of the air that it must keep out of."""
    clearance_m: float
    speed_m_s: float
    radius_m: float
    gravity_m_s2: float
    rotation_rad_s: float


@kernel(Floor(VECTOR, 0.0, 0.0, 0.0, 0.0, 0.0), MATRIX, MATRIX, VECTOR, INDICES)
def above_floor_m(
    floor: Floor, position_m: Floats, velocity_m_s: Floats, altitude_m: Floats, phases: Ints
) -> Floats:
    heights_m = np.zeros(len(phases))
    for i in range(len(phases)):
        r = position_m[i, 0], position_m[i, 1], position_m[i, 2]
        v = velocity_m_s[i, 0], velocity_m_s[i, 1], velocity_m_s[i, 2]
        over_ground = v[0] + floor.rotation_rad_s * r[1], v[1] - floor.rotation_rad_s * r[0], v[2]
        speed = min(norm(over_ground) / (_FULL_CLEARANCE_SPEED * floor.speed_m_s), 1.0)
        ground_m = floor.clearance_m * (1 + _LIFT_OFF_SPEED) / (speed + _LIFT_OFF_SPEED)
        # A coast that is thrown up out of the air is judged by the height that its climb will reach.
        climb_m_s = max(dot(r, v) / floor.radius_m, 0.0)
        in_air_m = speed * speed * floor.air_m[phases[i]] - climb_m_s * climb_m_s / (2 * floor.gravity_m_s2)
        heights_m[i] = altitude_m[i] - max(speed * speed * ground_m, in_air_m)
    return heights_m
