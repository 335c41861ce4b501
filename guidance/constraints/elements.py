"""Constraints on single elements of an orbit, for a target that leaves the others free."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from guidance.constraints.orbit import KeplerOrbit, angular_momentum, wrap_radians
from guidance.constraints.residuals import Residuals
from guidance.dynamics.vehicle import STATE, VELOCITY
from guidance.transcription.trajectory import Propagation
from interfaces.constraints import Priority
from interfaces.jit import Floats1, Floats2, Ints1
from interfaces.mission import Earth

_ANGLES_RAD = np.linspace(0.0, math.tau, 16, endpoint=False)
_LEAST_LEVER = 0.01
"""An angle's residual is scaled by the eccentricity or the tilt that defines it, but by no less than this."""

Rows = tuple[Floats1, Floats2]
"""Residuals in m/s, and their gradients with respect to the position and the velocity."""


@dataclass(frozen=True, eq=False)
class ElementConstraint:
    """A constraint on one element of the orbit at the end of a phase."""

    name: str
    rows: Callable[[Floats1], Rows]
    is_equality: bool
    phase: int
    priority: Priority = Priority.ORBIT
    scale: float = 1.0
    offsets_m_s: Floats1 | float = 0.0
    """A known error of the collocation, which is added to the residuals."""

    def residuals(self, trajectory: Propagation) -> Residuals:
        values, gradients = self.rows(trajectory.end_state(self.phase))

        def jacobian(rows: Ints1) -> Floats2:
            return trajectory.end_jacobian(self.phase, self.scale * gradients[rows])

        names = (self.name,) * (len(values) if self.is_equality else 1)
        values = self.scale * (values + self.offsets_m_s)
        return Residuals(names, self.priority, self.is_equality, values, jacobian)


class _Shape(NamedTuple):
    """The semi-latus rectum p, e cos ν and e sin ν of a state's orbit, each with its gradient."""

    semi_latus_m: float
    semi_latus_by: Floats1
    e_cos: float
    e_cos_by: Floats1
    e_sin: float
    e_sin_by: Floats1


def _shape(mu_m3_s2: float, state: Floats1) -> _Shape:
    r, v = state[:VELOCITY], state[VELOCITY:]
    radius_m, outward = math.sqrt(r @ r), float(r @ v)
    semi_latus_m = (radius_m**2 * float(v @ v) - outward**2) / mu_m3_s2
    semi_latus_by = 2 / mu_m3_s2 * np.append((v @ v) * r - outward * v, radius_m**2 * v - outward * r)
    log_radius_by = np.append(r / radius_m**2, np.zeros(3))
    e_cos, e_cos_by = semi_latus_m / radius_m - 1, (semi_latus_by - semi_latus_m * log_radius_by) / radius_m
    factor = math.sqrt(semi_latus_m / mu_m3_s2) / radius_m
    e_sin = factor * outward
    e_sin_by = factor * np.append(v, r) + e_sin * (semi_latus_by / (2 * semi_latus_m) - log_radius_by)
    return _Shape(semi_latus_m, semi_latus_by, e_cos, e_cos_by, e_sin, e_sin_by)


@dataclass(frozen=True)
class EccentricityBound:
    """The line e = base + slope × p, on which an orbit has a given perigee, apogee or eccentricity.

    The eccentricity has a kink at a circle, which is often the optimum. So it is bounded from above by its
    components along a fan of directions, which show the kink to the subproblem. The last is the perigee's.
    """

    earth: Earth
    base: float
    slope_per_m: float

    @classmethod
    def of_perigee(cls, earth: Earth, altitude_km: float) -> "EccentricityBound":
        return cls(earth, -1.0, 1 / (earth.radius_m + 1e3 * altitude_km))

    def rounder(self, state: Floats1) -> Rows:
        """Keep the orbit no more eccentric than the line. That makes a perigee a floor."""
        shape = _shape(self.earth.mu_m3_s2, state)
        angles_rad = np.append(_ANGLES_RAD, -math.atan2(shape.e_sin, shape.e_cos))
        cosines, sines = np.cos(angles_rad), np.sin(angles_rad)
        values = (
            shape.e_cos * cosines - shape.e_sin * sines - self.base - self.slope_per_m * shape.semi_latus_m
        )
        gradients = np.outer(cosines, shape.e_cos_by) - np.outer(sines, shape.e_sin_by)
        radius_m = max(1 / self.slope_per_m if self.slope_per_m else 0.0, self.earth.radius_m)
        speed_m_s = math.sqrt(self.earth.mu_m3_s2 / radius_m)
        return speed_m_s * values, speed_m_s * (gradients - self.slope_per_m * shape.semi_latus_by)

    def longer(self, state: Floats1) -> Rows:
        """Keep the orbit no less eccentric than the line. That makes a perigee a ceiling."""
        values, gradients = self.rounder(state)
        return -values[-1:], -gradients[-1:]

    def exactly(self, state: Floats1) -> Rows:
        """Keep the orbit on the line, by inequalities from both sides."""
        values, gradients = self.rounder(state)
        return np.append(values, -values[-1]), np.vstack([gradients, -gradients[-1]])


def apogee_rows(earth: Earth, apogee_km: float, state: Floats1) -> Rows:
    """Keep the apogee neither below an altitude nor above it.

    Any vertical path is on the apogee's line, with p = 0 and e = 1. So the last two rows also ask for the
    energy that just reaches the apogee. They would not do alone, since they are flat near a circle.
    """
    apogee_m, mu_m3_s2 = earth.radius_m + 1e3 * apogee_km, earth.mu_m3_s2
    values, gradients = EccentricityBound(earth, 1.0, -1 / apogee_m).exactly(state)
    r, v, (momentum, momentum_by) = state[:VELOCITY], state[VELOCITY:], angular_momentum(state)
    radius_m, speed_m_s = math.sqrt(r @ r), math.sqrt(mu_m3_s2 / earth.radius_m)
    excess = (v @ v - momentum @ momentum / apogee_m**2) / 2 - mu_m3_s2 * (1 / radius_m - 1 / apogee_m)
    excess_by = np.append(mu_m3_s2 * r / radius_m**3, v) - momentum @ momentum_by / apogee_m**2
    sides = np.array([1.0, -1.0]) / speed_m_s
    return np.append(values, sides * excess), np.vstack([gradients, np.outer(sides, excess_by)])


def energy_rows(target: KeplerOrbit, state: Floats1) -> Rows:
    """Match an orbit's energy. With the perigee kept that sets the apogee, and it is smooth at a circle."""
    r, v, mu_m3_s2 = state[:VELOCITY], state[VELOCITY:], target.mu_m3_s2
    radius_m, speed_m_s = math.sqrt(r @ r), math.sqrt(mu_m3_s2 / target.radius_m(0.0))
    excess = v @ v / 2 - mu_m3_s2 / radius_m - target.energy_J_kg
    return np.array([excess / speed_m_s]), np.append(mu_m3_s2 * r / radius_m**3, v)[None] / speed_m_s


def plane_rows(target: KeplerOrbit, state: Floats1) -> Rows:
    """Match an orbit's inclination, and its node if it has one."""
    values, gradients = target.linearised(state, 0.0)
    rows = [row for row, name in enumerate(target.names) if name in ("inclination", "orbit plane")]
    return values[rows], gradients[rows, :STATE]


def node_rows(target: KeplerOrbit, state: Floats1) -> Rows:
    """Match an orbit's node, whatever the inclination."""
    (x, y, _), by_state = angular_momentum(state)
    lever = target.speed_m_s * max(math.sin(target.inclination_rad), _LEAST_LEVER)
    error_rad = wrap_radians(math.atan2(x, -y) - (target.node_rad or 0.0))
    return np.array([lever * error_rad]), lever * (x * by_state[1] - y * by_state[0])[None] / (x * x + y * y)


def perigee_argument_rows(target: KeplerOrbit, state: Floats1) -> Rows:
    """Match an orbit's argument of perigee, whatever the shape and the plane."""
    shape, (angle_rad, angle_by) = (
        _shape(target.mu_m3_s2, state),
        replace(target, node_rad=None).latitude_argument(state),
    )
    squared = max(shape.e_cos**2 + shape.e_sin**2, 1e-18)
    anomaly_by = (shape.e_cos * shape.e_sin_by - shape.e_sin * shape.e_cos_by) / squared
    error_rad = wrap_radians(angle_rad - math.atan2(shape.e_sin, shape.e_cos) - (target.perigee_rad or 0.0))
    lever = target.speed_m_s * max(target.eccentricity, _LEAST_LEVER)
    return np.array([lever * error_rad]), lever * (angle_by - anomaly_by)[None]
