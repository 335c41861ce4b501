"""The equations of motion, and their analytic Jacobian."""

import math

from guidance.kernels.compiler import inner
from guidance.kernels.records import (
    AIR_STEP_M,
    AIRFLOW,
    INERTIAL,
    LOCAL,
    LOG_DENSITY,
    LOG_PRESSURE,
    SOUND_SPEED,
    VERTICAL,
    Load,
    World,
)
from guidance.kernels.vectors import Vec, across, axis, cross, dot, norm, plus, times
from interfaces.atmosphere import UPPER_AIR_FADE_M
from interfaces.fields import Floats

# Rows of the Jacobian: the acceleration's change with each input, and then the thrust's own acceleration.
BY_POSITION, BY_VELOCITY, BY_CONTROL, BY_MASS, BY_THRUST, BY_THROTTLE, JACOBIAN_ROWS = 0, 3, 6, 9, 10, 11, 12
_CALM_M_S, _AT_REST_M_S = 1e-3, 1.0
_ZERO = (0.0, 0.0, 0.0)


@inner
def air_at(air: Floats, quantity: int, altitude_m: float) -> tuple[float, float]:
    """Value and slope, by cubic Hermite interpolation; a straight line beyond the table's ends."""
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
def piece_of(table: Floats, first: int, stop: int, x: float) -> int:
    """The point, of those from `first` up to `stop` in row 0, that starts the straight piece holding x."""
    low, high = first, stop - 1
    while high - low > 1:
        middle = (low + high) // 2
        if table[0, middle] <= x:
            low = middle
        else:
            high = middle
    return low


@inner
def airflow(rotation_rad_s: float, r: Vec, v: Vec) -> Vec:
    return v[0] + rotation_rad_s * r[1], v[1] - rotation_rad_s * r[0], v[2]


@inner
def _drag_area(table: Floats, mach: float) -> tuple[float, float]:
    points = table.shape[1]
    if mach <= table[0, 0]:
        return table[1, 0], 0.0
    if mach >= table[0, points - 1]:
        return table[1, points - 1], 0.0
    i = piece_of(table, 0, points, mach)
    slope = (table[1, i + 1] - table[1, i]) / (table[0, i + 1] - table[0, i])
    return table[1, i] + slope * (mach - table[0, i]), slope


@inner
def upper_air(factor: float, altitude_m: float) -> tuple[float, float]:
    """The density's factor, and the slope of its logarithm."""
    bottom_m, top_m = UPPER_AIR_FADE_M
    s = min(max((altitude_m - bottom_m) / (top_m - bottom_m), 0.0), 1.0)
    value = 1 + (factor - 1) * s * s * (3 - 2 * s)
    return value, (factor - 1) * 6 * s * (1 - s) / (top_m - bottom_m) / value


@inner
def _aim(mode: int, normal: Vec, control: Vec, up: Vec, wind: Vec) -> Vec:
    """The thrust direction before it is normalised."""
    if mode == LOCAL:
        track = cross(normal, up)
        along = times(1 / norm(track), track)
        return plus(plus(times(control[0], up), control[1], along), control[2], cross(up, along))
    if mode == AIRFLOW:
        return plus(plus(wind, control[0], cross(wind, normal)), control[1], across(normal, wind))
    return control if mode == INERTIAL else up


@inner
def _aim_by_up(mode: int, normal: Vec, control: Vec, up: Vec, change: Vec) -> Vec:
    if mode != LOCAL:
        return change if mode == VERTICAL else _ZERO
    track = cross(normal, up)
    along = times(1 / norm(track), track)
    turned = times(1 / norm(track), across(cross(normal, change), along))
    sideways = plus(cross(change, along), 1.0, cross(up, turned))
    return plus(plus(times(control[0], change), control[1], turned), control[2], sideways)


@inner
def _aim_by_wind(normal: Vec, control: Vec, wind: Vec, change: Vec) -> Vec:
    sideways = plus(times(dot(normal, change), wind), dot(normal, wind), change)
    return plus(plus(change, control[0], cross(change, normal)), -control[1], sideways)


@inner
def _store(jacobian: Floats, row: int, value: Vec) -> None:
    jacobian[row, 0], jacobian[row, 1], jacobian[row, 2] = value


@inner
def gravity(mu: float, radius_m: float, j2: float, r: Vec) -> Vec:
    square = dot(r, r)
    central, oblate = -mu / (square * math.sqrt(square)), 1.5 * j2 * radius_m * radius_m / square
    level = central * (1 + oblate * (1 - 5 * r[2] * r[2] / square))
    return level * r[0], level * r[1], (level + 2 * central * oblate) * r[2]


@inner
def acceleration(world: World, load: Load, r: Vec, v: Vec, jacobian: Floats) -> tuple[Vec, Vec]:
    """Gravity, thrust and drag together, and the thrust direction. Fills `jacobian` unless it is empty."""
    radius = norm(r)
    up = times(1 / radius, r)
    altitude = max(radius - world.radius_m, load.air_floor_m)
    through_air = airflow(world.rotation_rad_s, r, v)
    airspeed = max(norm(through_air), _CALM_M_S)
    wind = times(1 / airspeed, through_air) if airspeed > _CALM_M_S else up

    log_density, thinning = air_at(world.air, LOG_DENSITY, altitude)
    sound, sound_slope = air_at(world.air, SOUND_SPEED, altitude)
    upper, upper_slope = upper_air(world.upper_density, altitude)
    area, area_slope = _drag_area(world.drag_area, airspeed / sound)
    braking = 0.5 * world.drag_factor * upper * math.exp(log_density) * airspeed / load.mass_kg
    drag = times(-braking * area, through_air)

    push = push_slope = 0.0
    direction, length = _ZERO, 1.0
    if load.mode >= VERTICAL:
        log_pressure, pressure_slope = air_at(world.air, LOG_PRESSURE, altitude)
        back_pressure = load.nozzle_area_m2 * math.exp(log_pressure)
        if load.vacuum_thrust_N > back_pressure:
            push = (load.vacuum_thrust_N - back_pressure) / load.mass_kg
            push_slope = -back_pressure * pressure_slope / load.mass_kg
        aim = _aim(load.mode, world.normal, load.control, up, wind)
        length = norm(aim)
        direction = times(1 / length, aim)
    felt = plus(drag, push, direction)
    total = plus(felt, 1.0, gravity(world.mu_m3_s2, world.radius_m, world.j2, r))
    if airspeed < _AT_REST_M_S and load.mode >= VERTICAL:
        carried = times(-(world.rotation_rad_s**2), (r[0], r[1], 0.0))
        if dot(total, up) < dot(carried, up):  # the pad holds the vehicle until the thrust lifts it
            for row in range(len(jacobian)):
                _store(jacobian, row, _ZERO)
            return carried, direction
    if len(jacobian) == 0:
        return total, direction

    by_altitude = _ZERO
    if altitude > load.air_floor_m:
        braking_slope = area * (thinning + upper_slope) - area_slope * airspeed * sound_slope / sound**2
        by_altitude = plus(times(-braking * braking_slope, through_air), push_slope, direction)
    central = world.mu_m3_s2 / radius**3
    oblate = -1.5 * central * world.j2 * (world.radius_m / radius) ** 2
    turning = push / length
    for i in range(3):
        unit = axis(i)
        by_speed = times(-braking * area, unit)
        by_speed = plus(by_speed, -braking * (area + area_slope * airspeed / sound) * wind[i], wind)
        by_control = _ZERO
        if load.mode == AIRFLOW:
            swing = _aim_by_wind(world.normal, load.control, wind, times(1 / airspeed, across(unit, wind)))
            by_speed = plus(by_speed, turning, across(swing, direction))
            by_control = plus(_aim(AIRFLOW, world.normal, unit, up, wind), -1.0, wind)
        elif load.mode == LOCAL:
            by_control = _aim(LOCAL, world.normal, unit, up, wind)
        tilt = times(1 / radius, across(unit, up))
        swing = _aim_by_up(load.mode, world.normal, load.control, up, tilt)
        by_place = plus(times(up[i], by_altitude), turning, across(swing, direction))
        by_place = plus(by_place, -central, plus(unit, -3 * up[i], up))
        sine, polar = up[2], unit[2]
        by_place = plus(by_place, oblate * (1 - 5 * sine * sine), unit)
        by_place = plus(by_place, oblate * ((35 * sine * sine - 5) * up[i] - 10 * sine * polar), up)
        by_place = plus(by_place, oblate * (2 * polar - 10 * sine * up[i]), (0.0, 0.0, 1.0))
        _store(jacobian, BY_POSITION + i, by_place)
        _store(jacobian, BY_VELOCITY + i, by_speed)
        _store(jacobian, BY_CONTROL + i, times(turning, across(by_control, direction)))
    for i in range(3):  # the air turns with the Earth, so position changes the airflow too
        jacobian[BY_POSITION, i] -= world.rotation_rad_s * jacobian[BY_VELOCITY + 1, i]
        jacobian[BY_POSITION + 1, i] += world.rotation_rad_s * jacobian[BY_VELOCITY, i]
    _store(jacobian, BY_MASS, times(-1 / load.mass_kg, felt))
    _store(jacobian, BY_THRUST, times(1 / load.mass_kg if push > 0 else 0.0, direction))
    _store(jacobian, BY_THROTTLE, times(push, direction))
    return total, direction
