"""What the filter's covariance says of a few quantities."""

import math

import numpy as np

from guidance.jit import Floats1, Floats2, inner, kernel
from guidance.navigation.filter_layout import POSITION, UNIT_ERROR, VELOCITY
from guidance.numerics.linear import row_dot
from guidance.numerics.vectors import Vec, axis, cross, dot, plus
from interfaces.fields import Floats


@inner
def _of_the_truth(covariance: Floats, i: int, j: int) -> float:
    """The true motion is the state's, less the inertial unit's error."""
    own, unit = covariance[i], covariance[UNIT_ERROR + i]
    return float((own[j] - unit[j]) - (own[UNIT_ERROR + j] - unit[UNIT_ERROR + j]))


@inner
def _row(covariance: Floats, first: int, x: int) -> Vec:
    i = first + x
    return (
        _of_the_truth(covariance, i, first),
        _of_the_truth(covariance, i, first + 1),
        _of_the_truth(covariance, i, first + 2),
    )


@inner
def _worst_sigma(covariance: Floats, first: int) -> float:
    """From the largest eigenvalue of three rows, by the cosine solution of its cubic (Smith, 1961)."""
    a, b, c = _row(covariance, first, 0), _row(covariance, first, 1), _row(covariance, first, 2)
    mean = (a[0] + b[1] + c[2]) / 3
    a, b, c = plus(a, -mean, axis(0)), plus(b, -mean, axis(1)), plus(c, -mean, axis(2))
    spread = math.sqrt((dot(a, a) + dot(b, b) + dot(c, c)) / 6)
    cosine = min(max(dot(a, cross(b, c)) / (2 * spread * spread * spread + 1e-300), -1.0), 1.0)
    return math.sqrt(max(mean + 2 * spread * math.cos(math.acos(cosine) / 3), 0.0))


@kernel
def spreads(
    mean: Floats1, covariance: Floats2, slopes: Floats2, powers: Floats2
) -> tuple[float, float, Floats]:
    """The sigmas of the true position and velocity in their worst directions. And the variance of each
    row's logarithm, which has `slopes` by the state besides being a product of these `powers` of it."""
    variances, whole = np.zeros(len(slopes)), np.zeros(len(mean))
    for row in range(len(slopes)):
        for i in range(len(mean)):
            whole[i] = slopes[row, i] + (powers[row, i] / mean[i] if powers[row, i] else 0.0)
        for i in range(len(mean)):
            if whole[i] != 0:
                variances[row] += whole[i] * row_dot(covariance[i], whole)
        variances[row] = max(variances[row], 0.0)
    return _worst_sigma(covariance, POSITION), _worst_sigma(covariance, VELOCITY), variances
