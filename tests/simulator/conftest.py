from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pytest

import ascentloop
from ascentloop.flight.preparation import set_up
from ascentloop.planning import read_plan
from guidance.laws.open_loop import OpenLoop
from interfaces.wire import Answer
from simulator.simulation import Stepper

HERE = Path(__file__).parent


class Hop(NamedTuple):
    flight: ascentloop.Flight
    states: list
    """The states that reached the law."""
    laws_built: int

    def rows(self, phase):
        return np.flatnonzero(np.array(self.flight.trajectory.phase) == phase)

    def span(self, phase):
        return tuple(self.flight.trajectory.time_s[self.rows(phase)[[0, -1]]])

    def at_end(self, phase, column):
        return getattr(self.flight.trajectory, column)[self.rows(phase)[-1]]

    def true_at(self, state, column):
        path = self.flight.trajectory
        return getattr(path, column)[np.flatnonzero(path.time_s == state.time_s)[-1]]

    def instants(self, kind):
        return [event.time_s for event in self.flight.events if event.kind == kind]


@pytest.fixture(scope="session")
def hopper():
    return ascentloop.load(HERE / "hopper.toml")


@pytest.fixture(scope="session")
def rigid():
    """The values that make the hopper an aerodynamically unstable rigid body."""
    gimbal = {"limit_deg": 6.0, "rate_deg_s": 15.0, "bandwidth_rad_s": 50.0}
    return {
        "simulator.plant": "rigid-body",
        "vehicle.normal_force_per_rad": 2.0,
        "vehicle.centre_of_pressure_m": 4.5,
        "vehicle.after.booster.centre_of_pressure_m": 6.22,
        "shapes.booster": {"base_m": 0.0, "length_m": 5.0, "diameter_m": 0.8},
        "shapes.upper": {"base_m": 5.0, "length_m": 2.0, "diameter_m": 0.8},
        "shapes.payload": {"base_m": 7.0, "length_m": 0.6, "diameter_m": 0.5},
        "shapes.fairing": {"base_m": 7.0, "length_m": 1.5, "diameter_m": 0.8},
        "stages.booster.gimbal": {"pivot_m": 0.2, **gimbal},
        "stages.upper.gimbal": {"pivot_m": 5.0, **gimbal},
        "autopilot": {"bandwidth_rad_s": 4.0, "jets_deg_s2": 60.0, "slew_rate_deg_s": 8.0},
    }


@pytest.fixture(scope="session")
def nominal(hopper):
    return read_plan(HERE / "hopper-plan.json", hopper.mission)


@pytest.fixture(scope="session")
def hop(hopper, nominal):
    """Flies the hopper's plan open loop. `ends`, `steering` and `also` replace parts of every command."""

    def fly(values=None, *, seed=None, ends=None, steering=None, also=None, limits=(), weightless=False):
        states, laws = [], []

        class Scripted(OpenLoop):
            def command(self, state):
                states.append(state)
                if self not in laws:
                    laws.append(self)
                planned = super().command(state)
                phase_ends_s = {
                    name: end_s
                    for name, end_s in (planned.phase_ends_s | (ends or {})).items()
                    if end_s is not None
                }
                tables = planned.steering | (steering(state) if steering else {})
                changes = {"phase_ends_s": phase_ends_s, "steering": tables} | (also(state) if also else {})
                return planned.model_copy(update=changes)

        scenario = hopper.with_values(values or {})
        if weightless:  # the loader would take so little gravity for a slip of units
            earth = scenario.earth.model_copy(update={"mu_m3_s2": 1e-6})
            scenario = scenario.model_copy(update={"earth": earth})
        flight = ascentloop.fly_in_process(scenario, nominal, seed=seed, guidance=Scripted, limits=limits)
        return Hop(flight, states, len(laws))

    return fly


@pytest.fixture(scope="session")
def record_of(hopper, nominal):
    """Flies the hopper's plan open loop, with these fields of its `Setup` changed, and returns the record."""

    def fly(values=None, *, seed=None, steering=None, **changes):
        scenario = hopper.with_values(values or {})
        plan = nominal.model_copy(update={"steering": nominal.steering | (steering or {})})
        setup = replace(set_up(scenario, plan, seed), **changes)
        stepper, law = Stepper(setup), OpenLoop(setup.mission, plan)
        state = stepper.next_state()
        while state:
            state = stepper.next_state(Answer(seq=state.seq, command=law.command(state)))
        return stepper.record()

    return fly


@pytest.fixture(scope="session")
def plain(hop):
    return hop()
