"""The fall of a dropped body to the sea, by collocation."""

import math
from typing import NamedTuple

import numpy as np

from guidance.kernels.body import altitude, gravity, over_ground
from guidance.kernels.forces import BY_MASS
from guidance.kernels.lanes import LANES
from guidance.kernels.radau import ORDER
from guidance.kernels.records import (
    MASS,
    MATRIX,
    NO_AIR_FLOOR_M,
    NODE_WIDTH,
    STATE,
    VECTOR,
    VELOCITY,
    WORLD,
    World,
)
from guidance.kernels.segment import Work, carry, collocate, workspace
from guidance.kernels.vectors import Vec, dot, norm, plus, split
from guidance.toolchain.decorators import inner, kernel
from interfaces.fields import Floats
from interfaces.trajectory import FALL_TIME_LIMIT_S

ELAPSED = STATE
"""The column of a fall's path, and the row of its sensitivities, that follows position and velocity."""
LATITUDE, LONGITUDE = range(2)
_MAX_SEGMENTS = 2000
_LONGEST_STEP_RAD = 0.31  # of an orbit at the surface
_THIN_AIR_HEIGHTS = 10.0  # above this many scale heights, a step may drop a share of the way down to there
_SEA_TOLERANCE_M = 0.01


class Descent(NamedTuple):
    landed: bool
    path: Floats
    """[segment end, (position, velocity, time since release)]"""
    sensitivities: Floats
    """[(position, velocity, time) at the impact, (position, velocity, mass) at release]"""


@inner
def _step_s(world: World, scale_height_m: float, r: Vec, v: Vec, total: Vec) -> float:
    """Short where the air thickens fast. It is smooth in the state, so the impact point is too."""
    altitude_m, up = altitude(world, r)
    drop_m = scale_height_m + 0.4 * max(altitude_m - _THIN_AIR_HEIGHTS * scale_height_m, 0.0)
    climb = dot(up, v)
    sinking = abs((dot(v, v) - climb * climb) / norm(r) + dot(total, up))
    drag = norm(plus(total, -1.0, gravity(world, r)))
    braking = min(1.5 * drag / (norm(over_ground(world, r, v)) + 1.0), 0.05)
    turning = world.mu_m3_s2 / world.radius_m**3 / _LONGEST_STEP_RAD**2
    return 1 / math.sqrt(turning + (climb / drop_m) ** 2 + sinking / drop_m + braking**2)


@inner
def _step_down(world: World, step_s: float, guess: Vec, nodes: Floats, work: Work) -> float:
    """One segment, shortened until it converges and does not pass the sea. Returns its length, or zero."""
    height_m = altitude(world, split(nodes[0])[0])[0]
    for _attempt in range(40):
        work.accelerations[-3], work.accelerations[-2], work.accelerations[-1] = guess
        if not collocate(world, NO_AIR_FLOOR_M, step_s, nodes, work):
            step_s /= 2
            continue
        end_m = altitude(world, split(nodes[ORDER])[0])[0]
        if end_m > -_SEA_TOLERANCE_M or height_m <= 0:
            return step_s
        step_s *= height_m / (height_m - end_m)
    return 0.0


@kernel(WORLD, VECTOR, 0.0, 0.0, True)
def fall(world: World, release: Floats, mass_kg: float, scale_height_m: float, linearise: bool) -> Descent:
    path, nodes = np.empty((_MAX_SEGMENTS + 1, STATE + 1)), np.zeros((ORDER + 1, NODE_WIDTH))
    inputs = len(release) + 1
    carried, at_impact = np.zeros((ORDER + 1, STATE, LANES)), np.zeros((STATE + 1, inputs))
    work, no_stretch = workspace(LANES), np.zeros(0)
    for node in range(ORDER + 1):
        nodes[node, MASS] = mass_kg
    for x in range(STATE):
        path[0, x] = nodes[0, x] = release[x]
        carried[0, x, x] = 1.0
    path[0, ELAPSED] = 0.0
    r, v = split(release)
    total, count, landed = gravity(world, r), 0, False
    while not landed and count < _MAX_SEGMENTS and path[count, ELAPSED] < FALL_TIME_LIMIT_S:
        step_s = _step_down(world, _step_s(world, scale_height_m, r, v, total), total, nodes, work)
        if step_s == 0:
            break
        r, v = split(nodes[ORDER])
        landed = altitude(world, r)[0] < _SEA_TOLERANCE_M
        total = (work.accelerations[-3], work.accelerations[-2], work.accelerations[-1])
        if linearise:
            for row in range(len(work.forcing)):
                work.forcing[row, MASS] = work.jacobians[row // 3, BY_MASS, row % 3]
            carry(step_s, no_stretch, nodes, carried, inputs, work)
        count += 1
        path[count, ELAPSED] = path[count - 1, ELAPSED] + step_s
        for x in range(STATE):
            path[count, x] = nodes[0, x] = nodes[ORDER, x]
            for c in range(inputs):
                carried[0, x, c] = carried[ORDER, x, c]
    up = altitude(world, r)[1]
    for c in range(inputs):  # a change that lifts the end point lands later, and farther along the path
        delay_s = -dot(up, (carried[0, 0, c], carried[0, 1, c], carried[0, 2, c])) / dot(up, v)
        at_impact[ELAPSED, c] = delay_s
        for x in range(3):
            at_impact[x, c] = carried[0, x, c] + v[x] * delay_s
            at_impact[VELOCITY + x, c] = carried[0, VELOCITY + x, c] + total[x] * delay_s
    return Descent(landed, path[: count + 1].copy(), at_impact)


@kernel(VECTOR, MATRIX, 0.0, 0.0, 0.0)
def impact_angles(
    end: Floats, sensitivities: Floats, meridian_rad: float, rotation_rad_s: float, flattening: float
) -> tuple[Floats, Floats]:
    """Latitude and longitude in degrees of a fall's `end`, given the longitude of the x axis at its release.
    And their gradients: by the columns of its `sensitivities`, and then by the time of the release."""
    x, y, z = split(end)[0]
    level, squash = max(x * x + y * y, 1.0), (1 - flattening) * (1 - flattening)
    angles_deg, gradients = np.zeros(2), np.zeros((2, sensitivities.shape[1] + 1))
    longitude_rad = meridian_rad + math.atan2(y, x) - rotation_rad_s * end[ELAPSED]
    angles_deg[LATITUDE] = math.degrees(math.atan2(z, squash * math.sqrt(x * x + y * y)))
    angles_deg[LONGITUDE] = (math.degrees(longitude_rad) + 180.0) % 360.0 - 180.0
    north = squash / ((squash * squash * level + z * z) * math.sqrt(level))  # tan φ = z / (squash √level)
    for c in range(sensitivities.shape[1]):
        moved = sensitivities[0, c], sensitivities[1, c], sensitivities[2, c]
        eastward = dot((-y, x, 0.0), moved) / level - rotation_rad_s * sensitivities[ELAPSED, c]
        gradients[LATITUDE, c] = math.degrees(north * dot((-x * z, -y * z, level), moved))
        gradients[LONGITUDE, c] = math.degrees(eastward)
    gradients[LONGITUDE, -1] = -math.degrees(rotation_rad_s)
    return angles_deg, gradients
