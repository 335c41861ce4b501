"""Work done while guidance is waited for must change no flight, wherever the answer breaks it off."""

import random

import numpy as np
import pytest

from ascentloop.flight.preparation import set_up
from guidance.laws.open_loop import OpenLoop
from interfaces.messages import Steering, Throttle
from interfaces.profiles import WindProfile
from interfaces.wire import Answer
from simulator.conditions import FlightStatus
from simulator.simulation import simulate
from simulator.vehicle import Vehicle


class Fickle:
    """Changes one kind of order now and then. `patience` gives the looks that find no answer yet."""

    def __init__(self, setup, order, patience):
        self.refused, self._order, self._patience = {}, order, patience
        self._law, self._random = OpenLoop(setup.mission, setup.nominal), random.Random(1)
        self._levels = 400 * [1.0]

    def wait_until_ready(self):
        pass

    def send(self, state):
        self._state, self._looks = state, self._patience()

    def receive(self, timeout_s):
        self._looks -= 1
        if timeout_s is not None and self._looks >= 0:
            return None
        state, planned = self._state, self._law.command(self._state)
        news = {"steering": {}} if state.seq else {}
        if self._random.random() < 0.4:
            news |= self._change(state, planned)
        return Answer(seq=state.seq, command=planned.model_copy(update=news))

    def _change(self, state, planned):
        """The tables start as the old ones stood, so nothing shows until the next steps are flown."""
        amount, elapsed_s = self._random.random(), state.time_s - state.phase_start_s
        times_s = (elapsed_s + 0.2, elapsed_s + 1)
        match self._order:
            case "turn" if state.time_s > 25:
                table = Steering(time_s=times_s, vectors=(state.attitude, (1.0, amount, 1.0)))
                return {"steering": {state.phase: table}}
            case "dive" if state.time_s > 2:
                return {"steering": {state.phase: Steering(time_s=(0.0,), vectors=((-1.0, 0.0, 0.0),))}}
            case "throttle":
                self._levels[int(2 * elapsed_s) + 2] = 0.5 + amount / 2
                table = Throttle(time_s=np.arange(0, 200, 0.5).tolist(), levels=self._levels)
                return {"throttle": {state.phase: {"upper": table}}}
            case "wind":
                return {"assumed_wind_m_s": WindProfile(altitude_km=(0.0,), east=(amount,), north=(0.0,))}
            case "ends":
                return {
                    "phase_ends_s": {name: end_s - amount for name, end_s in planned.phase_ends_s.items()}
                }
        return {}


def assert_same(record, expected):
    for column in ("time_s", "position_m", "velocity_m_s", "mass_kg", "direction"):
        np.testing.assert_array_equal(
            getattr(record.trajectory, column), getattr(expected.trajectory, column)
        )
    for body, fall in expected.falls.items():
        np.testing.assert_array_equal(record.falls[body].position_m, fall.position_m)
    assert (record.events, record.limits, record.cause) == (expected.events, expected.limits, expected.cause)


THROTTLED = {"stages.upper.min_throttle": 0.5, "stages.upper.tail_off_s": 0.7}
LOSS = {"kind": "thrust-loss", "stage": "upper", "start_s": 33.4, "duration_s": 5.0, "fraction": 0.2}


@pytest.mark.parametrize(
    ("order", "values"),
    [
        ("turn", {}),
        ("turn", {"link.latency_s": 0.3}),
        ("turn", THROTTLED | {"faults": [LOSS], "link.loss": 0.1}),
        ("throttle", THROTTLED),
        ("ends", THROTTLED),
        ("wind", {"autopilot.senses_wind": False, "autopilot.lag_s": 0.5}),
        ("dive", {}),
    ],
)
def test_a_flight_is_the_same_however_long_guidance_takes(hopper, nominal, order, values):
    setup = set_up(hopper.with_values(values), nominal, seed=1)
    at_once = simulate(setup, Fickle(setup, order, lambda: 0))
    assert at_once.cut_short is (FlightStatus.CRASHED if order == "dive" else None)
    looks = random.Random(2)
    for patience in (lambda: 1000, lambda: looks.randrange(5)):
        assert_same(simulate(setup, Fickle(setup, order, patience)), at_once)


def test_the_steps_of_a_calm_flight_are_taken_over(hopper, nominal, monkeypatch):
    taken, take_over = [], Vehicle.take_over

    def counted(vehicle, twin):
        taken.extend(twin.rows[1:])
        take_over(vehicle, twin)

    monkeypatch.setattr(Vehicle, "take_over", counted)
    setup = set_up(hopper, nominal, seed=1)
    record = simulate(setup, Fickle(setup, None, lambda: 1000))
    assert len(taken) > 0.8 * len(record.trajectory.time_s)
