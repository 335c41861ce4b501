"""The simulator flies a plant that shares no code with the point mass."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from ascentloop.flight.preparation import set_up
from guidance.laws.open_loop import OpenLoop
from interfaces.wire import Answer
from simulator.conditions import FlightStatus
from simulator.simulation import Stepper

RADIUS_M, MU_M3_S2 = 6378137.0, 3.986004418e14
STILL_VACUUM = {"earth.atmosphere": "vacuum", "earth.rotation_rad_s": 0.0}


class SciPyPlant:
    """A vehicle with ideal pointing, in a vacuum over a sphere that does not turn."""

    side_force_m_s2 = np.zeros(3)
    failure = None

    def __init__(self, mission, truth, world, plane_normal):
        latitude = math.radians(mission.site.latitude_deg)
        self._world, self._time_s, self._command = world, 0.0, None
        self._up = (math.cos(latitude), 0.0, math.sin(latitude))
        self.motion = (*(RADIUS_M * part for part in self._up), 0.0, 0.0, 0.0)

    @property
    def air(self):
        return self._world.airflow(self._time_s, self.motion)

    @property
    def axis(self):
        return self._command.axis(self._time_s, self.motion, self.air) if self._command else self._up

    def configure(self, configuration):
        self.configuration = configuration

    def steer(self, command):
        self._command = command

    def thrust_direction(self):
        return self.axis if self.configuration.burns else (0.0, 0.0, 0.0)

    def specific_force(self):
        return tuple(self._specific_force(0.0, self.motion).tolist())

    def longest_step_s(self):
        return 0.25

    def step(self, step_s):
        def rates(time_s, state):
            gravity = -MU_M3_S2 * state[:3] / np.linalg.norm(state[:3]) ** 3
            return [*state[3:], *(gravity + self._specific_force(time_s, tuple(state)))]

        self.motion = tuple(solve_ivp(rates, (0, step_s), self.motion, first_step=step_s).y[:, -1].tolist())
        self._time_s += step_s
        return step_s

    def _specific_force(self, time_s, motion):
        burns = self.configuration.burns.values()
        mass_kg = self.configuration.mass_kg - sum(burn.burnt_kg(time_s) for burn in burns)
        axis = self._command.axis(self._time_s + time_s, motion, self._world.airflow(0.0, motion))
        thrust_N = sum(burn.thrust_N(time_s, 0.0) for burn in burns)
        return thrust_N / mass_kg * np.array(axis) + self.side_force_m_s2


@pytest.fixture
def fly(hopper, nominal):
    def fly(values, **changes):
        setup = replace(set_up(hopper.with_values(STILL_VACUUM | values), nominal, seed=1), **changes)
        stepper, law, states = Stepper(setup), OpenLoop(setup.mission, nominal), []
        state = stepper.next_state()
        while state:
            states.append(state)
            state = stepper.next_state(Answer(seq=state.seq, command=law.command(state)))
        return stepper.record(), states

    return fly


def test_another_plant_gets_the_same_sequence_engines_faults_and_sensors(fly):
    values = {
        "stages.upper.tail_off_s": 0.7,
        "truth.stages.booster.burn_rate": 1.1,
        "sensors": {"accelerometer": True, "inertial": {"bias_m_s2": 0.1}},
        "faults": [{"kind": "thrust-loss", "stage": "upper", "start_s": 33.4, "fraction": 0.2}],
    }
    (record, states), (expected, expected_states) = fly(values, plant=SciPyPlant), fly(values)
    assert record.cut_short is None
    assert np.diff(record.trajectory.time_s).max() == pytest.approx(0.25)
    assert [(e.kind, e.subject) for e in record.events] == [(e.kind, e.subject) for e in expected.events]
    assert [e.time_s for e in record.events] == pytest.approx([e.time_s for e in expected.events], abs=1e-3)
    assert record.propellant_left_kg == pytest.approx(expected.propellant_left_kg)
    assert record.trajectory.position_m[-1] == pytest.approx(expected.trajectory.position_m[-1], abs=0.1)
    assert record.limits["acceleration"].worst == pytest.approx(expected.limits["acceleration"].worst)
    for key in ("position_m", "velocity_m_s", "acceleration_m_s2", "attitude"):
        assert getattr(states[-1], key) == pytest.approx(getattr(expected_states[-1], key), abs=0.1)


def test_a_force_that_only_the_plant_knows_reaches_the_accelerometer_and_the_limits(fly):
    class Pushed(SciPyPlant):
        side_force_m_s2 = np.array([0.0, 0.0, 0.5])

    record, states = fly({"sensors.accelerometer": True}, plant=Pushed)
    coasting = [state.acceleration_m_s2 for state in states if state.phase == "coast"]
    in_coast = np.array(record.trajectory.phase) == "coast"
    assert set(coasting) == {(0.0, 0.0, 0.5)}
    assert record.trajectory.quantities["acceleration_m_s2"][in_coast] == pytest.approx(0.5)


def test_a_plant_is_told_the_mass_of_each_body_on_board(fly):
    masses_kg = []

    class Weighing(SciPyPlant):
        def configure(self, configuration):
            super().configure(configuration)
            masses_kg.append(configuration.masses_kg)

    fly({}, plant=Weighing)
    assert masses_kg[0] == {"booster": 2500.0, "upper": 800.0, "fairing": 50.0}
    assert masses_kg[-1] == pytest.approx({"upper": 450.0})  # 35 s of burning at 10 kg/s


def test_a_plants_failure_ends_the_flight_with_its_cause(fly):
    class Tumbling(SciPyPlant):
        @property
        def failure(self):
            return "tumbled" if self._time_s > 9.9 else None

    record, _ = fly({}, plant=Tumbling)
    assert record.cut_short is FlightStatus.CRASHED
    assert record.cause == "the vehicle tumbled at 10.0 s, in phase turn"
