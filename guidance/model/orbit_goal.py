"""The target orbit as equality constraints on the last state.

Every residual is in m/s: roughly the burn that would remove it. Radius, climb rate and angular momentum
are matched at a true anomaly that is itself a variable, which serves circles and ellipses alike.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from guidance.kernels.orbit import ANOMALY, Target, orbit_rows
from guidance.kernels.records import STATE, Ints
from guidance.model.propagation import Propagation, Residuals
from interfaces.constraints import Priority
from interfaces.fields import Floats
from interfaces.mission import Earth, Mission
from interfaces.orbits import Orbit, target_orbit

_EQUATORIAL_RAD = 1e-6


def plane_normal(inclination_rad: float, node_rad: float) -> Floats:
    sine = math.sin(inclination_rad)
    return np.array([sine * math.sin(node_rad), -sine * math.cos(node_rad), math.cos(inclination_rad)])


def wrap_radians(angle: float) -> float:
    return (angle + math.pi) % math.tau - math.pi


@dataclass(frozen=True)
class OrbitGoal:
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
        """From the radii of the apsides."""
        eccentricity = (apogee_m - perigee_m) / (apogee_m + perigee_m)
        if math.sin(inclination_rad) < _EQUATORIAL_RAD:
            node_rad = 0.0  # the inclination has no gradient there, but the plane is known
        return cls(earth.mu_m3_s2, perigee_m * (1 + eccentricity), eccentricity, inclination_rad, node_rad)

    @classmethod
    def of(cls, earth: Earth, orbit: Orbit) -> Self:
        node_rad = None if orbit.raan_deg is None else math.radians(orbit.raan_deg)
        radii_m = earth.radius_m + 1e3 * orbit.perigee_km, earth.radius_m + 1e3 * orbit.apogee_km
        goal = cls.between(earth, *radii_m, math.radians(orbit.inclination_deg), node_rad)
        perigee_deg = orbit.argument_of_perigee_deg if goal.eccentricity > 0 else None
        return replace(goal, perigee_rad=None if perigee_deg is None else math.radians(perigee_deg))

    @cached_property
    def names(self) -> tuple[str, ...]:
        plane = ["inclination"] if self.node_rad is None else ["orbit plane", "orbit plane"]
        perigee = [] if self.perigee_rad is None else ["argument of perigee"]
        return "injection altitude", "injection climb rate", "injection speed", *plane, *perigee

    @cached_property
    def _target(self) -> Target:
        x, y, z = np.zeros(3) if self.node_rad is None else plane_normal(self.inclination_rad, self.node_rad)
        return Target(self.mu_m3_s2, self.semi_latus_m, self.eccentricity, self.inclination_rad, (x, y, z))

    @property
    def axis_m(self) -> float:
        return self.semi_latus_m / (1 - self.eccentricity**2)

    def radius_m(self, anomaly: float) -> float:
        return self.semi_latus_m / (1 + self.eccentricity * math.cos(anomaly))

    def sweep_s(self, anomaly: float, sweep_rad: float) -> float:
        """Kepler's time to move on from a true anomaly through an angle."""
        e = self.eccentricity
        beta = e / (1 + math.sqrt(1 - e * e))

        def mean_anomaly(true: float) -> float:
            eccentric = true - 2 * math.atan(beta * math.sin(true) / (1 + beta * math.cos(true)))
            return eccentric - e * math.sin(eccentric)

        return (mean_anomaly(anomaly + sweep_rad) - mean_anomaly(anomaly)) * math.sqrt(
            self.axis_m**3 / self.mu_m3_s2
        )

    def latitude_argument(self, state: Floats) -> tuple[float, Floats]:
        """The angle from the ascending node to the position, and its gradient."""
        x, y, z = state[:3].tolist()
        if self.node_rad is not None:
            node = np.array([math.cos(self.node_rad), math.sin(self.node_rad), 0.0, 0.0, 0.0, 0.0])
            beyond = np.append(
                np.cross(plane_normal(self.inclination_rad, self.node_rad), node[:3]), np.zeros(3)
            )
            rise, rise_by, run, run_by = float(beyond @ state), beyond, float(node @ state), node
        else:
            momentum, by_state = _momentum(state)
            size = math.hypot(*momentum)
            rise, rise_by = z * size, z * momentum @ by_state / size + size * np.eye(6)[2]
            run, run_by = y * momentum[0] - x * momentum[1], y * by_state[0] - x * by_state[1]
            run_by[:2] += -momentum[1], momentum[0]
        return math.atan2(rise, run), (run * rise_by - rise * run_by) / (rise * rise + run * run)

    def residuals(self, flown: Propagation) -> Residuals:
        values, gradients = self.linearised(flown.final_state, flown.point.anomaly_rad)

        def jacobian(rows: Ints) -> Floats:
            by_variables = gradients[:, :STATE].dot(flown.ascent.sensitivities[-1])
            if self.eccentricity > 0:
                by_variables[:, flown.layout.anomaly] = gradients[:, ANOMALY, None]
            return np.asarray(by_variables)

        return Residuals(self.names, Priority.ORBIT, True, values, jacobian)

    def linearised(self, state: Floats, anomaly: float) -> tuple[Floats, Floats]:
        """The residuals, and their gradients by position, velocity and the anomaly."""
        values, gradients = orbit_rows(self._target, np.ascontiguousarray(state), anomaly, len(self.names))
        if self.perigee_rad is not None:
            angle, angle_by = self.latitude_argument(state)
            lever = math.sqrt(self.mu_m3_s2 / self.semi_latus_m) * max(self.eccentricity, 0.01)
            values[-1] = lever * wrap_radians(angle - anomaly - self.perigee_rad)
            gradients[-1] = np.append(lever * angle_by, -lever)
        return values, gradients

    def nearest_anomaly(self, state: Floats) -> float:
        """Where on the target a vehicle in this state would best join it."""
        if self.perigee_rad is not None:
            return wrap_radians(self.latitude_argument(state)[0] - self.perigee_rad)
        radius = math.hypot(*state[:3])
        climb = float(state[:3] @ state[3:]) / radius
        return math.atan2(
            climb * math.sqrt(self.semi_latus_m / self.mu_m3_s2), self.semi_latus_m / radius - 1
        )


def _momentum(state: Floats) -> tuple[Floats, Floats]:
    """Specific angular momentum, and its gradient by the state."""
    x, y, z, vx, vy, vz = state.tolist()
    by_state = np.array([[0, vz, -vy, 0, -z, y], [-vz, 0, vx, z, 0, -x], [vy, -vx, 0, -y, x, 0]])
    return by_state[:, 3:] @ state[3:], by_state


def apogee_km_per_m_s(mission: Mission) -> float:
    """How far the target's apogee moves with the speed at its perigee."""
    target, earth = target_orbit(mission), mission.earth
    perigee_m, apogee_m = (earth.radius_m + 1e3 * km for km in (target.perigee_km, target.apogee_km))
    axis_m = (perigee_m + apogee_m) / 2
    return 4e-3 * axis_m**2 * math.sqrt(apogee_m / (perigee_m * axis_m * earth.mu_m3_s2))


def affordable_m_s(mission: Mission) -> float:
    """A shortfall that takes a fifth of the mission's tolerance on the apsides."""
    return 0.2 * mission.success.apsis_km / apogee_km_per_m_s(mission)
