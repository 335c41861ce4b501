"""The equations of motion of a point mass (the paper's eqs. 2 to 7), and their analytic Jacobian.

    dv/dt = g(r) + (T_vac - p A_e) / m · û - ½ ρ S |v_rel| (C_D v_rel + C_N v_⊥) / m

Here û is the thrust's direction: the axis, tilted by any misalignment that guidance has estimated. v_rel is
the velocity through the air, which turns with the body and has a wind, and v_⊥ is its part across the axis.
The paper has no normal force, C_N. The Jacobian takes the misalignment to be a small angle.

Every integrator in guidance, and the filter, calls `forces`. Every derivative of a force is in this file.
"""

import math
from typing import NamedTuple

import numpy as np

from guidance.dynamics.aerodynamics import DRAG_AREA, MACH, NORMAL_AREA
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
from guidance.dynamics.vehicle import AIRFLOW, COAST, NO_AIR_FLOOR_M
from guidance.numerics.vectors import ZERO, Vec, across, axis, dot, norm, plus, split, times
from interfaces.jit import Floats2, Floats3, inner, kernel

# Each row of the Jacobian is the acceleration's derivative with respect to one input of a node.
BY_POSITION, BY_VELOCITY, BY_MASS, BY_THRUST, BY_CONTROL = 0, 3, 6, 7, 8
PUSH = 11  # This last row is the thrust's acceleration, which a slack in the thrust cone takes away.
JACOBIAN_ROWS = 12

_CALM_M_S = 1e-3
_AT_REST_M_S = 1.0
_WEIGHTLESS = 0.9  # A vehicle at rest is in orbit if turning with the body takes this share of its gravity.


class Air(NamedTuple):
    """The air around the vehicle, and the vehicle's motion through it."""

    density_kg_m3: float
    log_density_by_altitude: float
    velocity: Vec
    speed_m_s: float
    airflow: Vec
    """The unit air-relative velocity, or the vertical in calm air."""
    wind_shear: Vec
    mach: float
    mach_by_altitude: float


class Braking(NamedTuple):
    """The acceleration from one of the air's forces is -per_s × velocity."""

    per_s: float
    per_s_by_altitude: float
    per_s_by_airspeed: float
    velocity: Vec
    """The air-relative velocity for the drag, and its part across the axis for the normal force."""


class Thrust(NamedTuple):
    """The thrust's acceleration is push × direction."""

    push_m_s2: float
    push_by_altitude: float
    direction: Vec
    attitude: Vec
    aim_length: float


class Forces(NamedTuple):
    altitude_m: float
    up: Vec
    air: Air
    drag: Braking
    normal: Braking
    thrust: Thrust
    specific_force: Vec
    """The thrust and the air's forces, divided by the mass."""
    total: Vec
    """The whole acceleration, with gravity."""
    on_pad: bool


@inner
def _air(world: World, air_altitude_m: float, up: Vec, ground_velocity: Vec) -> Air:
    wind, wind_shear = wind_at(world, air_altitude_m, up)
    velocity = plus(ground_velocity, -1.0, wind)
    speed = max(norm(velocity), _CALM_M_S)
    airflow = times(1 / speed, velocity) if speed > _CALM_M_S else up
    density, log_slope = density_at(world, air_altitude_m)
    sound, sound_slope = air_at(world.air, SOUND_SPEED, air_altitude_m)
    mach = speed / sound
    return Air(density, log_slope, velocity, speed, airflow, wind_shear, mach, -mach * sound_slope / sound)


@inner
def _braking(table: Floats2, row: int, factor_per_kg: float, air: Air, velocity: Vec) -> Braking:
    """Return ½ ρ C S |v_rel| / m, with C S from one row of a Mach table."""
    area, area_slope = look_up(table[MACH], table[row], air.mach)
    scale = 0.5 * factor_per_kg * air.density_kg_m3
    area_by_altitude = area * air.log_density_by_altitude + area_slope * air.mach_by_altitude
    per_area = scale * air.speed_m_s
    return Braking(
        per_area * area, per_area * area_by_altitude, scale * (area + area_slope * air.mach), velocity
    )


@inner
def _drag(world: World, inputs: Inputs, air: Air) -> Braking:
    """Return the drag, which is against the air-relative velocity (eq. 2)."""
    factor = world.drag * inputs.air_factors[0]
    return _braking(world.areas[inputs.area_table], DRAG_AREA, factor / inputs.mass_kg, air, air.velocity)


@inner
def _normal_force(world: World, inputs: Inputs, air: Air, attitude: Vec) -> Braking:
    """Return the normal force. A coast has no attitude, so it is taken to point along the airflow."""
    table, factor = world.areas[inputs.area_table], world.normal_force * inputs.air_factors[1]
    if len(table) <= NORMAL_AREA or inputs.mode == COAST:
        return Braking(0.0, 0.0, 0.0, ZERO)
    return _braking(table, NORMAL_AREA, factor / inputs.mass_kg, air, across(air.velocity, attitude))


@inner
def acceleration_of(braking: Braking) -> Vec:
    return times(-braking.per_s, braking.velocity)


@inner
def _thrust(world: World, inputs: Inputs, air_altitude_m: float, up: Vec, airflow: Vec) -> Thrust:
    """Return the thrust, T_vac - p A_e in the direction that the steering gives (eq. 4)."""
    if inputs.mode == COAST:
        return Thrust(0.0, 0.0, ZERO, ZERO, 1.0)
    log_pressure, pressure_slope = air_at(world.air, LOG_PRESSURE, air_altitude_m)
    back_pressure_N = inputs.nozzle_area_m2 * math.exp(log_pressure)
    push = push_slope = 0.0
    if inputs.vacuum_thrust_N > back_pressure_N:
        push = (inputs.vacuum_thrust_N - back_pressure_N) / inputs.mass_kg
        push_slope = -back_pressure_N * pressure_slope / inputs.mass_kg
    aimed = aim(inputs.mode, world.normal, inputs.control, up, airflow)
    length = norm(aimed)
    attitude = direction = times(1 / length, aimed)
    pitch, yaw = world.misalignments[inputs.area_table, 0], world.misalignments[inputs.area_table, 1]
    if pitch != 0 or yaw != 0:  # The thrust is off the axis as an angle of attack is off the airflow.
        tilted = aim(AIRFLOW, world.normal, (pitch, yaw, 0.0), up, attitude)
        direction = times(1 / norm(tilted), tilted)
    return Thrust(push, push_slope, direction, attitude, length)


@inner
def forces(world: World, inputs: Inputs, r: Vec, v: Vec) -> Forces:
    """Return the acceleration from gravity, thrust and the air (eq. 7), with its parts."""
    altitude_m, up = altitude(world, r)
    air_altitude_m, ground_velocity = max(altitude_m, inputs.air_floor_m), over_ground(world, r, v)
    air = _air(world, air_altitude_m, up, ground_velocity)
    thrust = _thrust(world, inputs, air_altitude_m, up, air.airflow)
    drag, normal = _drag(world, inputs, air), _normal_force(world, inputs, air, thrust.attitude)
    from_air = plus(acceleration_of(drag), 1.0, acceleration_of(normal))
    specific_force = plus(from_air, thrust.push_m_s2, thrust.direction)
    pull = gravity(world, r)
    total, on_pad = plus(specific_force, 1.0, pull), False
    if inputs.mode != COAST and dot(ground_velocity, ground_velocity) < _AT_REST_M_S**2:
        # The pad holds the vehicle until the thrust lifts it. A stationary orbit is at rest, but no pad.
        carried = times(-(world.rotation_rad_s**2), (r[0], r[1], 0.0))
        on_pad = dot(total, up) < dot(carried, up) and dot(carried, up) > _WEIGHTLESS * dot(pull, up)
        total = carried if on_pad else total
    return Forces(altitude_m, up, air, drag, normal, thrust, specific_force, total, on_pad)


@inner
def by_turn(at: Forces, change: Vec) -> Vec:
    """Return the change in acceleration when a small vector is added to the unit direction."""
    direction, velocity = at.thrust.direction, at.air.velocity
    turn = across(change, direction)
    if at.normal.per_s == 0:
        return times(at.thrust.push_m_s2, turn)
    sideways = at.thrust.push_m_s2 + at.normal.per_s * dot(direction, velocity)
    return plus(times(sideways, turn), at.normal.per_s * dot(turn, velocity), direction)


@inner
def by_air_velocity(at: Forces, change: Vec) -> Vec:
    """Return the change in acceleration when the air-relative velocity changes, and the attitude stays."""
    drag, normal, faster = at.drag, at.normal, dot(change, at.air.airflow)
    braked = plus(times(-drag.per_s, change), -drag.per_s_by_airspeed * faster, drag.velocity)
    if normal.per_s == 0:
        return braked
    braked = plus(braked, -normal.per_s, across(change, at.thrust.direction))
    return plus(braked, -normal.per_s_by_airspeed * faster, normal.velocity)


@inner
def by_altitude(at: Forces) -> Vec:
    """Return the change in acceleration for each metre of climb, from the density and the pressure."""
    change = times(at.thrust.push_by_altitude, at.thrust.direction)
    change = plus(change, -at.drag.per_s_by_altitude, at.drag.velocity)
    return plus(change, -at.normal.per_s_by_altitude, at.normal.velocity)


@inner
def by_mass(inputs: Inputs, at: Forces) -> Vec:
    return times(-1 / inputs.mass_kg, at.specific_force)


@inner
def by_thrust(inputs: Inputs, at: Forces) -> Vec:
    return times((at.thrust.push_m_s2 > 0) / inputs.mass_kg, at.thrust.direction)


@inner
def _by_aim(at: Forces, aim_change: Vec) -> Vec:
    return by_turn(at, times(1 / at.thrust.aim_length, aim_change))


@inner
def _by_velocity(world: World, inputs: Inputs, at: Forces, change: Vec) -> Vec:
    """A change in the air-relative velocity also turns a vehicle that steers by the airflow."""
    swing = times(1 / at.air.speed_m_s, across(change, at.air.airflow))
    aim_change = aim_by_airflow(inputs.mode, world.normal, inputs.control, at.air.airflow, swing)
    return plus(by_air_velocity(at, change), 1.0, _by_aim(at, aim_change))


@inner
def _by_position(world: World, inputs: Inputs, r: Vec, at: Forces, step: Vec) -> Vec:
    """A step in position changes gravity, the vertical, the air's state and the air's motion."""
    tilt = vertical_change(world, at.altitude_m, at.up, step)
    aim_change = aim_by_vertical(inputs.mode, world.normal, inputs.control, at.up, tilt)
    change = plus(gravity_change(world, r, step), 1.0, _by_aim(at, aim_change))
    rise = dot(step, at.up) if at.altitude_m > inputs.air_floor_m else 0.0
    air_change = plus(over_ground(world, step, ZERO), -rise, at.air.wind_shear)
    return plus(plus(change, rise, by_altitude(at)), 1.0, _by_velocity(world, inputs, at, air_change))


@inner
def _store(jacobian: Floats2, row: int, at: Forces, value: Vec) -> None:
    jacobian[row, 0], jacobian[row, 1], jacobian[row, 2] = ZERO if at.on_pad else value


@inner
def fill_jacobian(world: World, inputs: Inputs, r: Vec, at: Forces, jacobian: Floats2) -> None:
    """Fill in the derivatives of `at.total`, as [row, 3]."""
    for i in range(jacobian.shape[1]):
        step = axis(i)
        aim_change = aim_by_control(inputs.mode, world.normal, step, at.up, at.air.airflow)
        _store(jacobian, BY_POSITION + i, at, _by_position(world, inputs, r, at, step))
        _store(jacobian, BY_VELOCITY + i, at, _by_velocity(world, inputs, at, step))
        _store(jacobian, BY_CONTROL + i, at, _by_aim(at, aim_change))
    _store(jacobian, BY_MASS, at, by_mass(inputs, at))
    _store(jacobian, BY_THRUST, at, by_thrust(inputs, at))
    _store(jacobian, PUSH, at, times(at.thrust.push_m_s2, at.thrust.direction))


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
