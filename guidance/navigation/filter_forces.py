"""The filter's model of what the vehicle feels and what an inertial unit makes of it, with the partial
derivatives by the filter's state."""

import math
from typing import NamedTuple

from guidance.dynamics.environment import World, altitude, gravity, upper_air_share
from guidance.dynamics.forces import forces
from guidance.dynamics.inputs import Inputs
from guidance.dynamics.vehicle import INERTIAL, NO_AIR_FLOOR_M
from guidance.jit import allocating, inner
from guidance.navigation.filter_layout import (
    DENSITY,
    DRAG,
    FIRST_STAGE,
    GUST,
    LOCAL_DENSITY,
    MISALIGNMENT,
    POSITION,
    UNIT_ALIGNMENT,
    UNIT_BIAS,
    UNIT_DRIFT,
    UNIT_SCALE,
    UPPER_DENSITY,
    VELOCITY,
    WIND,
    WIND_LEVELS,
    FilterModel,
    Interval,
)
from guidance.navigation.filter_motors import thrust_and_mass
from guidance.numerics.vectors import Vec, across, axis, cross, dot, norm, plus, times
from interfaces.fields import Floats

# Rows of the partial derivatives: three of the sensed acceleration, and then these.
OF_MASS, OF_THRUST, PARTIALS = 3, 4, 5


class Sensed(NamedTuple):
    specific_force: Vec
    """All the acceleration that is not gravity's."""
    misread: Vec
    """What the inertial unit adds to it."""
    mass_kg: float
    thrust_m_s2: float
    drag_m_s2: float
    altitude_m: float
    climb_m_s: float
    airspeed_m_s: float


@inner
def vector_at(values: Floats, first: int) -> Vec:
    return values[first], values[first + 1], values[first + 2]


@inner
def _store(partials: Floats, state: int, value: Vec) -> None:
    partials[0, state], partials[1, state], partials[2, state] = value


@inner
def _level_weight(model: FilterModel, level: int, altitude_m: float) -> float:
    """Straight lines join the wind's levels."""
    return max(1 - abs(altitude_m / model.level_spacing_m - (level + 1)), 0.0)


@inner
def _misread(mean: Floats, specific_force: Vec, time_s: float, partials: Floats) -> Vec:
    """bias + scale × felt + (alignment + drift × time) ⨯ felt"""
    misread = (0.0, 0.0, 0.0)
    for x in range(len(specific_force)):
        along, turned = axis(x), cross(axis(x), specific_force)
        _store(partials, UNIT_BIAS + x, along)
        _store(partials, UNIT_SCALE + x, times(specific_force[x], along))
        _store(partials, UNIT_ALIGNMENT + x, turned)
        _store(partials, UNIT_DRIFT + x, times(time_s, turned))
        misread = plus(misread, mean[UNIT_BIAS + x] + mean[UNIT_SCALE + x] * specific_force[x], along)
        misread = plus(misread, mean[UNIT_ALIGNMENT + x] + mean[UNIT_DRIFT + x] * time_s, turned)
    return misread


@allocating
def sense(
    world: World,
    model: FilterModel,
    interval: Interval,
    mean: Floats,
    from_s: float,
    ahead_s: float,
    r: Vec,
    v: Vec,
    partials: Floats,
) -> Sensed:
    """At the true position and velocity `r` and `v`, `ahead_s` after the mean's instant, which is `from_s`
    into the interval. `world` is the nominal one. Fills `partials`, which must come zeroed at first."""
    thrust_N, nozzle_m2, mass_kg = thrust_and_mass(
        model, interval, mean, from_s, ahead_s, partials[OF_THRUST], partials[OF_MASS]
    )
    attitude = plus(interval.attitude, from_s + ahead_s, interval.turn_per_s)
    attitude = times(1 / max(norm(attitude), 1e-9), attitude)
    side = across(interval.side, attitude)
    tilts = (side, cross(attitude, side))
    aim = plus(plus(attitude, mean[MISALIGNMENT], tilts[0]), mean[MISALIGNMENT + 1], tilts[1])

    altitude_m, up = altitude(world, r)
    east = times(1 / max(math.hypot(up[0], up[1]), 1e-9), (-up[1], up[0], 0.0))
    compass = (east, cross(up, east))
    in_the_wind = v
    for k in range(len(compass)):
        wind_m_s = mean[GUST + k]
        for level in range(WIND_LEVELS):
            wind_m_s += _level_weight(model, level, altitude_m) * mean[WIND + 2 * level + k]
        in_the_wind = plus(in_the_wind, -wind_m_s, compass[k])

    at = forces(world, Inputs(INERTIAL, thrust_N, nozzle_m2, mass_kg, NO_AIR_FLOOR_M, aim), r, in_the_wind)
    drag, thrust, upper_share = at.drag, at.thrust, upper_air_share(altitude_m)[0]
    upper = 1 + (mean[UPPER_DENSITY] - 1) * upper_share
    factor = mean[DRAG] * mean[DENSITY] * mean[LOCAL_DENSITY] * upper
    braking = times(-factor * drag.braking_per_s, drag.air_velocity)
    specific_force = plus(braking, thrust.push_m_s2, thrust.direction)
    push_m_s2, by_mass = thrust.push_m_s2, times(-1 / mass_kg, specific_force)
    by_thrust = times((push_m_s2 > 0) / mass_kg, thrust.direction)
    if at.on_pad:  # which takes up whatever the motors give
        specific_force, push_m_s2 = plus(at.total, -1.0, gravity(world, r)), 0.0
        by_mass = by_thrust = (0.0, 0.0, 0.0)

    by_altitude = times(thrust.push_by_altitude, thrust.direction)
    by_altitude = plus(by_altitude, -factor * drag.braking_by_altitude, drag.air_velocity)
    by_airspeed = times(-factor * drag.braking_by_airspeed, drag.air_velocity)
    for x in range(len(up)):
        _store(partials, POSITION + x, times(up[x], by_altitude))
        _store(
            partials,
            VELOCITY + x,
            plus(times(drag.airflow[x], by_airspeed), -factor * drag.braking_per_s, axis(x)),
        )
    for state in range(DRAG, LOCAL_DENSITY + 1):
        share = upper_share / upper if state == UPPER_DENSITY else 1 / mean[state]
        _store(partials, state, times(share, braking))
    for k in range(len(compass)):
        by_wind = plus(
            times(factor * drag.braking_per_s, compass[k]), -dot(drag.airflow, compass[k]), by_airspeed
        )
        _store(partials, GUST + k, by_wind)
        _store(partials, MISALIGNMENT + k, times(push_m_s2, across(tilts[k], thrust.direction)))
        for level in range(WIND_LEVELS):
            _store(partials, WIND + 2 * level + k, times(_level_weight(model, level, altitude_m), by_wind))
    for state in range(FIRST_STAGE, len(mean)):
        _store(
            partials,
            state,
            plus(times(partials[OF_MASS, state], by_mass), partials[OF_THRUST, state], by_thrust),
        )
    misread = _misread(mean, specific_force, interval.start_s + from_s + ahead_s, partials)
    return Sensed(
        specific_force, misread, mass_kg, push_m_s2, norm(braking), altitude_m, dot(v, up), drag.airspeed_m_s
    )
