"""The public face of the extended Kalman filter."""

from functools import cached_property

import numpy as np

from guidance.dynamics.environment import world_of
from guidance.dynamics.propagation import boundary_nodes
from guidance.dynamics.vehicle import MASS, VELOCITY, Controls
from guidance.navigation import estimator
from guidance.navigation import state_vector as sv
from guidance.navigation.estimate import StateEstimate
from interfaces.fields import Floats
from interfaces.frames import pad_vertical
from interfaces.messages import Command, State
from interfaces.mission import Mission
from interfaces.profiles import WindProfile


class Estimate:
    """What the filter knows at one instant. Vectors are in the launch frame."""

    time_s: float
    phase: str
    position_m: Floats
    velocity_m_s: Floats
    factors: dict[str, float]
    """The estimated factors under their keys in `[truth]`, as `Report.estimates` takes them."""

    def __init__(self, source: "Estimator", now: StateEstimate, attitude: Floats) -> None:
        self._source, self._now, self._attitude = source, now, attitude
        self.time_s, self.phase = now.time_s, source._mission.phases[now.phase].name
        self.position_m, self.velocity_m_s = now.state[:VELOCITY].copy(), now.state[VELOCITY:].copy()
        self.factors = source._filter.estimates()

    def __repr__(self) -> str:
        return f"<Estimate at {self.time_s:.1f} s, in {self.phase}>"

    @cached_property
    def mass_kg(self) -> float:
        """The mass of the whole vehicle."""
        sequence = self._now.sequence(self._now.belief.priors.nominal)
        stay = Controls(np.zeros(1), self._source._payload_kg, np.zeros((0, 3)), np.zeros(0))
        return float(boundary_nodes(self._source._world, sequence, stay, np.ones(1))[0, 0, MASS])

    @cached_property
    def covariance(self) -> Floats:
        """The covariance of the position, the velocity and then each of `factors`, in that order."""
        belief = self._now.belief
        states = np.eye(len(belief.mean))
        motion = states[sv.MOTION] - states[sv.span(sv.INS_ERROR, 6)]
        rows = np.vstack([motion, states[list(self._source._filter.reported.values())]])
        return np.asarray(rows @ belief.covariance @ rows.T)


class Estimator:
    """The built-in laws' extended Kalman filter. Build one for each flight, and give it every state."""

    estimate: Estimate
    """The newest estimate. Before the first state, it is the nominal vehicle on the pad."""

    def __init__(self, mission: Mission) -> None:
        self._mission, self._filter = mission, estimator.Estimator(mission)
        self._payload_kg = mission.vehicle.payload_kg or 0.0
        self._world = world_of(mission, np.array([0.0, 0.0, 1.0]))
        self.estimate = Estimate(self, self._filter.on_pad(), pad_vertical(mission))

    def update(self, state: State) -> Estimate:
        """Take a state's readings, and return the estimate at its instant."""
        self.estimate = Estimate(self, self._filter.update(state), np.array(state.attitude))
        return self.estimate

    def note(self, command: Command) -> None:
        """Keep the steering that the law sends. It shows the wind, and stands in for a frozen attitude."""
        self._filter.note_steering(command.steering)

    def assumed_wind(self) -> WindProfile | None:
        """Return the wind for `Command.assumed_wind_m_s`, or None if the autopilot has no need of it."""
        return self._filter.assumed_wind()
