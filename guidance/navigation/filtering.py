"""One cycle of the extended Kalman filter: the time update, and then the readings."""

import math
from typing import NamedTuple

import numpy as np

from guidance.dynamics.environment import World
from guidance.jit import Floats1, Floats2, inner, kernel
from guidance.navigation.filter_forces import OF_MASS, PARTIALS, Sensed, sense
from guidance.navigation.filter_layout import (
    ACCELERATION_BIAS,
    HIGHEST,
    LOWEST,
    POSITION_BIAS,
    READ_ACCELERATION,
    READ_FIX,
    READ_MASS,
    UNIT_ERROR,
    FilterModel,
    Interval,
    States,
)
from guidance.navigation.filter_predict import predict, true_motion
from guidance.navigation.kalman import assimilate, symmetrise
from guidance.numerics.linear import row_dot
from interfaces.fields import Floats


class Update(NamedTuple):
    """What the readings make of the prediction."""

    mean: Floats
    covariance: Floats
    innovations: Floats
    """By reading: what was read less what was predicted, or zero if it is absent."""
    normalised: Floats
    """By reading: the normalised innovation squared, given the readings before it."""
    misfit: float
    """Their sum."""
    is_finite: bool
    sensed: Sensed
    """As predicted."""


@inner
def _predicted(
    model: FilterModel, reading: int, mean: Floats, sensed: Sensed, partials: Floats, slopes: Floats
) -> float:
    """What one reading should be. Fills its partial derivatives by the state."""
    if READ_ACCELERATION <= reading <= READ_MASS:
        row = reading - READ_ACCELERATION
        for state in range(len(mean)):
            slopes[state] = partials[row, state]
        if row == OF_MASS:
            return sensed.mass_kg
        slopes[ACCELERATION_BIAS + row] = 1.0
        return sensed.specific_force[row] + sensed.misread[row] + float(mean[ACCELERATION_BIAS + row])
    for state in range(len(mean)):
        slopes[state] = 0.0
    x = reading % READ_FIX
    slopes[x] = 1.0
    if model.has_unit and reading < READ_FIX:
        return float(mean[x])
    slopes[UNIT_ERROR + x], slopes[POSITION_BIAS + x] = -1.0, 1.0
    return float(mean[x] - mean[UNIT_ERROR + x] + mean[POSITION_BIAS + x])


@kernel
def filter_cycle(
    world: World,
    model: FilterModel,
    interval: Interval,
    instant: Interval,
    readings: Floats1,
    mean: Floats1,
    covariance: Floats2,
    active: States,
) -> Update:
    """Predicts through the interval, and takes the readings of the `instant` at its end."""
    mean, covariance = mean.copy(), covariance.copy()
    predict(world, model, interval, mean, covariance, active)
    size, read = len(mean), active.copy()
    partials, slopes, gain, correction = (
        np.zeros((PARTIALS, size)),
        np.zeros(size),
        np.zeros(size),
        np.zeros(size),
    )
    innovations, normalised = np.zeros(len(readings)), np.zeros(len(readings))
    misfit, (r, v) = 0.0, true_motion(mean)
    sensed = sense(world, model, instant, mean, 0.0, 0.0, r, v, partials)
    for reading in range(len(readings)):
        if math.isnan(readings[reading]):
            continue
        innovation = readings[reading] - _predicted(model, reading, mean, sensed, partials, slopes)
        variance = model.reading_variances[reading] + (model.underweighting * innovation) ** 2
        if READ_ACCELERATION <= reading < READ_MASS:
            variance += (model.thrust_noise * sensed.thrust_m_s2) ** 2 + (
                model.drag_noise * sensed.drag_m_s2
            ) ** 2
        innovations[reading] = innovation
        normalised[reading] = assimilate(
            covariance, active, slopes, innovation, variance, correction, gain, read
        )
        misfit += normalised[reading]
    symmetrise(covariance, active)
    for state in range(size if misfit else 0):
        corrected = mean[state] + correction[state]
        mean[state] = min(max(corrected, model.priors[LOWEST, state]), model.priors[HIGHEST, state])
    return Update(
        mean, covariance, innovations, normalised, misfit, math.isfinite(row_dot(mean, mean)), sensed
    )
