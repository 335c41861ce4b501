"""Three-vectors as tuples, which compiled code keeps in registers."""

import math

import numpy as np

from interfaces.fields import Floats
from interfaces.jit import inner

Vec = tuple[float, float, float]
ZERO = (0.0, 0.0, 0.0)


@inner
def dot(a: Vec, b: Vec) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@inner
def norm(a: Vec) -> float:
    return math.sqrt(dot(a, a))


@inner
def cross(a: Vec, b: Vec) -> Vec:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@inner
def times(k: float, a: Vec) -> Vec:
    return k * a[0], k * a[1], k * a[2]


@inner
def plus(a: Vec, k: float, b: Vec) -> Vec:
    """Return a + k b."""
    return a[0] + k * b[0], a[1] + k * b[1], a[2] + k * b[2]


@inner
def across(a: Vec, unit: Vec) -> Vec:
    """Return the part of `a` at right angles to a unit vector."""
    return plus(a, -dot(a, unit), unit)


@inner
def axis(index: int) -> Vec:
    """Return the unit vector along x, y or z."""
    return 1.0 * (index == 0), 1.0 * (index == 1), 1.0 * (index == 2)


@inner
def split(state: Floats) -> tuple[Vec, Vec]:
    """Return the position and the velocity, which are an array's first six entries."""
    return (state[0], state[1], state[2]), (state[3], state[4], state[5])


def unit_rows(vectors: Floats) -> Floats:
    """Scale each row of an array to length one."""
    return np.asarray(vectors / np.sqrt(np.vecdot(vectors, vectors))[..., None])
