"""The filter's process noise: the ways in which the vehicle and the air stray from its model."""

import math

from guidance.jit import inner
from guidance.navigation.filter_layout import (
    BURN_RATE,
    GUST,
    ISP,
    LOCAL_DENSITY,
    MISALIGNMENT,
    POSITION,
    PROGRESS,
    SIGMA,
    VELOCITY,
    WANDER,
    WANDER_SLOPE,
    FilterModel,
    Interval,
    States,
)
from guidance.navigation.filter_motors import wander_transition
from guidance.navigation.kalman import add_noise
from guidance.numerics.vectors import Vec
from interfaces.fields import Floats

_GAUSS = ((0.5 - 0.15**0.5, 5 / 18), (0.5, 8 / 18), (0.5 + 0.15**0.5, 5 / 18))  # points and weights on [0, 1]


@inner
def forget_local_air(model: FilterModel, rise_m: float, mean: Floats, covariance: Floats) -> None:
    """The local density and the gust are first-order Gauss-Markov processes in altitude."""
    for state in range(LOCAL_DENSITY, GUST + 2):
        nominal, depth_m = (1.0, model.level_spacing_m) if state < GUST else (0.0, model.gust_depth_m)
        kept = math.exp(-rise_m / depth_m)
        mean[state] = nominal + kept * (mean[state] - nominal)
        for other in range(len(mean)):
            covariance[state, other] *= kept
            covariance[other, state] *= kept
        covariance[state, state] += model.priors[SIGMA, state] ** 2 * (1 - kept * kept)


@inner
def add_motor_noise(
    model: FilterModel,
    block: int,
    correlation_s: float,
    spent_s: float,
    step_s: float,
    mean: Floats,
    transition: Floats,
    covariance: Floats,
    active: States,
    effect: Floats,
) -> None:
    """Of one stage, over a step in which it burns `spent_s` at full throttle. `effect` is scratch space.

    White noise drives the wander's slope. A kick to that moves the wander, the propellant burnt and the
    vehicle together, which lets a mass gauge and the velocity tell a wander from the specific impulse.
    """
    for state in range(block + BURN_RATE, block + ISP + 1):
        covariance[state, state] += model.motor_walk_per_s * spent_s
    density = 4 * model.priors[SIGMA, block + WANDER] ** 2 / correlation_s**3
    if density == 0:
        return
    for state in range(len(effect)):
        effect[state] = 0.0
    for before_end, weight in _GAUSS:
        moved = wander_transition(before_end * spent_s, correlation_s)
        effect[block + WANDER_SLOPE], effect[block + WANDER] = moved.slope[1], moved.wander[1]
        effect[block + PROGRESS] = mean[block + BURN_RATE] * moved.integral[1]
        for x in range(3):
            gained_m_s = transition[VELOCITY + x, block + ISP] * mean[block + ISP]
            effect[VELOCITY + x] = gained_m_s * moved.integral[1] / spent_s
            effect[POSITION + x] = effect[VELOCITY + x] * before_end * step_s / 3
        add_noise(covariance, active, effect, density * weight * spent_s)


@inner
def add_interval_noise(
    model: FilterModel,
    interval: Interval,
    attitude: Vec,
    thrust_m_s: float,
    drag_m_s: float,
    covariance: Floats,
) -> None:
    """For what happened unseen between two states, given the velocity that thrust and drag gave in that time.

    An error in the velocity may have come early or late, so it only partly tells the position's.
    """
    duration_s = interval.duration_s
    any_way = (model.drag_noise * drag_m_s) ** 2 + model.stray_m2_s3 * duration_s
    along, across = (interval.along_noise * thrust_m_s) ** 2, (interval.across_noise * thrust_m_s) ** 2
    for x in range(3):
        for y in range(3):
            variance = (along - across) * attitude[x] * attitude[y] + (across + any_way) * (x == y)
            covariance[VELOCITY + x, VELOCITY + y] += variance
            covariance[POSITION + x, VELOCITY + y] += variance * duration_s / 2
            covariance[VELOCITY + x, POSITION + y] += variance * duration_s / 2
            covariance[POSITION + x, POSITION + y] += variance * duration_s * duration_s / 2
    for state in range(MISALIGNMENT, MISALIGNMENT + 2):
        covariance[state, state] += interval.misalignment_walk
