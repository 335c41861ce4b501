"""The equations of motion of a point mass (the paper's eqs. 2 to 7), and their analytic Jacobian.

    dv/dt = g(r) + (T_vac - p A_e) / m · û - ½ ρ C_D S |v_rel| v_rel / m

Here û is the thrust direction, and v_rel is the velocity through the air, which turns with the body and has a
wind. Every integrator in guidance, and the filter, calls `forces`.
"""

import math
from typing import NamedTuple

import numpy as np

from guidance.dynamics.environment import (
    LOG_PRESSURE,
    SOUND_SPEED,
    World,
    air_at,
    altitude,
    density_at,
    gravity,
    gravity_change,
    look_up,
    over_ground,
    vertical_change,
    wind_at,
)
from guidance.dynamics.inputs import Inputs, inputs_of
from guidance.dynamics.steering import aim, aim_by_airflow, aim_by_control, aim_by_vertical
from guidance.dynamics.vehicle import COAST, NO_AIR_FLOOR_M
from guidance.jit import Floats2, Floats3, inner, kernel
from guidance.numerics.vectors import ZERO, Vec, across, axis, dot, norm, plus, split, times

# Each row of the Jacobian is the acceleration's derivative with respect to one input of a node.
BY_POSITION, BY_VELOCITY, BY_MASS, BY_THRUST, BY_CONTROL = 0, 3, 6, 7, 8
PUSH = 11  # This last row is the thrust's acceleration, which a slack in the thrust cone takes away.
JACOBIAN_ROWS = 12

_CALM_M_S = 1e-3
_AT_REST_M_S = 1.0
_WEIGHTLESS = 0.9  # A vehicle at rest is in orbit if turning with the body takes this share of its gravity.


class Drag(NamedTuple):
    """The drag's acceleration is -braking × air_velocity."""

    density_kg_m3: float
    air_velocity: Vec
    airspeed_m_s: float
    airflow: Vec
    """The unit air-relative velocity, or the vertical in calm air."""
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
    specific_force: Vec
    """Thrust and drag divided by the mass."""
    total: Vec
    """The whole acceleration, with gravity."""
    on_pad: bool


@inner
def _drag(world: World, inputs: Inputs, air_altitude_m: float, up: Vec, ground_velocity: Vec) -> Drag:
    """Return the drag, ½ ρ v² C_D S against the air-relative velocity (eq. 2)."""
    wind, wind_shear = wind_at(world, air_altitude_m, up)
    air_velocity = plus(ground_velocity, -1.0, wind)
    airspeed = max(norm(air_velocity), _CALM_M_S)
    airflow = times(1 / airspeed, air_velocity) if airspeed > _CALM_M_S else up
    density, log_slope = density_at(world, air_altitude_m)
    sound, sound_slope = air_at(world.air, SOUND_SPEED, air_altitude_m)
    mach = airspeed / sound
    area, area_slope = look_up(world.drag_area[0], world.drag_area[1], mach)
    scale = 0.5 * world.drag * density / inputs.mass_kg
    by_altitude = scale * airspeed * (area * log_slope - area_slope * mach * sound_slope / sound)
    by_airspeed = scale * (area + area_slope * mach)
    braking = scale * airspeed * area
    return Drag(density, air_velocity, airspeed, airflow, wind_shear, braking, by_altitude, by_airspeed)


@inner
def _thrust(world: World, inputs: Inputs, air_altitude_m: float, up: Vec, airflow: Vec) -> Thrust:
    """Return the thrust, T_vac - p A_e in the direction that the steering gives (eq. 4)."""
    if inputs.mode == COAST:
        return Thrust(0.0, 0.0, ZERO, 1.0)
    log_pressure, pressure_slope = air_at(world.air, LOG_PRESSURE, air_altitude_m)
    back_pressure_N = inputs.nozzle_area_m2 * math.exp(log_pressure)
    push = push_slope = 0.0
    if inputs.vacuum_thrust_N > back_pressure_N:
        push = (inputs.vacuum_thrust_N - back_pressure_N) / inputs.mass_kg
        push_slope = -back_pressure_N * pressure_slope / inputs.mass_kg
    aimed = aim(inputs.mode, world.normal, inputs.control, up, airflow)
    length = norm(aimed)
    return Thrust(push, push_slope, times(1 / length, aimed), length)


@inner
def forces(world: World, inputs: Inputs, r: Vec, v: Vec) -> Forces:
    """Return the acceleration from gravity, thrust and drag (eq. 7), with its parts."""
    altitude_m, up = altitude(world, r)
    air_altitude_m, ground_velocity = max(altitude_m, inputs.air_floor_m), over_ground(world, r, v)
    drag = _drag(world, inputs, air_altitude_m, up, ground_velocity)
    thrust = _thrust(world, inputs, air_altitude_m, up, drag.airflow)
    specific_force = plus(times(thrust.push_m_s2, thrust.direction), -drag.braking_per_s, drag.air_velocity)
    pull = gravity(world, r)
    total, on_pad = plus(specific_force, 1.0, pull), False
    if inputs.mode != COAST and dot(ground_velocity, ground_velocity) < _AT_REST_M_S**2:
        # The pad holds the vehicle until the thrust lifts it. A stationary orbit is at rest, but no pad.
        carried = times(-(world.rotation_rad_s**2), (r[0], r[1], 0.0))
        on_pad = dot(total, up) < dot(carried, up) and dot(carried, up) > _WEIGHTLESS * dot(pull, up)
        total = carried if on_pad else total
    return Forces(altitude_m, up, drag, thrust, specific_force, total, on_pad)


@inner
def _by_aim(thrust: Thrust, aim_change: Vec) -> Vec:
    """Return the change in acceleration when the aim moves."""
    return times(thrust.push_m_s2 / thrust.aim_length, across(aim_change, thrust.direction))


@inner
def _by_air_velocity(world: World, inputs: Inputs, at: Forces, change: Vec) -> Vec:
    drag = at.drag
    faster = dot(change, drag.airflow)
    braked = plus(times(-drag.braking_per_s, change), -drag.braking_by_airspeed * faster, drag.air_velocity)
    swing = times(1 / drag.airspeed_m_s, across(change, drag.airflow))
    aim_change = aim_by_airflow(inputs.mode, world.normal, inputs.control, drag.airflow, swing)
    return plus(braked, 1.0, _by_aim(at.thrust, aim_change))


@inner
def _by_position(world: World, inputs: Inputs, r: Vec, at: Forces, step: Vec) -> Vec:
    """A step in position changes gravity, the vertical, the air's state and the air's motion."""
    tilt = vertical_change(world, at.altitude_m, at.up, step)
    aim_change = aim_by_vertical(inputs.mode, world.normal, inputs.control, at.up, tilt)
    change = plus(gravity_change(world, r, step), 1.0, _by_aim(at.thrust, aim_change))
    rise = dot(step, at.up) if at.altitude_m > inputs.air_floor_m else 0.0
    change = plus(change, -rise * at.drag.braking_by_altitude, at.drag.air_velocity)
    change = plus(change, rise * at.thrust.push_by_altitude, at.thrust.direction)
    air_change = plus(over_ground(world, step, ZERO), -rise, at.drag.wind_shear)
    return plus(change, 1.0, _by_air_velocity(world, inputs, at, air_change))


@inner
def _store(jacobian: Floats2, row: int, at: Forces, value: Vec) -> None:
    jacobian[row, 0], jacobian[row, 1], jacobian[row, 2] = ZERO if at.on_pad else value


@inner
def fill_jacobian(world: World, inputs: Inputs, r: Vec, at: Forces, jacobian: Floats2) -> None:
    """Fill in the derivatives of `at.total`, as [row, 3]."""
    thrust = at.thrust
    for i in range(jacobian.shape[1]):
        step = axis(i)
        aim_change = aim_by_control(inputs.mode, world.normal, step, at.up, at.drag.airflow)
        _store(jacobian, BY_POSITION + i, at, _by_position(world, inputs, r, at, step))
        _store(jacobian, BY_VELOCITY + i, at, _by_air_velocity(world, inputs, at, step))
        _store(jacobian, BY_CONTROL + i, at, _by_aim(thrust, aim_change))
    _store(jacobian, BY_MASS, at, times(-1 / inputs.mass_kg, at.specific_force))
    _store(jacobian, BY_THRUST, at, times((thrust.push_m_s2 > 0) / inputs.mass_kg, thrust.direction))
    _store(jacobian, PUSH, at, times(thrust.push_m_s2, thrust.direction))


@kernel
def linearise(world: World, nodes: Floats2) -> tuple[Floats2, Floats3]:
    """Return the accelerations [node, 3] and their Jacobians [node, row, 3] (eqs. 41 to 43)."""
    accelerations, jacobians = np.empty((len(nodes), 3)), np.empty((len(nodes), JACOBIAN_ROWS, 3))
    for i in range(len(nodes)):
        r, v = split(nodes[i])
        inputs = inputs_of(nodes[i], NO_AIR_FLOOR_M)
        at = forces(world, inputs, r, v)
        fill_jacobian(world, inputs, r, at, jacobians[i])
        accelerations[i, 0], accelerations[i, 1], accelerations[i, 2] = at.total
    return accelerations, jacobians
