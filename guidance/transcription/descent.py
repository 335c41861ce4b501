"""Dropped bodies, their falls to the sea by collocation (eqs. 17 and 23 to 25), and their impact points."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from guidance.dynamics.aerodynamics import fall_table
from guidance.dynamics.environment import World, altitude, gravity, over_ground
from guidance.dynamics.forces import BY_MASS
from guidance.dynamics.scales import Scales
from guidance.dynamics.vehicle import MASS, NO_AIR_FLOOR_M, NODE_WIDTH, STATE, VELOCITY, drop_phases
from guidance.numerics.vectors import Vec, dot, norm, plus, split
from guidance.transcription.segment import ORDER, Work, carry, collocate, workspace
from interfaces.jit import Floats1, Floats2, Floats3, inner, kernel
from interfaces.mission import Mission
from interfaces.trajectory import FALL_TIME_LIMIT_S

ELAPSED = STATE
"""The column of a fall's path, and the row of its sensitivities, that holds the time since the release."""
RELEASE_TIME = MASS + 1
"""The last column of an impact point's gradients."""
LATITUDE, LONGITUDE = range(2)
_MAX_SEGMENTS = 2000
_LONGEST_STEP_RAD = 0.31  # The unit is `Scales.time_s`.
_THIN_AIR_HEIGHTS = 10.0  # Above so many scale heights, one step may drop a share of the way down to there.
_SEA_TOLERANCE_M = 0.01


class Descent(NamedTuple):
    landed: bool
    path: Floats2
    """[segment end, (position, velocity, time since release)]"""
    sensitivities: Floats2
    """[(position, velocity, time) at the impact, (position, velocity, mass) at release]"""


class ImpactPoint(NamedTuple):
    angles_deg: Floats1
    """The latitude and the longitude."""
    gradients: Floats2
    """[angle, (position, velocity, the body's mass, time) at its release]"""


@inner
def _step_s(world: World, scale_height_m: float, r: Vec, v: Vec, total: Vec) -> float:
    """Choose a step that is short where the air thickens fast, and smooth in the state."""
    altitude_m, up = altitude(world, r)
    drop_m = scale_height_m + 0.4 * max(altitude_m - _THIN_AIR_HEIGHTS * scale_height_m, 0.0)
    climb = dot(up, v)
    sinking = abs((dot(v, v) - climb * climb) / norm(r) + dot(total, up))
    drag = norm(plus(total, -1.0, gravity(world, r)))
    braking = min(1.5 * drag / (norm(over_ground(world, r, v)) + 1.0), 0.05)
    turning = world.mu_m3_s2 / world.radius_m**3 / _LONGEST_STEP_RAD**2
    return 1 / math.sqrt(turning + (climb / drop_m) ** 2 + sinking / drop_m + braking**2)


@inner
def _step_down(world: World, step_s: float, guess: Vec, nodes: Floats2, work: Work) -> float:
    """Solve one segment, shortened until it converges and stays above the sea. Return its length, or zero."""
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


@kernel
def fall(world: World, release: Floats1, mass_kg: float, scale_height_m: float, linearise: bool) -> Descent:
    path, nodes = np.empty((_MAX_SEGMENTS + 1, STATE + 1)), np.zeros((ORDER + 1, NODE_WIDTH))
    inputs = len(release) + 1
    carried, at_impact = np.zeros((ORDER + 1, STATE, inputs)), np.zeros((STATE + 1, inputs))
    work, no_stretch = workspace(inputs), np.zeros(0)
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
    for c in range(inputs):  # A change that lifts the end point lands later, and farther along the path.
        delay_s = -dot(up, (carried[0, 0, c], carried[0, 1, c], carried[0, 2, c])) / dot(up, v)
        at_impact[ELAPSED, c] = delay_s
        for x in range(3):
            at_impact[x, c] = carried[0, x, c] + v[x] * delay_s
            at_impact[VELOCITY + x, c] = carried[0, VELOCITY + x, c] + total[x] * delay_s
    return Descent(landed, path[: count + 1].copy(), at_impact)


@dataclass(frozen=True, eq=False)
class Body:
    """A stage, an inert mass or the fairing, which falls unguided once it is dropped."""

    name: str
    phase: int
    """The phase at whose end it is released."""
    empty_kg: float
    """The dry mass of one motor, or the whole mass of an inert body."""
    areas: Floats3
    """The body's drag, laid out as `World.areas`."""
    count: int = 1

    def mass_kg(self, unburnt_kg: dict[str, float]) -> float:
        """Return the mass of one motor, with its share of the propellant that is left."""
        return max(self.empty_kg + max(unburnt_kg.get(self.name, 0.0), 0.0) / self.count, 1e-3)

    def descent(
        self, world: World, scales: Scales, release: Floats1, mass_kg: float, linearise: bool = False
    ) -> Descent:
        world = world._replace(areas=self.areas)
        return fall(world, release[:STATE], mass_kg, scales.scale_height_m, linearise)


def dropped_bodies(mission: Mission) -> list[Body]:
    """Return the bodies that fall. The payload is not one, since it is released in its orbit."""
    bodies, inert_kg = [], mission.inert_masses_kg()
    for name, phase in drop_phases(mission).items():
        if name in inert_kg:
            bodies.append(Body(name, phase, inert_kg[name], fall_table(mission, name)))
        elif name in mission.stages:
            stage = mission.stages[name]
            bodies.append(Body(name, phase, stage.dry_kg, fall_table(mission, name), stage.count))
    return bodies


def impact_point(mission: Mission, release_s: float, end: Floats1, sensitivities: Floats2) -> ImpactPoint:
    """Locate a fall's end on the map. `end` and `sensitivities` are as in a `Descent`."""
    earth = mission.earth
    meridian_rad = math.radians(mission.site.longitude_deg) - earth.rotation_rad_s * release_s
    return ImpactPoint(*_locate(end, sensitivities, meridian_rad, earth.rotation_rad_s, earth.flattening))


@kernel
def _locate(
    end: Floats1, sensitivities: Floats2, meridian_rad: float, rotation_rad_s: float, flattening: float
) -> tuple[Floats1, Floats2]:
    """Return an `ImpactPoint`'s fields. `meridian_rad` is the longitude of the x axis at the release."""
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
