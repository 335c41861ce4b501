"""JSBSim, behind the plant's protocol, flies the same ascent as the rigid body."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import ascentloop
from ascentloop.flight.preparation import set_up
from guidance.laws.open_loop import OpenLoop
from interfaces.wire import Answer
from simulator.simulation import Stepper

pytestmark = pytest.mark.filterwarnings("ignore:the matrix subclass")  # JSBSim returns NumPy matrices

JET_STREAM = {
    "altitude_km": [0.0, 6.0, 11.0, 16.0, 25.0],
    "east": [5.0, 20.0, 45.0, 15.0, 0.0],
    "north": [-3.0, 0.0, 20.0, -10.0, 0.0],
}


@pytest.fixture
def jsbsim_plant(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[2])
    from examples.jsbsim_plant import JSBSimPlant

    return JSBSimPlant


def to_first_staging(setup):
    stepper, law = Stepper(setup), OpenLoop(setup.mission, setup.nominal)
    state = stepper.next_state()
    while state.burning:
        state = stepper.next_state(Answer(seq=state.seq, command=law.command(state)))
    return stepper.record().trajectory


def test_both_fly_the_first_stage_alike_through_a_jet_stream_and_gusts(jsbsim_plant):
    scenario = ascentloop.load("vega-6dof", {"truth.wind_m_s": JET_STREAM})
    setup = set_up(scenario, ascentloop.plan(scenario).flight_plan, seed=1)
    ours, theirs = to_first_staging(setup), to_first_staging(replace(setup, plant=jsbsim_plant))
    assert ours.time_s == pytest.approx(theirs.time_s)
    assert ours.time_s[-1] > 100
    assert np.linalg.norm(ours.velocity_m_s - theirs.velocity_m_s, axis=1).max() < 1.0
    burning = ours.direction.any(axis=1)
    our_deg, their_deg = (np.degrees(path.direction - path.attitude.axis)[burning] for path in (ours, theirs))
    assert np.linalg.norm(our_deg, axis=1).max() > 1.0
    assert np.linalg.norm(our_deg - their_deg, axis=1).max() < 0.1


def test_both_stage_coast_and_relight_alike_from_a_held_start(record_of, rigid, jsbsim_plant):
    late = [{"kind": "late-ignition", "phase": "rise", "duration_s": 0.5}]
    values = rigid | {"earth.shape": "wgs84", "stages.upper.tail_off_s": 0.5, "faults": late}
    ours, theirs = record_of(values), record_of(values, plant=jsbsim_plant)
    assert theirs.cut_short is None
    assert theirs.trajectory.velocity_m_s[-1] == pytest.approx(ours.trajectory.velocity_m_s[-1], abs=1.0)
    assert theirs.trajectory.attitude.axis[-1] == pytest.approx(ours.trajectory.attitude.axis[-1], abs=1e-3)
