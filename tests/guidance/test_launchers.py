"""Converged means flyable: launchers, orbits and bodies far from the paper's, planned and then flown.

The floors are from the rocket equation, or from the first release with a duration or the payload fixed.
"""

import sys
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import ascentloop

sys.path.insert(0, str(Path(__file__).parents[2] / "benchmarks"))
from random_missions import KINDS, fault_in_flight, random_mission

UNHURRIED = {"guidance": {"period_s": 3.0, "coast_period_s": 60.0}}


def launcher(name, values=None):
    return ascentloop.load(Path(__file__).with_name("launchers") / f"{name}.toml", UNHURRIED | (values or {}))


def planned(scenario):
    plan = ascentloop.plan(scenario)
    assert plan.converged, plan.message
    return plan


@pytest.mark.parametrize(
    ("name", "values", "figure", "floor"),
    [
        ("light-payload", {}, "propellant_left_kg", 0),
        ("high-apogee", {}, "propellant_left_kg", 0),
        ("high-apogee", {"target.apogee_km": 400_000, "vehicle.payload_kg": 5000}, "propellant_left_kg", 0),
        ("three-burns-to-geo", {"vehicle.payload_kg": 4000}, "propellant_left_kg", 200),
        ("lunar-coast", {}, "propellant_left_kg", 0),
        ("small-moon", {}, "propellant_left_kg", 0),
        ("mars-ascent", {}, "payload_kg", 23.1),
        ("three-solids", {}, "payload_kg", 52),
        ("spare-stages", {}, "propellant_left_kg", 222.9),
        ("solid-last-stage", {}, "propellant_left_kg", 438),
    ],
)
def test_a_launcher_reaches_its_floor_and_flies(name, values, figure, floor):
    scenario = launcher(name, values)
    plan = planned(scenario)
    assert getattr(plan, figure) >= floor
    assert max(plan.flight_plan.durations_s.values()) <= 86_400 + 1e-3
    assert fault_in_flight(scenario, plan) == ""


def test_three_burns_carry_the_rocket_equations_payload_to_the_geostationary_orbit():
    assert planned(launcher("three-burns-to-geo")).payload_kg > 4200


def test_a_launcher_with_no_payload_wastes_its_energy_and_holds_the_splashdown(vega_flight):
    scenario = vega_flight.with_values({"vehicle.payload_kg": 0} | UNHURRIED)
    assert fault_in_flight(scenario, planned(scenario)) == ""


@settings(max_examples=len(KINDS), derandomize=True, deadline=None)
@given(st.integers(0, 10**6))
def test_a_feasible_mission_converges_from_cold_and_flies(seed):
    scenario = random_mission(seed).with_values(UNHURRIED)
    assert fault_in_flight(scenario, planned(scenario)) == ""


def lowest_in_km(path, phase, radius_km):
    return np.linalg.norm(path.position_m[np.array(path.phase) == phase], axis=1).min() / 1e3 - radius_km


def test_a_coast_keeps_clear_of_the_ground():
    assert lowest_in_km(planned(launcher("lunar-coast")).trajectory, "coast", 1737.4) > 0.002 * 1737.4 - 0.01


def test_a_floor_holds_once_it_has_been_passed():
    """Joining this ellipse, the coast would otherwise come down to 3.5 km."""
    ellipse = {"target.apogee_km": 500, "target.argument_of_perigee_deg": 300, "vehicle.payload_kg": 100}
    scenario = launcher("lunar-coast", ellipse | {"limits.min_altitude_km": 8.0})
    path = planned(scenario).trajectory
    altitudes_km = np.linalg.norm(path.position_m, axis=1) / 1e3 - 1737.4
    assert altitudes_km[np.argmax(altitudes_km >= 8) :].min() >= 8


def test_a_coast_that_gains_nothing_is_kept_short():
    """The second stage reaches the orbit by itself, so the kick stage has nothing to wait for."""
    durations_s = planned(launcher("light-payload")).flight_plan.durations_s
    assert durations_s["kick"] < 0.1
    assert durations_s["coast"] < 1000


@pytest.mark.parametrize("slew_deg_s", [None, 20.0])
def test_only_the_autopilot_limits_a_turn_that_the_plan_makes(slew_deg_s):
    scenario = launcher(
        "small-moon",
        {"autopilot": {"slew_rate_deg_s": slew_deg_s} if slew_deg_s else {}, "guidance.period_s": 1.0},
    )
    flight = ascentloop.fly_in_process(scenario, planned(scenario))
    path = flight.trajectory
    start = path.phase.index("b1")
    turned_deg = np.degrees(
        np.arccos(path.direction[path.time_s.searchsorted(3.0)] @ path.direction[start - 1])
    )
    assert flight.succeeded, flight.cause
    assert turned_deg > 60 if slew_deg_s is None else 0.75 * slew_deg_s < turned_deg <= slew_deg_s


def test_a_plan_that_cannot_be_flown_is_refused_with_the_cause(vega_flight, vega_flight_plan):
    """So much lighter than the plan has it, the third stage ends up in orbit."""
    slippery = vega_flight.with_values({"stages.third.dry_kg": 900})
    flight = ascentloop.fly_in_process(slippery, vega_flight_plan.flight_plan)
    assert flight.status == "guidance-failed"
    assert "cannot be flown on this mission: third stays in orbit" in flight.cause
