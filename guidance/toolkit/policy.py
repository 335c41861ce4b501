"""A policy's observation and action, which the Gymnasium environment and a trained law both use.

Both are differences from the nominal plan, scaled by the scenario's own sizes. So the zero action flies that
plan, and the observation stays near zero for as long as the flight follows it.
"""

import math
from abc import ABC, abstractmethod

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.interpolate import CubicSpline

from guidance.dynamics.scales import scales_of
from guidance.laws.open_loop import OpenLoop
from guidance.numerics.vectors import Vec, cross, dot, norm, unit_rows
from guidance.onboard.knots import attack_allowance
from guidance.toolkit.estimator import Estimator
from guidance.toolkit.propagator import Propagator
from interfaces.errors import InputError
from interfaces.fields import Floats
from interfaces.messages import Command, FlightPlan, Report, State, Steering, Throttle
from interfaces.mission import Mission, Phase

Observation = NDArray[np.float32]

OBSERVATIONS = (
    *("phase", "progress"),
    *("altitude", "downrange", "crossrange", "climb_rate", "downrange_speed", "crossrange_speed"),
    *("mass", "thrust"),
)
ACTIONS = ("pitch", "yaw", "throttle", "end")
OBSERVATION_BOUND = 100.0

# One unit of an observation is about what an ordinary dispersion does to a flight with no feedback.
_DISTANCE_RADII, _SPEED_SHARE, _FACTOR_SHARE = 1e-3, 0.01, 0.01
_MOST_TURN_RAD = math.radians(10.0)
_MOST_END_SHARE, _LEAST_END_SHIFT_S = 0.2, 10.0


class Pilot:
    """Turns one flight's states into observations, and actions into commands. It never sees the truth."""

    def __init__(self, mission: Mission, nominal: FlightPlan) -> None:
        self._mission, self._nominal = mission, nominal
        self._names = [phase.name for phase in mission.phases]
        self._open_loop, self._estimator = OpenLoop(mission, nominal), Estimator(mission)
        self._reference = _Reference(mission, nominal, self._estimator)
        self._attack = attack_allowance(mission)

    def observe(self, state: State) -> Observation:
        """Take the next state, and return the values that `OBSERVATIONS` names."""
        estimate, phase = self._estimator.update(state), self._names.index(state.phase)
        elapsed_s, factors = state.time_s - state.phase_start_s, estimate.factors
        progress = elapsed_s / max(self._nominal.durations_s[state.phase], 1e-9)
        errors = self._reference.errors(
            phase, elapsed_s, estimate.position_m, estimate.velocity_m_s, estimate.mass_kg
        )
        thrusts = [factors[f"stages.{it}.burn_rate"] * factors[f"stages.{it}.isp"] for it in state.burning]
        thrust = (sum(thrusts) / len(thrusts) - 1) / _FACTOR_SHARE if thrusts else 0.0
        values = np.array([phase, progress, *errors, thrust])
        values[np.isnan(values)] = 0.0  # A filter that has diverged knows of no error.
        return values.clip(-OBSERVATION_BOUND, OBSERVATION_BOUND).astype(np.float32)

    def command(self, state: State, action: ArrayLike) -> Command:
        """Return the nominal command for the last state observed, changed as `ACTIONS` names."""
        pitch, yaw, throttle, end = _checked(action)
        planned, index = self._open_loop.command(state), self._names.index(state.phase)
        phase, steering, throttles = self._mission.phases[index], {}, {}
        if phase.steering in ("optimal", "gravity-turn"):
            steering[phase.name] = self._turned(index, state, pitch, yaw)
        if tables := self._throttled(phase, throttle):
            throttles[phase.name] = tables
        shift_s = end * max(_MOST_END_SHARE * self._nominal.durations_s[phase.name], _LEAST_END_SHIFT_S)
        command = Command(
            steering=planned.steering | steering,
            throttle=planned.throttle | throttles,
            phase_ends_s={name: max(end_s + shift_s, 0.0) for name, end_s in planned.phase_ends_s.items()},
            report=Report(estimates=self._estimator.estimate.factors),
        )
        self._estimator.note(command)
        return command

    def _turned(self, index: int, state: State, pitch: float, yaw: float) -> Steering:
        """Return the rest of the phase's nominal table, turned up by `pitch` and to the left by `yaw`."""
        table, elapsed_s = self._nominal.steering[state.phase], state.time_s - state.phase_start_s
        first = max(int(np.searchsorted(table.time_s, elapsed_s, side="right")) - 1, 0)
        time_s, vectors = table.time_s[first:], np.array(table.vectors[first:])
        if table.frame == "airflow":  # The two angles share the allowance for the angle of attack.
            share = self._attack / max(math.hypot(pitch, yaw), 1.0)
            axes, pitch, yaw = self._reference.attitude(index, elapsed_s), share * pitch, share * yaw
        else:
            axes, pitch, yaw = vectors, math.tan(_MOST_TURN_RAD * pitch), math.tan(_MOST_TURN_RAD * yaw)
        left = unit_rows(np.cross(np.cross(axes, self._nominal.plane_normal), axes) + 1e-12)
        turned = (
            vectors + pitch * np.cross(axes, left) + yaw * np.linalg.norm(axes, axis=-1)[..., None] * left
        )
        return Steering(frame=table.frame, time_s=time_s, vectors=turned.tolist())

    def _throttled(self, phase: Phase, change: float) -> dict[str, Throttle]:
        """Return the nominal table of each stage whose level is free, moved by a share of its range."""
        tables, planned = {}, self._nominal.throttle.get(phase.name, {})
        for name in phase.burn:
            if (stage := self._mission.stages[name]).can_throttle and name not in phase.throttle:
                table = planned.get(name) or Throttle(time_s=(0.0,), levels=(1.0,))
                levels = tuple(level + change * (1 - stage.min_throttle) for level in table.levels)
                tables[name] = Throttle(time_s=table.time_s, levels=levels)
        return tables


class PolicyLaw(ABC):
    """A policy as a guidance law. Its observations and actions are those of the environment."""

    def __init__(self, mission: Mission, nominal: FlightPlan) -> None:
        self._pilot = Pilot(mission, nominal)

    @abstractmethod
    def policy(self, observation: Observation) -> ArrayLike:
        """Return the action for an observation."""

    def command(self, state: State) -> Command:
        return self._pilot.command(state, self.policy(self._pilot.observe(state)))


def _checked(action: ArrayLike) -> list[float]:
    """Return an action as numbers, each clipped to between -1 and 1."""
    try:
        values = np.asarray(action, dtype=float)
    except (TypeError, ValueError):
        values = np.zeros(0)
    if values.shape != (len(ACTIONS),) or not np.isfinite(values).all():
        raise InputError(
            f"an action must be {len(ACTIONS)} finite numbers ({', '.join(ACTIONS)}), not {action!r}"
        )
    return [float(value) for value in values.clip(-1.0, 1.0)]


class _Reference:
    """The flight of the nominal vehicle under the zero action, against the time in each phase."""

    def __init__(self, mission: Mission, nominal: FlightPlan, estimator: Estimator) -> None:
        path, scales = Propagator(mission, nominal).propagate(estimator.estimate), scales_of(mission)
        self._normal = _vec(unit_rows(np.array(nominal.plane_normal)))
        self._ahead = _vec(unit_rows(np.cross(self._normal, path.position_m[0])))
        self._outward = cross(self._ahead, self._normal)
        distance_m, speed_m_s = _DISTANCE_RADII * scales.radius_m, _SPEED_SHARE * scales.speed_m_s
        self._units = np.array([distance_m, _DISTANCE_RADII, distance_m, *[speed_m_s] * 3, _FACTOR_SHARE])
        points = zip(path.position_m, path.velocity_m_s, path.mass_kg, strict=True)
        coordinates = np.array([self._coordinates(*point) for point in points])
        coordinates[:, 1] = np.unwrap(coordinates[:, 1])
        self._splines, self._attitudes = [], []
        for rows in (path.phase == phase for phase in range(len(mission.phases))):
            time_s = path.time_s[rows] - path.time_s[rows][0]
            time_s[-1] = max(time_s[-1], 1e-9)  # A spline's times must rise, even in a phase of no length.
            self._splines.append(CubicSpline(time_s, coordinates[rows]))
            self._attitudes.append(path.attitude[rows])

    def errors(self, phase: int, elapsed_s: float, r: Floats, v: Floats, mass_kg: float) -> Floats:
        """Return how far a point is from the reference, which runs on in a straight line past its end."""
        spline = self._splines[phase]
        if (beyond_s := elapsed_s - spline.x[-1]) > 0:
            planned = spline(spline.x[-1]) + beyond_s * spline(spline.x[-1], 1)
        else:
            planned = spline(elapsed_s)
        errors = np.subtract(self._coordinates(r, v, mass_kg), planned)
        errors[1] = math.remainder(errors[1], math.tau)
        return np.asarray(errors / self._units)

    def attitude(self, phase: int, elapsed_s: float) -> Floats:
        return np.asarray(self._attitudes[phase][self._splines[phase].x[:-1].searchsorted(elapsed_s)])

    def _coordinates(self, position_m: Floats, velocity_m_s: Floats, mass_kg: float) -> list[float]:
        """Return polar coordinates, in which a lead downrange is no error in altitude."""
        r, v, normal = _vec(position_m), _vec(velocity_m_s), self._normal
        radius_m, track = norm(r), cross(normal, r)
        angle_rad = math.atan2(dot(r, self._ahead), dot(r, self._outward))
        speeds_m_s = dot(v, r) / radius_m, dot(v, track) / norm(track), dot(v, normal)
        return [radius_m, angle_rad, dot(r, normal), *speeds_m_s, math.log(max(mass_kg, 1e-9))]


def _vec(array: Floats) -> Vec:
    x, y, z = array.tolist()
    return x, y, z
