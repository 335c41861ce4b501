"""The equations of motion, and their analytic Jacobian."""

import math
from typing import NamedTuple

from guidance.kernels.air import air_at, density_at, look_up, wind_at
from guidance.kernels.body import altitude, gravity, gravity_change, over_ground, vertical_change
from guidance.kernels.pointing import aim, aim_by_airflow, aim_by_control, aim_by_vertical
from guidance.kernels.records import COAST, LOG_PRESSURE, SOUND_SPEED, Load, World
from guidance.kernels.vectors import ZERO, Vec, across, axis, dot, norm, plus, times
from guidance.toolchain.decorators import inner
from interfaces.fields import Floats

# Rows of the Jacobian: the acceleration's change with each input of a node but the time, in their order.
BY_POSITION, BY_VELOCITY, BY_MASS, BY_THRUST, BY_CONTROL = 0, 3, 6, 7, 8
PUSH = 11  # the thrust's own acceleration, which is what a slack in the cone takes away
JACOBIAN_ROWS = 12

_CALM_M_S = 1e-3
_AT_REST_M_S = 1.0
_WEIGHTLESS = 0.9  # of gravity, spent on going round with the body


class Drag(NamedTuple):
    """The drag's acceleration is -braking × air_velocity."""

    density_kg_m3: float
    air_velocity: Vec
    airspeed_m_s: float
    airflow: Vec
    """The unit air-relative velocity; the vertical in calm air."""
    wind_shear: Vec
    braking_per_s: float
    braking_by_altitude: float
    braking_by_airspeed: float


class Thrust(NamedTuple):
    """The thrust's acceleration is push × direction."""

    push_m_s2: float
    push_by_altitude: float
    direction: Vec
    aim_length: float


class Forces(NamedTuple):
    altitude_m: float
    up: Vec
    drag: Drag
    thrust: Thrust
    felt: Vec
    """Thrust and drag over mass."""
    total: Vec
    """With gravity."""
    on_pad: bool


@inner
def _drag(world: World, load: Load, air_altitude_m: float, up: Vec, ground_velocity: Vec) -> Drag:
    """D = ½ ρ v² C_D S, against the air-relative velocity."""
    wind, wind_shear = wind_at(world, air_altitude_m, up)
    air_velocity = plus(ground_velocity, -1.0, wind)
    airspeed = max(norm(air_velocity), _CALM_M_S)
    airflow = times(1 / airspeed, air_velocity) if airspeed > _CALM_M_S else up
    density, thinning = density_at(world, air_altitude_m)
    sound, sound_slope = air_at(world.air, SOUND_SPEED, air_altitude_m)
    mach = airspeed / sound
    area, area_slope = look_up(world.drag_area[0], world.drag_area[1], mach)
    scale = 0.5 * world.drag * density / load.mass_kg
    by_altitude = scale * airspeed * (area * thinning - area_slope * mach * sound_slope / sound)
    by_airspeed = scale * (area + area_slope * mach)
    braking = scale * airspeed * area
    return Drag(density, air_velocity, airspeed, airflow, wind_shear, braking, by_altitude, by_airspeed)


@inner
def _thrust(world: World, load: Load, air_altitude_m: float, up: Vec, airflow: Vec) -> Thrust:
    """T = T_vac - p A_e, where the steering points it."""
    if load.mode == COAST:
        return Thrust(0.0, 0.0, ZERO, 1.0)
    log_pressure, pressure_slope = air_at(world.air, LOG_PRESSURE, air_altitude_m)
    back_pressure_N = load.nozzle_area_m2 * math.exp(log_pressure)
    push = push_slope = 0.0
    if load.vacuum_thrust_N > back_pressure_N:
        push = (load.vacuum_thrust_N - back_pressure_N) / load.mass_kg
        push_slope = -back_pressure_N * pressure_slope / load.mass_kg
    aimed = aim(load.mode, world.normal, load.control, up, airflow)
    length = norm(aimed)
    return Thrust(push, push_slope, times(1 / length, aimed), length)


@inner
def forces(world: World, load: Load, r: Vec, v: Vec) -> Forces:
    """The acceleration of a point mass: gravity, thrust and drag."""
    altitude_m, up = altitude(world, r)
    air_altitude_m, ground_velocity = max(altitude_m, load.air_floor_m), over_ground(world, r, v)
    drag = _drag(world, load, air_altitude_m, up, ground_velocity)
    thrust = _thrust(world, load, air_altitude_m, up, drag.airflow)
    felt = plus(times(thrust.push_m_s2, thrust.direction), -drag.braking_per_s, drag.air_velocity)
    pull = gravity(world, r)
    total, on_pad = plus(felt, 1.0, pull), False
    if load.mode != COAST and dot(ground_velocity, ground_velocity) < _AT_REST_M_S**2:
        # The pad holds the vehicle until the thrust lifts it. A stationary orbit is at rest, but no pad.
        carried = times(-(world.rotation_rad_s**2), (r[0], r[1], 0.0))
        on_pad = dot(total, up) < dot(carried, up) and dot(carried, up) > _WEIGHTLESS * dot(pull, up)
        total = carried if on_pad else total
    return Forces(altitude_m, up, drag, thrust, felt, total, on_pad)


@inner
def _turned(thrust: Thrust, aim_change: Vec) -> Vec:
    """The change in acceleration when the aim moves."""
    return times(thrust.push_m_s2 / thrust.aim_length, across(aim_change, thrust.direction))


@inner
def _by_air_velocity(world: World, load: Load, at: Forces, change: Vec) -> Vec:
    drag = at.drag
    faster = dot(change, drag.airflow)
    braked = plus(times(-drag.braking_per_s, change), -drag.braking_by_airspeed * faster, drag.air_velocity)
    swing = times(1 / drag.airspeed_m_s, across(change, drag.airflow))
    aim_change = aim_by_airflow(load.mode, world.normal, load.control, drag.airflow, swing)
    return plus(braked, 1.0, _turned(at.thrust, aim_change))


@inner
def _by_position(world: World, load: Load, r: Vec, at: Forces, step: Vec) -> Vec:
    """Through gravity, the vertical, the air's altitude, and the air's own motion."""
    tilt = vertical_change(world, at.altitude_m, at.up, step)
    aim_change = aim_by_vertical(load.mode, world.normal, load.control, at.up, tilt)
    change = plus(gravity_change(world, r, step), 1.0, _turned(at.thrust, aim_change))
    rise = dot(step, at.up) if at.altitude_m > load.air_floor_m else 0.0
    change = plus(change, -rise * at.drag.braking_by_altitude, at.drag.air_velocity)
    change = plus(change, rise * at.thrust.push_by_altitude, at.thrust.direction)
    air_change = plus(over_ground(world, step, ZERO), -rise, at.drag.wind_shear)
    return plus(change, 1.0, _by_air_velocity(world, load, at, air_change))


@inner
def _store(jacobian: Floats, row: int, at: Forces, value: Vec) -> None:
    jacobian[row, 0], jacobian[row, 1], jacobian[row, 2] = ZERO if at.on_pad else value


@inner
def fill_jacobian(world: World, load: Load, r: Vec, at: Forces, jacobian: Floats) -> None:
    """[row, 3]: the derivatives of `at.total`."""
    thrust = at.thrust
    for i in range(jacobian.shape[1]):
        step = axis(i)
        aim_change = aim_by_control(load.mode, world.normal, step, at.up, at.drag.airflow)
        _store(jacobian, BY_POSITION + i, at, _by_position(world, load, r, at, step))
        _store(jacobian, BY_VELOCITY + i, at, _by_air_velocity(world, load, at, step))
        _store(jacobian, BY_CONTROL + i, at, _turned(thrust, aim_change))
    _store(jacobian, BY_MASS, at, times(-1 / load.mass_kg, at.felt))
    _store(jacobian, BY_THRUST, at, times((thrust.push_m_s2 > 0) / load.mass_kg, thrust.direction))
    _store(jacobian, PUSH, at, times(thrust.push_m_s2, thrust.direction))
