"""The mass that guidance carries through the drop of an inert body and the release of the payload."""

import numpy as np
import pytest

import ascentloop
from guidance.dynamics.vehicle import MASS
from guidance.navigation.intervals import Intervals
from guidance.navigation.state_vector import priors_of
from guidance.problem import evaluate
from guidance.transcription.ascent import OF_MASS
from guidance.transcription.descent import dropped_bodies
from interfaces.messages import State
from interfaces.mission import InertMass
from tests.core import by_hand, probe


@pytest.fixture(scope="module")
def mission():
    """The probe with 100 kg of payload, released before its last burn, and a tower dropped after the rise."""
    plain = ascentloop.load(by_hand.PROBE, {"vehicle.payload_kg": 100.0}).mission
    phases = list(plain.phases)
    phases[0] = phases[0].model_copy(update={"drop": ("tower",)})
    phases[3] = phases[3].model_copy(update={"drop": ("fairing", "payload")})
    return plain.model_copy(update={"phases": tuple(phases), "masses": {"tower": InertMass(mass_kg=30.0)}})


def test_each_body_weighs_until_its_drop_and_a_released_payload_moves_no_later_mass(mission):
    plain, loaded = (evaluate(*probe.posed(mission=each)).trajectory for each in (None, mission))
    ends = [[each.end_node(phase) for phase in range(5)] for each in (plain, loaded)]
    heavier_kg = loaded.ascent.nodes[ends[1], MASS] - plain.ascent.nodes[ends[0], MASS]
    assert heavier_kg == pytest.approx([30, 0, 0, 0, -100])
    by_payload = loaded.ascent.input_sensitivities[ends[1], OF_MASS, loaded.layout.payload]
    assert np.sign(by_payload.ravel()).tolist() == [1, 1, 1, 1, 0]


def test_an_inert_mass_falls_and_the_payload_does_not(mission):
    masses_kg = {body.name: body.mass_kg({}) for body in dropped_bodies(mission)}
    assert masses_kg == {"tower": 30, "strap-on": 100, "fairing": 50}


def test_the_filter_carries_what_is_aboard(mission):
    intervals = Intervals(priors_of(mission))
    cargo_kg = [
        intervals.instant(
            State.model_construct(phase=phase, time_s=0.0, burning=(), attitude=(1, 0, 0), fairing_on=is_on)
        ).cargo_kg
        for phase, is_on in (("rise", True), ("turn", True), ("burn", False), ("burn", True))
    ]
    assert cargo_kg == [180, 150, 0, 50]
