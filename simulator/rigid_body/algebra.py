"""Vectors and quaternions for compiled code. A quaternion has its scalar first."""

import math

from interfaces.jit import Floats1, inner
from simulator import vectors
from simulator.vectors import Vec

Quaternion = tuple[float, float, float, float]
NOSE: Vec = (1.0, 0.0, 0.0)

dot, cross, combine = inner(vectors.dot), inner(vectors.cross), inner(vectors.combine)


@inner
def norm(a: Vec) -> float:
    return math.sqrt(dot(a, a))


@inner
def scaled(factor: float, a: Vec) -> Vec:
    return factor * a[0], factor * a[1], factor * a[2]


@inner
def clipped(a: Vec, longest: float) -> Vec:
    length = norm(a)
    return scaled(longest / length, a) if length > longest else a


@inner
def off_axis(a: Vec) -> Vec:
    """Return the pitch and yaw parts of a vector in body axes."""
    return 0.0, a[1], a[2]


@inner
def turn_between(a: Vec, b: Vec) -> tuple[float, Vec]:
    """Return the angle and the unit axis of the shortest turn from the unit vector `a` to along `b`."""
    about = cross(a, b)
    angle = math.atan2(norm(about), dot(a, b))
    if norm(about) < 1e-12:  # the vectors are in line, so any axis across them will do
        about = cross(a, (0.0, 0.0, 1.0) if abs(a[2]) < 0.5 else NOSE)
    return angle, scaled(1.0 / norm(about), about)


@inner
def to_launch_frame(q: Quaternion, a: Vec) -> Vec:
    vector = (q[1], q[2], q[3])
    twice_across = scaled(2.0, cross(vector, a))
    return combine(1.0, combine(1.0, a, q[0], twice_across), 1.0, cross(vector, twice_across))


@inner
def to_body_axes(q: Quaternion, a: Vec) -> Vec:
    return to_launch_frame((-q[0], q[1], q[2], q[3]), a)


@inner
def read(array: Floats1, start: int) -> Vec:
    return array[start], array[start + 1], array[start + 2]


@inner
def write(array: Floats1, start: int, a: Vec) -> None:
    array[start], array[start + 1], array[start + 2] = a
