"""The laws that the convex one is compared with."""

from pathlib import Path

import pytest

import ascentloop


def test_peg_flies_burn_coast_burn_to_orbit_on_the_nominal_vehicle(fly_vega):
    flight = fly_vega({}, "peg")
    assert flight.succeeded, flight.cause


def test_peg_mends_the_orbit_of_a_dispersed_two_stage_launcher():
    scenario = ascentloop.load("two-stage-liquid", {"truth.stages.upper.burn_rate": 0.97})
    flight = ascentloop.fly_in_process(scenario, ascentloop.plan(scenario).flight_plan, guidance="peg")
    assert flight.errors.apsis_km < 5
    assert abs(flight.errors.inclination_deg) < 0.05


def test_the_example_law_holds_the_energy_that_open_loop_loses(delta3, monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[2] / "examples")
    weak, nominal = delta3.with_values({"truth.stages.upper.isp": 0.995}), ascentloop.plan(delta3).flight_plan
    laws = ("feedback_law:CutOffOnEnergy", "open-loop")
    guided, blind = (ascentloop.fly_in_process(weak, nominal, guidance=law).errors for law in laws)
    assert guided.perigee_km + guided.apogee_km == pytest.approx(0, abs=5)
    assert blind.perigee_km + blind.apogee_km < -500


@pytest.mark.parametrize("name", ["solid-last-stage", "spare-stages"])
def test_peg_cuts_off_a_stage_that_is_not_the_last(name):
    scenario = ascentloop.load(Path(__file__).parent / "launchers" / f"{name}.toml")
    flight = ascentloop.fly_in_process(scenario, ascentloop.plan(scenario), guidance="peg")
    assert flight.succeeded, flight.cause
