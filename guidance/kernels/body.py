"""The body's shape and its gravity."""

import math

from guidance.kernels.records import World
from guidance.kernels.vectors import Vec, across, dot, norm, plus, times
from guidance.toolchain.decorators import inner


@inner
def altitude(world: World, r: Vec) -> tuple[float, Vec]:
    """The geodetic altitude, and the vertical, which is its gradient."""
    if world.flattening == 0:
        radius = norm(r)
        return radius - world.radius_m, times(1 / radius, r)
    # Bowring's formula (1976), through the reduced latitude. One pass leaves less than a millimetre.
    squash = 1 - world.flattening
    e2 = 1 - squash * squash
    level = squash * math.sqrt(r[0] * r[0] + r[1] * r[1])
    reach = math.sqrt(level * level + r[2] * r[2])
    cosine, sine = level / reach, r[2] / reach
    inward = 1 - e2 * world.radius_m * cosine * cosine * squash / reach
    normal = (inward * r[0], inward * r[1], r[2] + e2 * world.radius_m / squash * sine * sine * sine)
    up = times(1 / norm(normal), normal)
    return dot(r, up) - world.radius_m * math.sqrt(1 - e2 * up[2] * up[2]), up


@inner
def vertical_change(world: World, altitude_m: float, up: Vec, step: Vec) -> Vec:
    """How the vertical tilts with a step in position, by the two radii of curvature."""
    e2 = world.flattening * (2 - world.flattening)
    shrink = 1 - e2 * up[2] * up[2]
    prime_m = world.radius_m / math.sqrt(shrink)
    eastward_m, northward_m = prime_m + altitude_m, prime_m * (1 - e2) / shrink + altitude_m
    north = across((0.0, 0.0, 1.0), up)  # as long as the latitude's cosine
    extra = prime_m * e2 / (shrink * eastward_m * northward_m)
    return plus(times(1 / eastward_m, across(step, up)), extra * dot(step, north), north)


@inner
def over_ground(world: World, r: Vec, v: Vec) -> Vec:
    """The velocity relative to the turning body."""
    return v[0] + world.rotation_rad_s * r[1], v[1] - world.rotation_rad_s * r[0], v[2]


@inner
def gravity(world: World, r: Vec) -> Vec:
    """A point mass, and J2."""
    square = dot(r, r)
    central = -world.mu_m3_s2 / (square * math.sqrt(square))
    oblate = 1.5 * world.j2 * world.radius_m * world.radius_m / square
    level = central * (1 + oblate * (1 - 5 * r[2] * r[2] / square))
    return level * r[0], level * r[1], (level + 2 * central * oblate) * r[2]


@inner
def gravity_change(world: World, r: Vec, step: Vec) -> Vec:
    """The gravity gradient times a step in position."""
    radius = norm(r)
    out = times(1 / radius, r)
    outward, polar, sine = dot(step, out), step[2], out[2]
    central = world.mu_m3_s2 / (radius * radius * radius)
    change = times(-central, plus(step, -3 * outward, out))
    oblate = -1.5 * central * world.j2 * (world.radius_m / radius) ** 2
    change = plus(change, oblate * (1 - 5 * sine * sine), step)
    change = plus(change, oblate * ((35 * sine * sine - 5) * outward - 10 * sine * polar), out)
    return plus(change, oblate * (2 * polar - 10 * sine * outward), (0.0, 0.0, 1.0))
