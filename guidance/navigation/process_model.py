"""The EKF's process model: thrust, mass, specific force and the IMU's error, with their Jacobian.

The forces and their derivatives come from `guidance.dynamics.forces`. This module chains them to the states.
"""

import math
from typing import NamedTuple

from guidance.dynamics.environment import World, altitude, gravity, upper_air_share
from guidance.dynamics.forces import (
    Forces,
    acceleration_of,
    by_air_velocity,
    by_altitude,
    by_mass,
    by_thrust,
    by_turn,
    forces,
)
from guidance.dynamics.inputs import Inputs, motor_at
from guidance.dynamics.vehicle import INERTIAL, NO_AIR_FLOOR_M
from guidance.navigation import state_vector as sv
from guidance.navigation.intervals import (
    ABOARD,
    DUTY,
    LEVEL,
    LEVEL_PER_S,
    Interval,
    attitude_at,
    full_throttle_s,
    unit,
)
from guidance.navigation.state_vector import FilterModel
from guidance.numerics.vectors import Vec, across, axis, cross, dot, norm, plus, split, times
from interfaces.fields import Floats
from interfaces.jit import allocating, inner

# The Jacobian has a column for each state. Three rows are the sensed specific force's, and then come these.
# The IMU's error has three rows, which are filled in only for the IMU's own states.
MASS_ROW, THRUST_ROW, IMU_ERROR_ROW, JACOBIAN_ROWS = 3, 4, 5, 8


class ModelOutput(NamedTuple):
    specific_force: Vec
    imu_error: Vec
    """What the IMU adds to the specific force that it senses."""
    mass_kg: float
    thrust_m_s2: float
    drag_m_s2: float
    sideways_per_s: float
    """The acceleration that each m/s of crosswind gives."""
    along_noise_m_s2: float
    """The sigma of the air's force that the model lacks, on each axis."""
    across_noise_m_s2: float
    """A further sigma across the vehicle's axis, from the normal force."""
    altitude_m: float
    climb_m_s: float
    airspeed_m_s: float


class WanderTransition(NamedTuple):
    """The transition matrix of the thrust's wander, a critically damped second-order Gauss-Markov process.

    Each field is one row: the derivatives with respect to the wander and to its slope at the start.
    """

    wander: tuple[float, float]
    slope: tuple[float, float]
    integral: tuple[float, float]


@inner
def wander_transition(burn_s: float, correlation_s: float) -> WanderTransition:
    x = burn_s / correlation_s
    decay = math.exp(-x)
    return WanderTransition(
        (decay * (1 + x), decay * burn_s),
        (-decay * x / correlation_s, decay * (1 - x)),
        (correlation_s * (2 - decay * (2 + x)), correlation_s * correlation_s * (1 - decay * (1 + x))),
    )


@inner
def wander_dot(row: tuple[float, float], mean: Floats, block: int) -> float:
    """Apply one row of a `WanderTransition` to a stage's wander and slope."""
    return float(row[0] * mean[block + sv.WANDER] + row[1] * mean[block + sv.WANDER_SLOPE])


@inner
def true_motion(mean: Floats) -> tuple[Vec, Vec]:
    """Return the true position and velocity, which are the inertial solution less its error."""
    (r, v), (r_error, v_error) = split(mean), split(mean[sv.INS_ERROR :])
    return plus(r, -1.0, r_error), plus(v, -1.0, v_error)


@inner
def _thrust_and_mass(
    model: FilterModel, interval: Interval, mean: Floats, from_s: float, ahead_s: float, jacobian: Floats
) -> tuple[float, float, float]:
    """Return the vacuum thrust, the nozzle area and the mass, and fill in the thrust's and the mass's rows.

    A stage that the vehicle reports as burning gives thrust, even past its predicted burn-out.
    """
    thrust_N, nozzle_m2, mass_kg = 0.0, 0.0, interval.cargo_kg
    thrust_by, mass_by = jacobian[THRUST_ROW], jacobian[MASS_ROW]
    for stage in range(len(model.stages)):
        burn, sizes, block = interval.stages[stage], model.stages[stage], sv.stage_block(stage)
        if burn[ABOARD] == 0:
            continue
        rate, isp, loading = mean[block + sv.BURN_RATE], mean[block + sv.ISP], mean[block + sv.PROPELLANT]
        burn_s = full_throttle_s(interval, stage, from_s, ahead_s)
        rows = wander_transition(burn_s, sizes[sv.WANDER_S])
        wander = wander_dot(rows.wander, mean, block)
        effective_s = burn_s + wander_dot(rows.integral, mean, block)
        progress_s = mean[block + sv.PROGRESS] + rate * effective_s
        first, stop = model.curve_starts[stage], model.curve_starts[stage + 1]
        curve_N, slope_N_s, flow_kg_s, burnt_kg = motor_at(model.curves, first, stop, progress_s)
        level = burn[DUTY] * (burn[LEVEL] + burn[LEVEL_PER_S] * (from_s + ahead_s))
        factor = level * rate * (1 + wander) * isp * loading
        stage_N, left_kg = factor * curve_N, sizes[sv.PROPELLANT_KG] - burnt_kg
        thrust_N += stage_N
        nozzle_m2 += burn[DUTY] * sizes[sv.NOZZLE_M2]
        mass_kg += mean[block + sv.DRY] * sizes[sv.DRY_KG] + loading * left_kg

        thrust_by_progress, mass_by_progress = factor * slope_N_s, -loading * flow_kg_s
        thrust_by[block + sv.PROGRESS], mass_by[block + sv.PROGRESS] = thrust_by_progress, mass_by_progress
        thrust_by[block + sv.BURN_RATE] = stage_N / rate + thrust_by_progress * effective_s
        mass_by[block + sv.BURN_RATE] = mass_by_progress * effective_s
        thrust_by[block + sv.ISP], thrust_by[block + sv.PROPELLANT] = stage_N / isp, stage_N / loading
        mass_by[block + sv.PROPELLANT], mass_by[block + sv.DRY] = left_kg, sizes[sv.DRY_KG]
        for k in range(2):
            state, further_s = block + sv.WANDER + k, rate * rows.integral[k]
            thrust_by[state] = stage_N / (1 + wander) * rows.wander[k] + thrust_by_progress * further_s
            mass_by[state] = mass_by_progress * further_s
    return thrust_N, nozzle_m2, mass_kg


@inner
def _set_column(jacobian: Floats, state: int, derivative: Vec) -> None:
    jacobian[0, state], jacobian[1, state], jacobian[2, state] = derivative


@inner
def _platform_turn_rad(mean: Floats, time_s: float) -> Vec:
    """Return the small rotation from a true vector to the platform's reading: alignment + drift × time."""
    alignment, drift = split(mean[sv.IMU_ALIGNMENT :])
    return plus(alignment, time_s, drift)


@inner
def _imu_error(mean: Floats, at: Forces, specific_force: Vec, time_s: float, jacobian: Floats) -> Vec:
    """Return bias + scale × f + turn ⨯ f, and fill in the columns of the IMU's states.

    The true axis is the published one turned back. So the sensed thrust lies along the published attitude
    whatever the platform's turn is, and tells nothing about it.
    """
    error, of_error = cross(_platform_turn_rad(mean, time_s), specific_force), jacobian[IMU_ERROR_ROW:]
    for x in range(3):
        along = axis(x)
        misread = cross(along, specific_force)
        sensed = plus(misread, at.on_pad - 1.0, by_turn(at, cross(along, at.thrust.direction)))
        for rows, by_tilt in ((jacobian, sensed), (of_error, misread)):
            _set_column(rows, sv.IMU_BIAS + x, along)
            _set_column(rows, sv.IMU_SCALE + x, times(specific_force[x], along))
            _set_column(rows, sv.IMU_ALIGNMENT + x, by_tilt)
            _set_column(rows, sv.IMU_DRIFT + x, times(time_s, by_tilt))
        error = plus(error, mean[sv.IMU_BIAS + x] + mean[sv.IMU_SCALE + x] * specific_force[x], along)
    return error


@inner
def _fill_air_columns(
    at: Forces, mean: Floats, compass: tuple[Vec, Vec], log_density_by_upper: float, jacobian: Floats
) -> None:
    """Fill in the columns of the motion through the air, the air's factors and the wind."""
    for x in range(3):
        _set_column(jacobian, sv.POSITION + x, times(at.up[x], by_altitude(at)))
        _set_column(jacobian, sv.VELOCITY + x, by_air_velocity(at, axis(x)))
    drag, normal = acceleration_of(at.drag), acceleration_of(at.normal)
    both = plus(drag, 1.0, normal)
    _set_column(jacobian, sv.NORMAL_FORCE, times(1 / mean[sv.NORMAL_FORCE], normal))
    _set_column(jacobian, sv.DRAG, times(1 / mean[sv.DRAG], drag))
    _set_column(jacobian, sv.DENSITY, times(1 / mean[sv.DENSITY], both))
    _set_column(jacobian, sv.LOCAL_DENSITY, times(1 / mean[sv.LOCAL_DENSITY], both))
    _set_column(jacobian, sv.UPPER_DENSITY, times(log_density_by_upper, both))
    for k in range(2):
        by_wind = by_air_velocity(at, times(-1.0, compass[k]))
        _set_column(jacobian, sv.GUST + k, by_wind)
        for level in range(sv.WIND_LEVELS):
            weight = sv.level_weight(at.altitude_m, level + 1)
            _set_column(jacobian, sv.WIND + 2 * level + k, times(weight, by_wind))


@inner
def _fill_vehicle_columns(inputs: Inputs, at: Forces, tilts: tuple[Vec, Vec], jacobian: Floats) -> None:
    """Fill in the columns of the misalignment and the stages, from the rows of the mass and the thrust."""
    is_free = 1.0 - at.on_pad  # The pad's reaction cancels any change in the thrust or the mass.
    per_kg, per_newton = times(is_free, by_mass(inputs, at)), times(is_free, by_thrust(inputs, at))
    for k in range(2):
        _set_column(jacobian, sv.MISALIGNMENT + k, times(is_free, by_turn(at, tilts[k])))
    for state in range(sv.FIRST_STAGE, jacobian.shape[1]):
        through_mass = times(jacobian[MASS_ROW, state], per_kg)
        _set_column(jacobian, state, plus(through_mass, jacobian[THRUST_ROW, state], per_newton))


@inner
def _along_noise_m_s2(model: FilterModel, at: Forces) -> float:
    """The drag goes as the square of the airspeed, so a gust changes it by twice its own share."""
    return at.drag.per_s * math.hypot(model.drag_noise * at.air.speed_m_s, 2 * model.turbulence_m_s)


@inner
def _across_noise_m_s2(model: FilterModel, at: Forces) -> float:
    """With no thrust the jets may be turning the vehicle, so none of the normal force is relied on."""
    share = model.normal_force_noise if at.thrust.push_m_s2 > 0 else 1.0
    gust_m_s = math.hypot(model.turbulence_m_s, model.gust_noise * model.prior_sigmas[sv.GUST])
    return at.normal.per_s * math.hypot(share * norm(at.normal.velocity), gust_m_s)


@allocating
def evaluate_model(
    world: World,
    model: FilterModel,
    interval: Interval,
    mean: Floats,
    from_s: float,
    ahead_s: float,
    r: Vec,
    v: Vec,
    jacobian: Floats,
) -> ModelOutput:
    """Evaluate the model at the true position `r` and velocity `v`, and fill in the Jacobian.

    `mean` holds at `from_s` into the interval, and the model is evaluated `ahead_s` later. `world` is the
    nominal one. The Jacobian's entries that are always zero are not written.
    """
    thrust_N, nozzle_m2, mass_kg = _thrust_and_mass(model, interval, mean, from_s, ahead_s, jacobian)
    attitude = attitude_at(interval, from_s + ahead_s)
    side = across(interval.side, attitude)
    tilts = (side, cross(attitude, side))
    aim = plus(plus(attitude, mean[sv.MISALIGNMENT], tilts[0]), mean[sv.MISALIGNMENT + 1], tilts[1])
    time_s = interval.start_s + from_s + ahead_s
    aim = plus(aim, -1.0, cross(_platform_turn_rad(mean, time_s), aim))  # The attitude is the platform's.

    # The world holds the forecast, so the wind beyond it is taken off the vehicle's velocity instead.
    altitude_m, up = altitude(world, r)
    east = unit((-up[1], up[0], 0.0))
    compass, v_less_wind = (east, cross(up, east)), v
    for k in range(2):
        wind_m_s = mean[sv.GUST + k]
        for level in range(sv.WIND_LEVELS):
            wind_m_s += sv.level_weight(altitude_m, level + 1) * mean[sv.WIND + 2 * level + k]
        v_less_wind = plus(v_less_wind, -wind_m_s, compass[k])

    upper_share = upper_air_share(altitude_m)[0]
    upper = 1 + (mean[sv.UPPER_DENSITY] - 1) * upper_share
    density = mean[sv.DENSITY] * mean[sv.LOCAL_DENSITY] * upper
    factors = density * mean[sv.DRAG], density * mean[sv.NORMAL_FORCE]
    inputs = Inputs(INERTIAL, thrust_N, nozzle_m2, mass_kg, interval.phase, NO_AIR_FLOOR_M, aim, factors)
    at = forces(world, inputs, r, v_less_wind)
    specific_force, push_m_s2 = at.specific_force, at.thrust.push_m_s2
    if at.on_pad:
        specific_force, push_m_s2 = plus(at.total, -1.0, gravity(world, r)), 0.0
    _fill_air_columns(at, mean, compass, upper_share / upper, jacobian)
    _fill_vehicle_columns(inputs, at, tilts, jacobian)
    error = _imu_error(mean, at, specific_force, time_s, jacobian)
    return ModelOutput(
        specific_force=specific_force,
        imu_error=error,
        mass_kg=mass_kg,
        thrust_m_s2=push_m_s2,
        drag_m_s2=norm(acceleration_of(at.drag)),
        sideways_per_s=at.drag.per_s + at.normal.per_s,
        along_noise_m_s2=_along_noise_m_s2(model, at),
        across_noise_m_s2=_across_noise_m_s2(model, at),
        altitude_m=altitude_m,
        climb_m_s=dot(v, up),
        airspeed_m_s=at.air.speed_m_s,
    )
