from pathlib import Path
from typing import NamedTuple

import numpy as np
import pytest

import ascentloop
from ascentloop.planning import read_plan
from guidance.laws.open_loop import OpenLoop
from guidance.navigation.estimator import Estimator

SIMULATOR_TESTS = Path(__file__).parents[1] / "simulator"


class Watched(NamedTuple):
    """A flight, with the outputs at each state of an estimator that only watched it."""

    flight: ascentloop.Flight
    states: list
    estimates: list
    normalised: np.ndarray
    winds: list
    estimator: Estimator

    def last_of(self, phase):
        return max(index for index, state in enumerate(self.states) if state.phase == phase)

    def error(self, index):
        """Return the error in the estimated position and velocity."""
        path = self.flight.trajectory
        row = np.flatnonzero(path.time_s == self.states[index].time_s)[-1]
        return self.estimates[index].state - np.append(path.position_m[row], path.velocity_m_s[row])

    def nees(self, index):
        error = self.error(index)
        return error @ np.linalg.solve(self.estimates[index].belief.navigation_covariance[:6, :6], error)


@pytest.fixture(scope="session")
def hopper():
    return ascentloop.load(SIMULATOR_TESTS / "hopper.toml")


@pytest.fixture(scope="session")
def watch(hopper):
    """Fly the hopper open loop. `also` is added to every command, and the estimator joins at `from_s`."""
    nominal = read_plan(SIMULATOR_TESTS / "hopper-plan.json", hopper.mission)

    def fly(values, seed=None, also=None, from_s=0.0):
        states, tables = [], {}

        class Recording(OpenLoop):
            def command(self, state):
                states.extend([state] * (state.time_s >= from_s))
                command = super().command(state).model_copy(update=also)
                tables.update(command.steering)
                return command

        scenario = hopper.with_values(values)
        flight = ascentloop.fly_in_process(scenario, nominal, seed=seed, guidance=Recording)
        estimator, estimates, normalised, winds = Estimator(scenario.mission), [], [], []
        estimator.note_steering(tables)
        for state in states:
            estimates.append(estimator.update(state))
            normalised.append(estimator.normalised_innovations)
            winds.append(estimator.assumed_wind())
        return Watched(flight, states, estimates, np.array(normalised), winds, estimator)

    return fly
