"""The EKF's time update, x ← f(x) and P ← F P Fᵀ + Q, with the process noise Q.

The covariance algebra touches only the `active` states, which must be uncorrelated with the rest.
"""

import math

import numpy as np

from guidance.dynamics.environment import World, altitude, gravity, gravity_change, piece_of
from guidance.dynamics.vehicle import CURVE_TIME
from guidance.navigation import state_vector as sv
from guidance.navigation.intervals import Interval, attitude_at, full_throttle_s
from guidance.navigation.process_model import (
    IMU_ERROR_ROW,
    JACOBIAN_ROWS,
    evaluate_model,
    true_motion,
    wander_dot,
    wander_transition,
)
from guidance.navigation.state_vector import POSITION, VELOCITY, FilterModel
from guidance.numerics.vectors import ZERO, Vec, axis, dot, plus, split, times
from interfaces.fields import Floats
from interfaces.jit import Ints1, allocating, inner

# Each pair is a point in the unit interval and its weight.
_RUNGE_KUTTA = ((0.0, 1 / 6), (0.5, 1 / 3), (0.5, 1 / 3), (1.0, 1 / 6))
_GAUSS_LEGENDRE = ((0.5 - 0.15**0.5, 5 / 18), (0.5, 8 / 18), (0.5 + 0.15**0.5, 5 / 18))

_MIN_STEP_S = 0.02


@allocating
def predict(
    world: World, model: FilterModel, interval: Interval, mean: Floats, covariance: Floats, active: Ints1
) -> None:
    """Propagate the mean and the covariance, in place, to the end of the interval."""
    size = len(mean)
    transition, scratch = np.zeros((size, size)), np.empty((size, size))
    jacobian, kick = np.zeros((JACOBIAN_ROWS, size)), np.empty(size)
    from_s, sums_m_s = 0.0, ZERO
    while from_s < interval.duration_s - 1e-9:
        step_s = _step_s(world, model, interval, mean, from_s)
        for i in active:
            for j in active:
                transition[i, j] = i == j
        step_sums_m_s, climb_m = _advance_motion(
            world, model, interval, from_s, step_s, mean, active, transition, jacobian
        )
        for stage in range(len(model.stages)):
            _advance_motor(model, stage, full_throttle_s(interval, stage, from_s, step_s), mean, transition)
        _transform_covariance(covariance, active, transition, scratch)
        for stage in range(len(model.stages)):
            burn_s = full_throttle_s(interval, stage, from_s, step_s)
            if burn_s > 0:
                _add_motor_noise(model, stage, burn_s, step_s, mean, transition, covariance, active, kick)
        _decay_local_air(model, climb_m, mean, covariance)
        from_s += step_s
        sums_m_s = plus(sums_m_s, 1.0, step_sums_m_s)
    _add_input_noise(model, interval, sums_m_s, covariance)


@inner
def _step_s(world: World, model: FilterModel, interval: Interval, mean: Floats, from_s: float) -> float:
    """Return a step that resolves the orbit, the air and the wander, and stops at a thrust curve's corner."""
    r, v = true_motion(mean)
    altitude_m, up = altitude(world, r)
    step_s, left_s, times_s = model.max_step_s, interval.duration_s - from_s, model.curves[CURVE_TIME]
    if altitude_m < model.air_top_m:
        step_s = min(step_s, model.max_climb_m / abs(dot(v, up)))
    for stage in range(len(model.stages)):
        level, block = full_throttle_s(interval, stage, from_s, left_s) / left_s, sv.stage_block(stage)
        if level > 0:
            step_s = min(step_s, model.stages[stage, sv.WANDER_S])
            progress_s, rate = mean[block + sv.PROGRESS], level * mean[block + sv.BURN_RATE]
            first, stop = model.curve_starts[stage], model.curve_starts[stage + 1]
            corner_s = times_s[piece_of(times_s, first, stop, progress_s + _MIN_STEP_S) + 1]
            if corner_s > progress_s + _MIN_STEP_S:
                step_s = min(step_s, (corner_s - progress_s) / rate)
    step_s = max(step_s, _MIN_STEP_S)
    return left_s if left_s < step_s + _MIN_STEP_S or math.isnan(step_s) else step_s


@inner
def _integrate_column(
    transition: Floats, first: int, state: int, weights: tuple[float, float], by: Vec
) -> None:
    """Add an acceleration's derivative, `by`, to the rows of the position at `first` and of its velocity."""
    for x in range(3):
        transition[first + POSITION + x, state] += weights[0] * by[x]
        transition[first + VELOCITY + x, state] += weights[1] * by[x]


@inner
def _advance_motion(
    world: World,
    model: FilterModel,
    interval: Interval,
    from_s: float,
    step_s: float,
    mean: Floats,
    active: Ints1,
    transition: Floats,
    jacobian: Floats,
) -> tuple[Vec, float]:
    """Take one Runge-Kutta step of the true motion and of the inertial solution's error.

    Their rows of the transition matrix come from the same quadrature. Return the integrals of the thrust and
    of the air's two noises, and the altitude covered.
    """
    (r0, v0), (r0_error, v0_error) = true_motion(mean), split(mean[sv.INS_ERROR :])
    v, v_error, a, a_error = v0, v0_error, ZERO, ZERO
    sums_m_s, climb_m = ZERO, 0.0
    for point, weight in _RUNGE_KUTTA:
        ahead_s, share_s = point * step_s, weight * step_s
        r, v = plus(r0, ahead_s, v), plus(v0, ahead_s, a)
        r_error, v_error = plus(r0_error, ahead_s, v_error), plus(v0_error, ahead_s, a_error)
        output = evaluate_model(world, model, interval, mean, from_s, ahead_s, r, v, jacobian)
        true_gravity, ins_gravity = gravity(world, r), gravity(world, plus(r, 1.0, r_error))
        a = plus(output.specific_force, 1.0, true_gravity)
        a_error = plus(output.imu_error, 1.0, plus(ins_gravity, -1.0, true_gravity))
        rates_m_s2 = (output.thrust_m_s2, output.along_noise_m_s2, output.across_noise_m_s2)
        sums_m_s = plus(sums_m_s, share_s, rates_m_s2)
        climb_m += share_s * abs(output.climb_m_s)

        weights = (share_s * (step_s - ahead_s), share_s)
        for state in active:
            by = (jacobian[0, state], jacobian[1, state], jacobian[2, state])
            _integrate_column(transition, POSITION, state, weights, by)
            if sv.IMU_BIAS <= state < sv.WIND:
                rows = jacobian[IMU_ERROR_ROW:]
                by = (rows[0, state], rows[1, state], rows[2, state])
                _integrate_column(transition, sv.INS_ERROR, state, weights, by)
        for x in range(3):
            mean[POSITION + x] += share_s * (v[x] + v_error[x])
            mean[VELOCITY + x] += share_s * (a[x] + a_error[x])
            mean[sv.INS_ERROR + POSITION + x] += share_s * v_error[x]
            mean[sv.INS_ERROR + VELOCITY + x] += share_s * a_error[x]
            gradient = gravity_change(world, r, axis(x))
            for first in (POSITION, sv.INS_ERROR):
                transition[first + POSITION + x, first + VELOCITY + x] += share_s
                _integrate_column(transition, first, first + POSITION + x, weights, gradient)
                _integrate_column(transition, first, first + VELOCITY + x, weights, times(ahead_s, gradient))
    return sums_m_s, climb_m


@inner
def _advance_motor(model: FilterModel, stage: int, burn_s: float, mean: Floats, transition: Floats) -> None:
    """Advance a stage's progress and wander, and fill in their rows of the transition matrix."""
    block, rows = sv.stage_block(stage), wander_transition(burn_s, model.stages[stage, sv.WANDER_S])
    rate, effective_s = mean[block + sv.BURN_RATE], burn_s + wander_dot(rows.integral, mean, block)
    progress, wander, slope = block + sv.PROGRESS, block + sv.WANDER, block + sv.WANDER_SLOPE
    transition[progress, block + sv.BURN_RATE] = effective_s
    for k in range(2):
        transition[progress, wander + k] = rate * rows.integral[k]
        transition[wander, wander + k] = rows.wander[k]
        transition[slope, wander + k] = rows.slope[k]
    mean[progress] += rate * effective_s
    mean[wander], mean[slope] = wander_dot(rows.wander, mean, block), wander_dot(rows.slope, mean, block)


@inner
def _transform_covariance(covariance: Floats, active: Ints1, transition: Floats, scratch: Floats) -> None:
    """Replace P by F P Fᵀ, as F (F P)ᵀ. The loops skip the zeros that make up most of F."""
    for _ in range(2):
        for i in active:
            for j in active:
                scratch[i, j] = 0.0
            for k in active:
                entry = transition[i, k]
                if entry != 0:
                    for j in active:
                        scratch[i, j] += entry * covariance[k, j]
        for i in active:
            for j in active:
                covariance[i, j] = scratch[j, i]


@inner
def _add_motor_noise(
    model: FilterModel,
    stage: int,
    burn_s: float,
    step_s: float,
    mean: Floats,
    transition: Floats,
    covariance: Floats,
    active: Ints1,
    kick: Floats,
) -> None:
    """Add the noise of a stage that burns for `burn_s` at full throttle in a step. `kick` is scratch space.

    White noise drives the wander's slope. Each kick moves the wander, the propellant burnt and the vehicle
    together. That correlation lets a mass gauge and the velocity tell a wander from the specific impulse.
    """
    block, correlation_s = sv.stage_block(stage), model.stages[stage, sv.WANDER_S]
    for state in (block + sv.BURN_RATE, block + sv.ISP):
        covariance[state, state] += model.motor_walk_per_s * burn_s
    spectral_density = 4 * model.prior_sigmas[block + sv.WANDER] ** 2 / correlation_s**3
    if spectral_density == 0:
        return
    for state in range(len(kick)):
        kick[state] = 0.0
    for share_left, weight in _GAUSS_LEGENDRE:
        rows = wander_transition(share_left * burn_s, correlation_s)
        kick[block + sv.WANDER_SLOPE], kick[block + sv.WANDER] = rows.slope[1], rows.wander[1]
        kick[block + sv.PROGRESS] = mean[block + sv.BURN_RATE] * rows.integral[1]
        for x in range(3):
            delta_v_m_s = transition[VELOCITY + x, block + sv.ISP] * mean[block + sv.ISP]
            kick[VELOCITY + x] = delta_v_m_s * rows.integral[1] / burn_s
            kick[POSITION + x] = kick[VELOCITY + x] * share_left * step_s / 3
        variance = spectral_density * weight * burn_s
        for i in active:
            if kick[i] != 0:
                for j in active:
                    covariance[i, j] += variance * kick[i] * kick[j]


@inner
def _decay_local_air(model: FilterModel, climb_m: float, mean: Floats, covariance: Floats) -> None:
    """Advance the local density and the gust, which are first-order Gauss-Markov processes in altitude."""
    for state in range(sv.LOCAL_DENSITY, sv.GUST + 2):
        nominal, depth_m = (1.0, sv.LEVEL_SPACING_M) if state == sv.LOCAL_DENSITY else (0.0, sv.GUST_DEPTH_M)
        decay = math.exp(-climb_m / depth_m)
        mean[state] = nominal + decay * (mean[state] - nominal)
        for other in range(len(mean)):
            covariance[state, other] *= decay
            covariance[other, state] *= decay
        covariance[state, state] += model.prior_sigmas[state] ** 2 * (1 - decay * decay)


@inner
def _add_input_noise(model: FilterModel, interval: Interval, sums_m_s: Vec, covariance: Floats) -> None:
    """Add noise for what happened unseen in the interval, given the sums that `_advance_motion` returns.

    A velocity error may have arisen early or late, so it is only partly correlated with the position's.
    """
    duration_s, attitude = interval.duration_s, attitude_at(interval, interval.duration_s / 2)
    thrust_m_s, air_m_s, sideways_m_s = sums_m_s
    isotropic = air_m_s**2 + model.acceleration_noise_m2_s3 * duration_s
    along = (interval.along_noise * thrust_m_s) ** 2
    across = (interval.across_noise * thrust_m_s) ** 2 + sideways_m_s**2 + interval.swing_m_s**2
    for x in range(3):
        for y in range(3):
            variance = (along - across) * attitude[x] * attitude[y] + (across + isotropic) * (x == y)
            covariance[VELOCITY + x, VELOCITY + y] += variance
            covariance[POSITION + x, VELOCITY + y] += variance * duration_s / 2
            covariance[VELOCITY + x, POSITION + y] += variance * duration_s / 2
            covariance[POSITION + x, POSITION + y] += variance * duration_s * duration_s / 2
    for state in range(sv.MISALIGNMENT, sv.MISALIGNMENT + 2):
        covariance[state, state] += interval.misalignment_walk
