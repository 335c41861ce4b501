"""Radau collocation and Lobatto points, on the unit interval."""

from functools import cache

import numpy as np
from numpy.polynomial import legendre
from numpy.typing import ArrayLike

from interfaces.fields import Floats

ORDER = 4
"""Collocation points in each segment of the fast method: seventh-order accurate at segment ends."""
MAX_KNOTS = 8


@cache
def radau_points(count: int) -> Floats:
    """The Radau points that include 1. That choice is stable in a stiff fall, and never asks for the
    airflow's direction on the pad."""
    return np.append(_roots([0.0] * (count - 1) + [-1.0, 1.0])[:-1], 1.0)


@cache
def lobatto_points(count: int) -> Floats:
    return np.concatenate([[0.0], _roots(legendre.legder([0.0] * (count - 1) + [1.0])), [1.0]])


def _roots(series: ArrayLike) -> Floats:
    """Of a Legendre series, on the unit interval. NumPy 2.5 gives even real roots as complex numbers."""
    return np.asarray((np.sort(legendre.legroots(np.asarray(series)).real) + 1) / 2)


def _legendre_values(points: Floats, degree: int) -> Floats:
    return np.asarray(legendre.legvander(2 * points - 1, degree), dtype=float)


def interpolation_matrix(points: Floats, at: Floats) -> Floats:
    """Maps values at `points` to the values at `at` of the polynomial through them."""
    gaps = points[:, None] - points
    np.fill_diagonal(gaps, 1.0)
    factors = (at[:, None, None] - points) / gaps
    factors[:, np.arange(len(points)), np.arange(len(points))] = 1.0
    return np.asarray(factors.prod(axis=2))


@cache
def integration_matrix(count: int) -> Floats:
    """Maps rates at the Radau points to the change from 0 up to each: the inverse of the
    differentiation matrix."""
    points = radau_points(count)
    integrals = _legendre_values(points, count) @ legendre.legint(np.eye(count), lbnd=-1) / 2
    return np.asarray(integrals @ np.linalg.inv(_legendre_values(points, count - 1)))


POINTS = radau_points(ORDER)
ONCE = integration_matrix(ORDER)
TWICE = ONCE @ ONCE
LOBATTO = np.zeros((MAX_KNOTS + 1, MAX_KNOTS))
for _count in range(2, MAX_KNOTS + 1):
    LOBATTO[_count, :_count] = lobatto_points(_count)
