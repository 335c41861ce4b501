"""The filter's time update."""

import math

import numpy as np

from guidance.dynamics.environment import World, altitude, gravity, gravity_change, piece_of
from guidance.dynamics.vehicle import CURVE_TIME
from guidance.jit import allocating, inner
from guidance.navigation.filter_forces import PARTIALS, sense, vector_at
from guidance.navigation.filter_layout import (
    BURN_RATE,
    FIRST_STAGE,
    POSITION,
    PROGRESS,
    STAGE_WIDTH,
    UNIT_BIAS,
    UNIT_ERROR,
    VELOCITY,
    WANDER,
    WANDER_S,
    WANDER_SLOPE,
    WIND,
    FilterModel,
    Interval,
    States,
)
from guidance.navigation.filter_motors import full_throttle_s, of_wander, wander_transition
from guidance.navigation.filter_noise import add_interval_noise, add_motor_noise, forget_local_air
from guidance.navigation.kalman import propagate
from guidance.numerics.vectors import ZERO, Vec, axis, dot, norm, plus, times
from interfaces.fields import Floats

_RUNGE_KUTTA = ((0.0, 1 / 6), (0.5, 1 / 3), (0.5, 1 / 3), (1.0, 1 / 6))  # each evaluation's lead and weight
_MOTIONS = (POSITION, UNIT_ERROR)  # each a position, with its velocity after it
_SHORTEST_STEP_S = 0.02


@inner
def true_motion(mean: Floats) -> tuple[Vec, Vec]:
    return (
        plus(vector_at(mean, POSITION), -1.0, vector_at(mean, UNIT_ERROR + POSITION)),
        plus(vector_at(mean, VELOCITY), -1.0, vector_at(mean, UNIT_ERROR + VELOCITY)),
    )


@inner
def _step_s(world: World, model: FilterModel, interval: Interval, mean: Floats, from_s: float) -> float:
    """Short enough to follow an orbit, the air and the wander, and not past a corner of a thrust curve."""
    r, v = true_motion(mean)
    altitude_m, up = altitude(world, r)
    step_s, left_s = model.longest_step_s, interval.duration_s - from_s
    if altitude_m < model.air_top_m:
        step_s = min(step_s, model.longest_rise_m / abs(dot(v, up)))
    for stage in range(len(model.stages)):
        level = full_throttle_s(interval, stage, from_s, left_s) / left_s
        if level > 0:
            at, times_s = FIRST_STAGE + STAGE_WIDTH * stage, model.curves[CURVE_TIME]
            beyond_s = mean[at + PROGRESS] + _SHORTEST_STEP_S
            corner = piece_of(times_s, model.curve_starts[stage], model.curve_starts[stage + 1], beyond_s) + 1
            step_s = min(step_s, model.stages[stage, WANDER_S])
            if times_s[corner] > beyond_s:
                step_s = min(step_s, (times_s[corner] - mean[at + PROGRESS]) / (level * mean[at + BURN_RATE]))
    step_s = max(step_s, _SHORTEST_STEP_S)
    return left_s if left_s < step_s + _SHORTEST_STEP_S or math.isnan(step_s) else step_s


@inner
def _accumulate(transition: Floats, first: int, state: int, weights: tuple[float, float], by: Vec) -> None:
    """An acceleration's partial derivative, into the rows of the position at `first` and of its velocity."""
    for x in range(3):
        transition[first + POSITION + x, state] += weights[0] * by[x]
        transition[first + VELOCITY + x, state] += weights[1] * by[x]


@inner
def _move(
    world: World,
    model: FilterModel,
    interval: Interval,
    from_s: float,
    step_s: float,
    mean: Floats,
    active: States,
    transition: Floats,
    partials: Floats,
) -> tuple[float, float, float]:
    """One Runge-Kutta step of the true motion and the inertial unit's error, and their rows of the transition
    matrix by the same quadrature. Returns the velocity that thrust and drag gave, and the height covered."""
    r, v = true_motion(mean)
    off_r, off_v = vector_at(mean, UNIT_ERROR + POSITION), vector_at(mean, UNIT_ERROR + VELOCITY)
    speed, off_speed, pull, off_pull = v, off_v, ZERO, ZERO
    thrust_m_s = drag_m_s = rise_m = 0.0
    for lead, weight in _RUNGE_KUTTA:
        ahead_s, share_s = lead * step_s, weight * step_s
        place, speed = plus(r, ahead_s, speed), plus(v, ahead_s, pull)
        off_place, off_speed = plus(off_r, ahead_s, off_speed), plus(off_v, ahead_s, off_pull)
        sensed = sense(world, model, interval, mean, from_s, ahead_s, place, speed, partials)
        true_gravity, units_gravity = gravity(world, place), gravity(world, plus(place, 1.0, off_place))
        pull = plus(sensed.specific_force, 1.0, true_gravity)
        off_pull = plus(sensed.misread, 1.0, plus(units_gravity, -1.0, true_gravity))
        thrust_m_s += share_s * sensed.thrust_m_s2
        drag_m_s += share_s * sensed.drag_m_s2
        rise_m += share_s * abs(sensed.climb_m_s)

        weights = (share_s * (step_s - ahead_s), share_s)
        for state in active:
            by = (partials[0, state], partials[1, state], partials[2, state])
            for first in _MOTIONS:
                if first == POSITION or UNIT_BIAS <= state < WIND:  # the unit's own errors move both
                    _accumulate(transition, first, state, weights, by)
        for x in range(3):
            mean[POSITION + x] += share_s * (speed[x] + off_speed[x])
            mean[VELOCITY + x] += share_s * (pull[x] + off_pull[x])
            mean[UNIT_ERROR + POSITION + x] += share_s * off_speed[x]
            mean[UNIT_ERROR + VELOCITY + x] += share_s * off_pull[x]
            tide = gravity_change(world, place, axis(x))
            for first in _MOTIONS:
                transition[first + POSITION + x, first + VELOCITY + x] += share_s
                _accumulate(transition, first, first + POSITION + x, weights, tide)
                _accumulate(transition, first, first + VELOCITY + x, weights, times(ahead_s, tide))
    return thrust_m_s, drag_m_s, rise_m


@inner
def _burn(block: int, correlation_s: float, spent_s: float, mean: Floats, transition: Floats) -> None:
    """One stage's progress and wander, and their rows of the transition matrix."""
    moved, rate = wander_transition(spent_s, correlation_s), mean[block + BURN_RATE]
    wandered_s = spent_s + of_wander(moved.integral, mean, block)
    transition[block + PROGRESS, block + BURN_RATE] = wandered_s
    for k in range(2):
        transition[block + PROGRESS, block + WANDER + k] = rate * moved.integral[k]
        transition[block + WANDER, block + WANDER + k] = moved.wander[k]
        transition[block + WANDER_SLOPE, block + WANDER + k] = moved.slope[k]
    wander, slope = of_wander(moved.wander, mean, block), of_wander(moved.slope, mean, block)
    mean[block + PROGRESS] += rate * wandered_s
    mean[block + WANDER], mean[block + WANDER_SLOPE] = wander, slope


@allocating
def predict(
    world: World, model: FilterModel, interval: Interval, mean: Floats, covariance: Floats, active: States
) -> None:
    """Move the mean and the covariance to the end of the interval."""
    size = len(mean)
    transition, scratch, partials = np.zeros((size, size)), np.empty((size, size)), np.zeros((PARTIALS, size))
    from_s = thrust_m_s = drag_m_s = 0.0
    while from_s < interval.duration_s - 1e-9:
        step_s = _step_s(world, model, interval, mean, from_s)
        for i in active:
            for j in active:
                transition[i, j] = i == j
        gains = _move(world, model, interval, from_s, step_s, mean, active, transition, partials)
        for stage in range(len(model.stages)):
            spent_s, block = (
                full_throttle_s(interval, stage, from_s, step_s),
                FIRST_STAGE + STAGE_WIDTH * stage,
            )
            _burn(block, model.stages[stage, WANDER_S], spent_s, mean, transition)
        propagate(covariance, active, transition, scratch)
        for stage in range(len(model.stages)):
            spent_s, block = (
                full_throttle_s(interval, stage, from_s, step_s),
                FIRST_STAGE + STAGE_WIDTH * stage,
            )
            if spent_s > 0:
                correlation_s = model.stages[stage, WANDER_S]
                add_motor_noise(
                    model,
                    block,
                    correlation_s,
                    spent_s,
                    step_s,
                    mean,
                    transition,
                    covariance,
                    active,
                    scratch[0],
                )
        forget_local_air(model, gains[2], mean, covariance)
        from_s, thrust_m_s, drag_m_s = from_s + step_s, thrust_m_s + gains[0], drag_m_s + gains[1]
    middle = plus(interval.attitude, interval.duration_s / 2, interval.turn_per_s)
    add_interval_noise(
        model, interval, times(1 / max(norm(middle), 1e-9), middle), thrust_m_s, drag_m_s, covariance
    )
