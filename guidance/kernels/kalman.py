"""The estimator's covariance algebra, on the state of `guidance.kernels.filtering`."""

import math

import numpy as np

from guidance.kernels.compiler import kernel
from guidance.kernels.filtering import (
    BURN_RATE,
    BURNED,
    FIRST_STAGE,
    LOCAL_DENSITY,
    STAGE_ISP,
    STAGE_WIDTH,
    WANDER,
)
from guidance.kernels.records import MATRIX, VECTOR
from interfaces.fields import Floats

_CREEP_PER_S = 1e-11
"""Variance that a burning motor's factors gain, so that the filter never stops listening."""


@kernel(VECTOR, MATRIX, VECTOR, VECTOR, VECTOR, 0.0)
def fade(
    mean: Floats, covariance: Floats, prior_sigmas: Floats, burned_s: Floats, wander_s: Floats, layers: float
) -> None:
    """Forget the local density over the `layers` climbed, and each motor's wander as it burns."""
    for stage in range(-1, len(burned_s)):
        at = FIRST_STAGE + STAGE_WIDTH * stage
        i = LOCAL_DENSITY if stage < 0 else at + WANDER
        kept = math.exp(-layers if stage < 0 else -burned_s[stage] / wander_s[stage])
        mean[i] += (1 - kept) * (1 - mean[i])
        for j in range(len(mean)):
            covariance[i, j] *= kept
            covariance[j, i] *= kept
        covariance[i, i] += prior_sigmas[i] ** 2 * (1 - kept * kept)
        if stage >= 0:
            covariance[at + BURN_RATE, at + BURN_RATE] += _CREEP_PER_S * burned_s[stage]
            covariance[at + STAGE_ISP, at + STAGE_ISP] += _CREEP_PER_S * burned_s[stage]


@kernel(VECTOR, MATRIX, VECTOR, MATRIX, VECTOR)
def move_on(mean: Floats, covariance: Floats, outputs: Floats, jacobian: Floats, burned_s: Floats) -> None:
    """Take the position and velocity that `drift` gave, and run the motors' clocks."""
    size, moved = len(mean), np.zeros(6)
    for side in range(2):  # the transition from the left, and then from the right
        for j in range(size):
            column = covariance[:, j] if side == 0 else covariance.T[:, j]
            for x in range(6):
                moved[x] = 0.0
                for i in range(size):
                    moved[x] += jacobian[i, x] * column[i]
            for x in range(6):
                column[x] = moved[x]
            for stage in range(len(burned_s)):
                at = FIRST_STAGE + STAGE_WIDTH * stage
                by_rate, by_wander = mean[at + WANDER], mean[at + BURN_RATE]
                column[at + BURNED] += burned_s[stage] * (
                    by_rate * column[at + BURN_RATE] + by_wander * column[at + WANDER]
                )
    for stage in range(len(burned_s)):
        at = FIRST_STAGE + STAGE_WIDTH * stage
        mean[at + BURNED] += burned_s[stage] * mean[at + BURN_RATE] * mean[at + WANDER]
    for x in range(6):
        mean[x] = outputs[x]


@kernel(MATRIX, VECTOR, 0.0, 0.0, 0.0)
def add_unknown_push(covariance: Floats, axis: Floats, along: float, across: float, gap_s: float) -> None:
    """`along` and `across` the vehicle's axis are variances of the velocity gained in the gap."""
    for x in range(3):
        for y in range(3):
            variance = (along - across) * axis[x] * axis[y] + across * (x == y)
            covariance[x, y] += variance * gap_s * gap_s / 2
            covariance[x, 3 + y] += variance * gap_s / 2
            covariance[3 + x, y] += variance * gap_s / 2
            covariance[3 + x, 3 + y] += variance


@kernel(MATRIX, MATRIX, VECTOR, VECTOR)
def assimilate(
    covariance: Floats, slopes: Floats, innovation: Floats, noise: Floats
) -> tuple[Floats, Floats, float]:
    """The change in the mean, the new covariance, and the normalised squared innovation.

    The readings are taken one by one in Joseph's form, which stays positive with near-perfect sensors.
    """
    size, after, surprise = len(covariance), covariance.copy(), 0.0
    change, linked = np.zeros(size), np.zeros(size)
    for reading in range(len(noise)):
        slope, spread, left = slopes[reading], noise[reading], innovation[reading]
        for i in range(size):
            linked[i] = 0.0
            for j in range(size):
                linked[i] += after[i, j] * slope[j]
            spread += slope[i] * linked[i]
            left -= slope[i] * change[i]
        surprise += left * left / spread
        for i in range(size):
            gain, remainder = linked[i] / spread, 0.0
            change[i] += gain * left
            for j in range(size):
                after[i, j] -= gain * linked[j]
                remainder += after[i, j] * slope[j]
            remainder = (gain * noise[reading] - remainder) / spread
            for j in range(size):
                after[i, j] += remainder * linked[j]
    for i in range(size):
        for j in range(i):
            after[i, j] = after[j, i] = (after[i, j] + after[j, i]) / 2
    return change, after, surprise
