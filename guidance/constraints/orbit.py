"""An orbit as equality constraints on the state at the end of a phase (in place of eqs. 12 to 15).

Radius, climb rate and angular momentum are matched at a true anomaly that is itself a decision variable,
which serves circles and ellipses alike.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from guidance.constraints.residuals import Residuals
from guidance.dynamics.vehicle import STATE, VELOCITY
from guidance.numerics.vectors import ZERO, Vec, across, cross, dot, norm, split, times
from guidance.transcription.trajectory import Propagation
from interfaces.constraints import Priority
from interfaces.fields import Floats
from interfaces.jit import Floats1, Floats2, Ints1, inner, kernel
from interfaces.mission import Earth, Mission
from interfaces.orbits import Elements, Orbit, target_orbits

ANOMALY = STATE
"""The last column of the residuals' gradients."""
_RADIUS, _CLIMB, _MOMENTUM, _PLANE = range(4)
_EQUATORIAL_RAD = 1e-6


class _Conic(NamedTuple):
    """An orbit as the kernel takes it."""

    mu_m3_s2: float
    semi_latus_m: float
    eccentricity: float
    inclination_rad: float
    normal: Vec
    """The normal of the orbit's plane, or zero if the node is free."""


def plane_normal(inclination_rad: float, node_rad: float) -> Floats:
    sine = math.sin(inclination_rad)
    return np.array([sine * math.sin(node_rad), -sine * math.cos(node_rad), math.cos(inclination_rad)])


def wrap_radians(angle: float) -> float:
    return (angle + math.pi) % math.tau - math.pi


@dataclass(frozen=True)
class KeplerOrbit:
    """An orbit by its elements. A node or an argument of perigee that is None is free."""

    mu_m3_s2: float
    semi_latus_m: float
    eccentricity: float
    inclination_rad: float
    node_rad: float | None = None
    perigee_rad: float | None = None

    @classmethod
    def between(
        cls, earth: Earth, perigee_m: float, apogee_m: float, inclination_rad: float, node_rad: float | None
    ) -> Self:
        """Make an orbit from the radii of its apsides."""
        eccentricity = (apogee_m - perigee_m) / (apogee_m + perigee_m)
        return cls.from_perigee(earth, perigee_m, eccentricity, inclination_rad, node_rad)

    @classmethod
    def from_perigee(
        cls,
        earth: Earth,
        perigee_m: float,
        eccentricity: float,
        inclination_rad: float,
        node_rad: float | None,
    ) -> Self:
        """Make an ellipse or a hyperbola from the radius of its perigee."""
        shape = cls(earth.mu_m3_s2, perigee_m * (1 + eccentricity), eccentricity, inclination_rad)
        return shape.in_plane(inclination_rad, node_rad)

    def in_plane(self, inclination_rad: float, node_rad: float | None) -> Self:
        if math.sin(inclination_rad) < _EQUATORIAL_RAD:
            node_rad = 0.0  # The inclination has no gradient there, but the plane is known.
        return replace(self, inclination_rad=inclination_rad, node_rad=node_rad)

    @classmethod
    def of(cls, earth: Earth, orbit: Orbit) -> Self:
        node_rad = None if orbit.raan_deg is None else math.radians(orbit.raan_deg)
        radii_m = earth.radius_m + 1e3 * orbit.perigee_km, earth.radius_m + 1e3 * orbit.apogee_km
        shape = cls.between(earth, *radii_m, math.radians(orbit.inclination_deg), node_rad)
        perigee_deg = orbit.argument_of_perigee_deg if shape.eccentricity > 0 else None
        return replace(shape, perigee_rad=None if perigee_deg is None else math.radians(perigee_deg))

    @cached_property
    def names(self) -> tuple[str, ...]:
        """The name of each residual."""
        plane = ["inclination"] if self.node_rad is None else ["orbit plane", "orbit plane"]
        perigee = [] if self.perigee_rad is None else ["argument of perigee"]
        return "injection altitude", "injection climb rate", "injection speed", *plane, *perigee

    @cached_property
    def _conic(self) -> _Conic:
        x, y, z = np.zeros(3) if self.node_rad is None else plane_normal(self.inclination_rad, self.node_rad)
        return _Conic(self.mu_m3_s2, self.semi_latus_m, self.eccentricity, self.inclination_rad, (x, y, z))

    @property
    def axis_m(self) -> float:
        return self.semi_latus_m / (1 - self.eccentricity**2)

    @property
    def apogee_m(self) -> float:
        return self.radius_m(math.pi) if self.eccentricity < 1 else math.inf

    @property
    def energy_J_kg(self) -> float:
        return self.mu_m3_s2 * (self.eccentricity**2 - 1) / (2 * self.semi_latus_m)

    @property
    def speed_m_s(self) -> float:
        """The speed of a circular orbit with the same angular momentum."""
        return math.sqrt(self.mu_m3_s2 / self.semi_latus_m)

    def radius_m(self, anomaly: float) -> float:
        return self.semi_latus_m / (1 + self.eccentricity * math.cos(anomaly))

    def sweep_s(self, anomaly: float, sweep_rad: float) -> float:
        """Return the time to move on through an angle from a true anomaly, by Kepler's equation."""
        e = self.eccentricity
        beta = e / (1 + math.sqrt(1 - e * e))

        def mean_anomaly(true: float) -> float:
            eccentric = true - 2 * math.atan(beta * math.sin(true) / (1 + beta * math.cos(true)))
            return eccentric - e * math.sin(eccentric)

        return (mean_anomaly(anomaly + sweep_rad) - mean_anomaly(anomaly)) * math.sqrt(
            self.axis_m**3 / self.mu_m3_s2
        )

    def latitude_argument(self, state: Floats) -> tuple[float, Floats]:
        """Return the angle from the ascending node to the position, and its gradient."""
        x, y, z = state[:3].tolist()
        if self.node_rad is not None:
            node = np.array([math.cos(self.node_rad), math.sin(self.node_rad), 0.0, 0.0, 0.0, 0.0])
            beyond = np.append(
                np.cross(plane_normal(self.inclination_rad, self.node_rad), node[:3]), np.zeros(3)
            )
            rise, rise_by, run, run_by = float(beyond @ state), beyond, float(node @ state), node
        else:
            momentum, by_state = angular_momentum(state)
            size = math.hypot(*momentum)
            rise, rise_by = z * size, z * momentum @ by_state / size + size * np.eye(6)[2]
            run, run_by = y * momentum[0] - x * momentum[1], y * by_state[0] - x * by_state[1]
            run_by[:2] += -momentum[1], momentum[0]
        return math.atan2(rise, run), (run * rise_by - rise * run_by) / (rise * rise + run * run)

    def linearised(self, state: Floats, anomaly: float) -> tuple[Floats, Floats]:
        """Return the residuals, and their gradients by the position, the velocity and the anomaly."""
        values, gradients = _orbit_rows(self._conic, np.ascontiguousarray(state), anomaly, len(self.names))
        if self.perigee_rad is not None:
            angle, angle_by = self.latitude_argument(state)
            lever = self.speed_m_s * max(self.eccentricity, 0.01)
            values[-1] = lever * wrap_radians(angle - anomaly - self.perigee_rad)
            gradients[-1] = np.append(lever * angle_by, -lever)
        return values, gradients

    def nearest_anomaly(self, state: Floats) -> float:
        """Return the true anomaly at which a vehicle in this state would best join the orbit."""
        if self.perigee_rad is not None:
            return wrap_radians(self.latitude_argument(state)[0] - self.perigee_rad)
        radius = math.hypot(*state[:3])
        climb = float(state[:3] @ state[3:]) / radius
        return math.atan2(
            climb * math.sqrt(self.semi_latus_m / self.mu_m3_s2), self.semi_latus_m / radius - 1
        )


@dataclass(frozen=True, eq=False)
class OrbitConstraint:
    """The vehicle is in this orbit at the end of this phase."""

    orbit: KeplerOrbit
    phase: int
    priority: Priority = Priority.ORBIT
    is_oriented: bool = True
    """If false, only the orbit's size and shape are held."""
    offsets_m_s: Floats1 | None = None
    """A known error of the collocation, which is added to the residuals."""

    def rows(self, state: Floats, anomaly_rad: float) -> tuple[Floats, Floats]:
        values, gradients = self.orbit.linearised(state, anomaly_rad)
        return (values, gradients) if self.is_oriented else (values[:_PLANE], gradients[:_PLANE])

    def nearest_anomaly(self, state: Floats) -> float:
        orbit = self.orbit if self.is_oriented else replace(self.orbit, perigee_rad=None)
        return orbit.nearest_anomaly(state)

    def residuals(self, trajectory: Propagation) -> Residuals:
        anomaly_rad = trajectory.point.anomalies_rad.get(self.phase, 0.0)
        values, gradients = self.rows(trajectory.end_state(self.phase), anomaly_rad)
        if self.offsets_m_s is not None:
            values = values + self.offsets_m_s

        def jacobian(rows: Ints1) -> Floats2:
            by_variables = trajectory.end_jacobian(self.phase, gradients[:, :STATE])
            if (column := trajectory.layout.anomalies.get(self.phase)) is not None:
                by_variables[:, column] = gradients[:, ANOMALY]
            return by_variables

        return Residuals(self.orbit.names[: len(values)], self.priority, True, values, jacobian)


@inner
def _store(gradient: Floats1, by_position: Vec, by_velocity: Vec) -> None:
    for x in range(3):
        gradient[x], gradient[VELOCITY + x] = by_position[x], by_velocity[x]


@kernel
def _orbit_rows(target: _Conic, state: Floats1, anomaly: float, count: int) -> tuple[Floats1, Floats2]:
    """Return `count` residuals and their gradients. The plane takes one row, or two if it has a node."""
    values, gradients = np.zeros(count), np.zeros((count, ANOMALY + 1))
    r, v = split(state)
    semi_latus_m, radius_m, momentum = target.semi_latus_m, norm(r), cross(r, v)
    speed, up, size = math.sqrt(target.mu_m3_s2 / semi_latus_m), times(1 / radius_m, r), norm(momentum)
    e_cos, e_sin = target.eccentricity * math.cos(anomaly), target.eccentricity * math.sin(anomaly)

    # The inverse radius is a pure cosine of the anomaly, however eccentric the orbit.
    values[_RADIUS], gradients[_RADIUS, ANOMALY] = (
        speed * (1 + e_cos - semi_latus_m / radius_m),
        -speed * e_sin,
    )
    _store(gradients[_RADIUS], times(speed * semi_latus_m / (radius_m * radius_m), up), ZERO)
    values[_CLIMB], gradients[_CLIMB, ANOMALY] = dot(up, v) - speed * e_sin, -speed * e_cos
    _store(gradients[_CLIMB], times(1 / radius_m, across(v, up)), up)
    values[_MOMENTUM], by_momentum = size / semi_latus_m - speed, times(1 / (size * semi_latus_m), momentum)
    _store(gradients[_MOMENTUM], cross(v, by_momentum), cross(by_momentum, r))

    if norm(target.normal) > 0:
        rate = speed / semi_latus_m
        values[_PLANE], values[_PLANE + 1] = rate * dot(target.normal, r), dot(target.normal, v)
        _store(gradients[_PLANE], times(rate, target.normal), ZERO)
        _store(gradients[_PLANE + 1], ZERO, target.normal)
    else:
        x, y, z = momentum
        tilt = math.sqrt(x * x + y * y)
        values[_PLANE], lean = speed * (math.atan2(tilt, z) - target.inclination_rad), z / max(tilt, 1e-9)
        by_momentum = times(speed / (size * size), (lean * x, lean * y, -tilt))
        _store(gradients[_PLANE], cross(v, by_momentum), cross(by_momentum, r))
    return values, gradients


def angular_momentum(state: Floats) -> tuple[Floats, Floats]:
    """Return the specific angular momentum, and its gradient by the state."""
    x, y, z, vx, vy, vz = state.tolist()
    by_state = np.array([[0, vz, -vy, 0, -z, y], [-vz, 0, vx, z, 0, -x], [vy, -vx, 0, -y, x, 0]])
    return by_state[:, 3:] @ state[3:], by_state


def size_km_per_m_s(mission: Mission, target: Elements) -> float:
    """Return how far a target's apogee moves with the speed at its perigee.

    Where C3 stands in for the apogee, the tolerance on C3 counts as equal to that on the apsides.
    """
    earth, success = mission.earth, mission.success
    perigee_m = earth.radius_m + 1e3 * (target.perigee_km or 0.0)
    apogee_m = perigee_m * (1 + (target.eccentricity or 0.0)) / (1 - (target.eccentricity or 0.0))
    if target.apogee_km is not None:
        apogee_m = earth.radius_m + 1e3 * target.apogee_km
    elif target.semi_major_axis_km is not None:
        apogee_m = max(2e3 * target.semi_major_axis_km - perigee_m, perigee_m)
    axis_m = (perigee_m + apogee_m) / 2
    km_per_m_s = 4e-3 * axis_m**2 * math.sqrt(apogee_m / (perigee_m * axis_m * earth.mu_m3_s2))
    if target.c3_km2_s2 is None:
        return km_per_m_s
    speed_m_s = math.sqrt(1e6 * target.c3_km2_s2 + 2 * earth.mu_m3_s2 / perigee_m)
    return max(km_per_m_s, 2e-6 * speed_m_s * success.apsis_km / success.c3_km2_s2)


def apogee_km_per_m_s(mission: Mission) -> float:
    """Return how far the most sensitive target's apogee moves with the speed at its perigee."""
    return max(size_km_per_m_s(mission, target) for target in target_orbits(mission).values())


def affordable_m_s(mission: Mission) -> float:
    """Return the delta-v shortfall that takes a fifth of the mission's tolerance on the apsides."""
    return 0.2 * mission.success.apsis_km / apogee_km_per_m_s(mission)
