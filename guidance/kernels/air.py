"""The air's tables, each read with its slope."""

import math

from guidance.kernels.records import AIR_STEP_M, LOG_DENSITY, World
from guidance.kernels.vectors import ZERO, Vec, cross, plus, times
from guidance.toolchain.decorators import inner
from interfaces.atmosphere import UPPER_AIR_FADE_M
from interfaces.fields import Floats


@inner
def air_at(air: Floats, quantity: int, altitude_m: float) -> tuple[float, float]:
    """By cubic Hermite interpolation; a straight line beyond the table's ends."""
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
def piece_of(grid: Floats, first: int, stop: int, x: float) -> int:
    """The point, of those from `first` up to `stop`, that starts the straight piece holding x."""
    low, high = first, stop - 1
    while high - low > 1:
        middle = (low + high) // 2
        if grid[middle] <= x:
            low = middle
        else:
            high = middle
    return low


@inner
def look_up(grid: Floats, values: Floats, x: float) -> tuple[float, float]:
    """On straight lines between the points, and held beyond the ends."""
    last = len(grid) - 1
    if x <= grid[0] or x >= grid[last] or last == 0:
        return values[0 if x <= grid[0] else last], 0.0
    i = piece_of(grid, 0, last + 1, x)
    slope = (values[i + 1] - values[i]) / (grid[i + 1] - grid[i])
    return values[i] + slope * (x - grid[i]), slope


@inner
def density_at(world: World, altitude_m: float) -> tuple[float, float]:
    """The density, and the slope of its logarithm."""
    log_density, thinning = air_at(world.air, LOG_DENSITY, altitude_m)
    bottom_m, top_m = UPPER_AIR_FADE_M
    s = min(max((altitude_m - bottom_m) / (top_m - bottom_m), 0.0), 1.0)
    upper = 1 + (world.upper_density - 1) * s * s * (3 - 2 * s)
    upper_slope = (world.upper_density - 1) * 6 * s * (1 - s) / (top_m - bottom_m)
    return world.density * upper * math.exp(log_density), thinning + upper_slope / upper


@inner
def wind_at(world: World, altitude_m: float, up: Vec) -> tuple[Vec, Vec]:
    """The wind in the launch frame, and its shear."""
    if world.wind.shape[1] == 0:
        return ZERO, ZERO
    level = math.sqrt(up[0] * up[0] + up[1] * up[1])
    if level < 1e-9:  # a pole has no east
        return ZERO, ZERO
    east = (-up[1] / level, up[0] / level, 0.0)
    north = cross(up, east)
    eastward, eastward_slope = look_up(world.wind[0], world.wind[1], altitude_m)
    northward, northward_slope = look_up(world.wind[0], world.wind[2], altitude_m)
    wind = plus(times(eastward, east), northward, north)
    return wind, plus(times(eastward_slope, east), northward_slope, north)
