"""How far a state is from joining an orbit, with its gradients."""

import math
from typing import NamedTuple

import numpy as np

from guidance.kernels.records import STATE, VECTOR, VELOCITY
from guidance.kernels.vectors import ZERO, Vec, across, cross, dot, norm, split, times
from guidance.toolchain.decorators import inner, kernel
from interfaces.fields import Floats

ANOMALY = STATE
"""The last column of the residuals' gradients."""
RADIUS, CLIMB, MOMENTUM, PLANE = range(4)


class Target(NamedTuple):
    mu_m3_s2: float
    semi_latus_m: float
    eccentricity: float
    inclination_rad: float
    normal: Vec
    """Of its plane. Zero if the node is free."""


@inner
def _store(gradient: Floats, by_position: Vec, by_velocity: Vec) -> None:
    for x in range(3):
        gradient[x], gradient[VELOCITY + x] = by_position[x], by_velocity[x]


@kernel(Target(0.0, 0.0, 0.0, 0.0, ZERO), VECTOR, 0.0, 0)
def orbit_rows(target: Target, state: Floats, anomaly: float, count: int) -> tuple[Floats, Floats]:
    """So many residuals in m/s, and their gradients. The plane takes one row, or two if it has a node. Any
    further rows are left at zero."""
    values, gradients = np.zeros(count), np.zeros((count, ANOMALY + 1))
    r, v = split(state)
    semi_latus_m, radius_m, momentum = target.semi_latus_m, norm(r), cross(r, v)
    speed, up, size = math.sqrt(target.mu_m3_s2 / semi_latus_m), times(1 / radius_m, r), norm(momentum)
    e_cos, e_sin = target.eccentricity * math.cos(anomaly), target.eccentricity * math.sin(anomaly)

    # The inverse radius is a pure cosine of the anomaly, however eccentric the orbit.
    values[RADIUS], gradients[RADIUS, ANOMALY] = speed * (1 + e_cos - semi_latus_m / radius_m), -speed * e_sin
    _store(gradients[RADIUS], times(speed * semi_latus_m / (radius_m * radius_m), up), ZERO)
    values[CLIMB], gradients[CLIMB, ANOMALY] = dot(up, v) - speed * e_sin, -speed * e_cos
    _store(gradients[CLIMB], times(1 / radius_m, across(v, up)), up)
    values[MOMENTUM], by_momentum = size / semi_latus_m - speed, times(1 / (size * semi_latus_m), momentum)
    _store(gradients[MOMENTUM], cross(v, by_momentum), cross(by_momentum, r))

    if norm(target.normal) > 0:
        rate = speed / semi_latus_m
        values[PLANE], values[PLANE + 1] = rate * dot(target.normal, r), dot(target.normal, v)
        _store(gradients[PLANE], times(rate, target.normal), ZERO)
        _store(gradients[PLANE + 1], ZERO, target.normal)
    else:
        x, y, z = momentum
        tilt = math.sqrt(x * x + y * y)
        values[PLANE], lean = speed * (math.atan2(tilt, z) - target.inclination_rad), z / max(tilt, 1e-9)
        by_momentum = times(speed / (size * size), (lean * x, lean * y, -tilt))
        _store(gradients[PLANE], cross(v, by_momentum), cross(by_momentum, r))
    return values, gradients
