"""The planner's own floor under the path, which rises with the speed.

Without it, an optimum would skim the ground of an airless body, or coast through the air.
"""

from typing import NamedTuple

import numpy as np

from guidance.dynamics.scales import Scales
from guidance.numerics.vectors import dot, norm
from interfaces.constraints import PathConstraint, PathPoints
from interfaces.jit import Floats1, Floats2, Ints1, kernel
from interfaces.mission import Mission

ALTITUDE_SCALE = 1.6
"""A metre of altitude costs this delta-v divided by `Scales.time_s`: a push 0.6 radians earlier buys it."""
_FULL_CLEARANCE_SPEED = 0.8  # The floor reaches its full height at this share of the orbital speed.
_LIFT_OFF_SPEED = (
    0.05  # Below this share of that speed the floor falls as the square, so a lift-off clears it.
)


class _Floor(NamedTuple):
    air_m: Floats1
    """[phase]: the top of the air that the path must stay out of."""
    clearance_m: float
    speed_m_s: float
    radius_m: float
    gravity_m_s2: float
    rotation_rad_s: float


@kernel
def _above_floor_m(
    floor: _Floor, position_m: Floats2, velocity_m_s: Floats2, altitude_m: Floats1, phases: Ints1
) -> Floats1:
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


def ground_clearance(mission: Mission, scales: Scales) -> PathConstraint:
    """Declare the floor as a path constraint: clear of the ground and, in a coast, clear of the air."""
    floor = _Floor(
        air_m=np.array([0.0 if phase.burn else scales.sensible_altitude_m for phase in mission.phases]),
        clearance_m=scales.clearance_m,
        speed_m_s=scales.speed_m_s,
        radius_m=scales.radius_m,
        gravity_m_s2=scales.gravity_m_s2,
        rotation_rad_s=mission.earth.rotation_rad_s,
    )

    def above_the_floor_m(path: PathPoints) -> Floats1:
        return _above_floor_m(floor, path.position_m, path.velocity_m_s, path.altitude_m, path.phase)

    return PathConstraint(
        name="ground-clearance",
        key="ground_clearance_m",
        unit="m",
        quantity=above_the_floor_m,
        bound=0.0,
        phases=frozenset(range(len(mission.phases))),
        is_floor=True,
        scale_m_s=ALTITUDE_SCALE / scales.time_s,
    )
