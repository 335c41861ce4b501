"""The central body and its air: shape, gravity, density, pressure and wind, each with its derivative."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from guidance.dynamics.aerodynamics import area_tables
from guidance.numerics.vectors import ZERO, Vec, across, cross, dot, norm, plus, times
from interfaces.atmosphere import UPPER_AIR_FADE_M, atmosphere_of
from interfaces.fields import Floats
from interfaces.jit import Floats1, Floats2, Floats3, inner
from interfaces.mission import Earth, Mission
from interfaces.profiles import WindProfile

AIR_STEP_M = 250.0
LOG_DENSITY, LOG_PRESSURE, SOUND_SPEED = range(3)
_AIR_TABLE_TOP_M = 1000e3  # US76 ends here, and the straight line beyond is exact for an exponential air.


class World(NamedTuple):
    """Everything that the forces depend on and that stays the same through an ascent."""

    mu_m3_s2: float
    radius_m: float
    rotation_rad_s: float
    j2: float
    flattening: float
    normal: Vec
    """Roughly the orbit plane's normal. Unlike the velocity, it gives a steering frame on any pad."""
    drag: float
    """A factor on the drag coefficient. Like the next three, it is 1 unless guidance has estimated it."""
    normal_force: float
    density: float
    upper_density: float
    air: Floats3
    """[altitude step, quantity, (value, change over one step)]"""
    areas: Floats3
    """[table, (Mach number, drag area, any normal-force area), point]. An ascent has a table a phase."""
    wind: Floats2
    """[(altitude, east, north), point]. Calm air has no points."""
    misalignments: Floats2
    """[table, (pitch, yaw)]: the tangents of the thrust's angles off the axis, for each table of `areas`."""


def world_of(mission: Mission, normal: Floats) -> World:
    earth = mission.earth
    return World(
        mu_m3_s2=float(earth.mu_m3_s2),
        radius_m=float(earth.radius_m),
        rotation_rad_s=float(earth.rotation_rad_s),
        j2=float(earth.j2),
        flattening=earth.flattening,
        normal=(float(normal[0]), float(normal[1]), float(normal[2])),
        drag=1.0,
        normal_force=1.0,
        density=1.0,
        upper_density=1.0,
        air=air_table(earth),
        areas=area_tables(mission),
        wind=wind_table(earth.wind_m_s),
        misalignments=np.zeros((len(mission.phases), 2)),
    )


@lru_cache(maxsize=8)
def air_table(earth: Earth) -> Floats3:
    """Tabulate the standard air as `World.air` holds it."""
    values = np.array([*map(atmosphere_of(earth), np.arange(0.0, _AIR_TABLE_TOP_M + 1, AIR_STEP_M).tolist())])
    values[:, :SOUND_SPEED] = np.log(np.maximum(values[:, :SOUND_SPEED], 1e-200))
    return np.ascontiguousarray(np.stack([values, np.gradient(values, axis=0, edge_order=2)], axis=2))


def wind_table(wind: WindProfile | None) -> Floats2:
    if wind is None:
        return np.zeros((3, 0))
    return np.array([1e3 * np.array(wind.altitude_km), wind.east, wind.north], dtype=float)


@inner
def altitude(world: World, r: Vec) -> tuple[float, Vec]:
    """Return the geodetic altitude and its gradient, which is the local vertical."""
    if world.flattening == 0:
        radius = norm(r)
        return radius - world.radius_m, times(1 / radius, r)
    # This is Bowring's formula (1976), through the reduced latitude. One pass is good to a millimetre.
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
    """Return how the vertical tilts with a step in position, from the two radii of curvature."""
    e2 = world.flattening * (2 - world.flattening)
    shrink = 1 - e2 * up[2] * up[2]
    prime_m = world.radius_m / math.sqrt(shrink)
    eastward_m, northward_m = prime_m + altitude_m, prime_m * (1 - e2) / shrink + altitude_m
    north = across((0.0, 0.0, 1.0), up)  # Its length is the latitude's cosine.
    extra = prime_m * e2 / (shrink * eastward_m * northward_m)
    return plus(times(1 / eastward_m, across(step, up)), extra * dot(step, north), north)


@inner
def over_ground(world: World, r: Vec, v: Vec) -> Vec:
    """Return the velocity relative to the turning body (eq. 3)."""
    return v[0] + world.rotation_rad_s * r[1], v[1] - world.rotation_rad_s * r[0], v[2]


@inner
def gravity(world: World, r: Vec) -> Vec:
    """Return the gravity of a point mass with J2."""
    square = dot(r, r)
    central = -world.mu_m3_s2 / (square * math.sqrt(square))
    oblate = 1.5 * world.j2 * world.radius_m * world.radius_m / square
    level = central * (1 + oblate * (1 - 5 * r[2] * r[2] / square))
    return level * r[0], level * r[1], (level + 2 * central * oblate) * r[2]


@inner
def gravity_change(world: World, r: Vec, step: Vec) -> Vec:
    """Return the gravity gradient times a step in position."""
    radius = norm(r)
    out = times(1 / radius, r)
    outward, polar, sine = dot(step, out), step[2], out[2]
    central = world.mu_m3_s2 / (radius * radius * radius)
    change = times(-central, plus(step, -3 * outward, out))
    oblate = -1.5 * central * world.j2 * (world.radius_m / radius) ** 2
    change = plus(change, oblate * (1 - 5 * sine * sine), step)
    change = plus(change, oblate * ((35 * sine * sine - 5) * outward - 10 * sine * polar), out)
    return plus(change, oblate * (2 * polar - 10 * sine * outward), (0.0, 0.0, 1.0))


@inner
def air_at(air: Floats3, quantity: int, altitude_m: float) -> tuple[float, float]:
    """Return a quantity and its slope, by cubic Hermite interpolation, or a straight line beyond the ends."""
    steps, last = altitude_m / AIR_STEP_M, len(air) - 1
    if not 0.0 < steps < last:
        end = last if steps >= last else 0
        slope = air[end, quantity, 1]
        return air[end, quantity, 0] + (steps - end) * slope, slope / AIR_STEP_M
    row = int(steps)
    s = steps - row
    value, slope, next_slope = air[row, quantity, 0], air[row, quantity, 1], air[row + 1, quantity, 1]
    rise = air[row + 1, quantity, 0] - value
    square, cube = 3 * rise - 2 * slope - next_slope, slope + next_slope - 2 * rise
    slope_here = slope + s * (2 * square + 3 * s * cube)
    return value + s * (slope + s * (square + s * cube)), slope_here / AIR_STEP_M


@inner
def piece_of(grid: Floats1, first: int, stop: int, x: float) -> int:
    """Return the index, from `first` up to `stop`, of the grid point that starts the piece holding x."""
    low, high = first, stop - 1
    while high - low > 1:
        middle = (low + high) // 2
        if grid[middle] <= x:
            low = middle
        else:
            high = middle
    return low


@inner
def look_up(grid: Floats1, values: Floats1, x: float) -> tuple[float, float]:
    """Return the value and the slope on straight lines between the points. The ends are held."""
    last = len(grid) - 1
    if x <= grid[0] or x >= grid[last] or last == 0:
        return values[0 if x <= grid[0] else last], 0.0
    i = piece_of(grid, 0, last + 1, x)
    slope = (values[i + 1] - values[i]) / (grid[i + 1] - grid[i])
    return values[i] + slope * (x - grid[i]), slope


@inner
def upper_air_share(altitude_m: float) -> tuple[float, float]:
    """Return how much of the `upper_density` factor acts at an altitude, and the slope of that share."""
    bottom_m, top_m = UPPER_AIR_FADE_M
    s = min(max((altitude_m - bottom_m) / (top_m - bottom_m), 0.0), 1.0)
    return s * s * (3 - 2 * s), 6 * s * (1 - s) / (top_m - bottom_m)


@inner
def density_at(world: World, altitude_m: float) -> tuple[float, float]:
    """Return the density and the slope of its logarithm."""
    log_density, log_slope = air_at(world.air, LOG_DENSITY, altitude_m)
    share, share_slope = upper_air_share(altitude_m)
    upper, upper_slope = 1 + (world.upper_density - 1) * share, (world.upper_density - 1) * share_slope
    return world.density * upper * math.exp(log_density), log_slope + upper_slope / upper


@inner
def wind_at(world: World, altitude_m: float, up: Vec) -> tuple[Vec, Vec]:
    """Return the wind in the launch frame and its shear."""
    if world.wind.shape[1] == 0:
        return ZERO, ZERO
    level = math.sqrt(up[0] * up[0] + up[1] * up[1])
    if level < 1e-9:  # A pole has no east.
        return ZERO, ZERO
    east = (-up[1] / level, up[0] / level, 0.0)
    north = cross(up, east)
    eastward, eastward_slope = look_up(world.wind[0], world.wind[1], altitude_m)
    northward, northward_slope = look_up(world.wind[0], world.wind[2], altitude_m)
    wind = plus(times(eastward, east), northward, north)
    return wind, plus(times(eastward_slope, east), northward_slope, north)
