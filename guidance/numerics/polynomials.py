"""Radau and Lobatto points on the unit interval, and the polynomials through them."""

from functools import cache

import numpy as np
from numpy.polynomial import legendre
from scipy.special import roots_jacobi

from interfaces.jit import Floats1, Floats2, inner, kernel


@cache
def radau_points(count: int) -> Floats1:
    """Return the Radau points that include 1.

    Collocation on them is stable in a stiff fall, and never asks for the airflow's direction on the pad.
    """
    return np.append(_jacobi_points(count - 1, 1, 0), 1.0)


@cache
def lobatto_points(count: int) -> Floats1:
    """Return the Lobatto points, which include both 0 and 1."""
    return np.concatenate([[0.0], _jacobi_points(count - 2, 1, 1), [1.0]])


def _jacobi_points(count: int, alpha: int, beta: int) -> Floats1:
    return np.asarray((roots_jacobi(count, alpha, beta)[0] + 1) / 2) if count > 0 else np.zeros(0)


@inner
def lagrange(points: Floats1, own: int, at: float) -> float:
    """Evaluate the polynomial that is 1 at `points[own]` and 0 at the other points."""
    above = below = 1.0
    for other in range(len(points)):
        if other != own:
            above *= at - points[other]
            below *= points[own] - points[other]
    return above / below


@kernel
def interpolation_matrix(points: Floats1, at: Floats1) -> Floats2:
    """Return the matrix that maps a polynomial's values at `points` to its values at `at`."""
    matrix = np.zeros((len(at), len(points)))
    for i in range(len(at)):
        for own in range(len(points)):
            matrix[i, own] = lagrange(points, own, at[i])
    return matrix


@cache
def integration_matrix(count: int) -> Floats2:
    """Return the matrix that maps rates at the Radau points to their integrals from 0 up to each point.

    It is the inverse of the differentiation matrix D in the paper's eq. 65.
    """
    values = np.asarray(legendre.legvander(2 * radau_points(count) - 1, count), dtype=float)
    integrals = values @ legendre.legint(np.eye(count), lbnd=-1) / 2
    return np.asarray(integrals @ np.linalg.inv(values[:, :count]))


@cache
def lobatto_slopes(count: int) -> Floats2:
    """Return the matrix that maps a polynomial's values at the Lobatto points to its slopes there."""
    powers = np.vander(lobatto_points(count), increasing=True)
    return np.asarray(np.roll(powers, 1, axis=1) * np.arange(count) @ np.linalg.inv(powers))
