"""A plan can be flown: it leaves a burn to trim with, suits its autopilot, and keeps its allowances for errors."""

from pathlib import Path

import numpy as np

import ascentloop

HERE = Path(__file__).parent
UNHURRIED = {"guidance": {"period_s": 2.0, "coast_period_s": 60.0}}


def planned(scenario, values=None):
    file = HERE / f"{scenario}.toml"
    scenario = ascentloop.load(file if file.exists() else scenario, UNHURRIED | (values or {}))
    plan = ascentloop.plan(scenario)
    assert plan.converged, plan.message
    return scenario, plan


def duration_s(path, phase):
    return np.ptp(path.time_s[np.array(path.phase) == phase])


def test_a_last_burn_that_the_plan_has_no_use_for_still_trims_the_orbit():
    """With the last burn left as planned, seed 70 burns out too fast and ends 36 km too high."""
    scenario, plan = planned("no-last-burn")
    assert plan.flight_plan.durations_s["b3"] < 0.01
    flight = ascentloop.fly_in_process(scenario, plan, seed=70)
    assert flight.succeeded, flight.cause


def test_a_burn_that_is_planned_shorter_than_half_its_tail_off_is_still_lit():
    scenario, plan = planned("two-stage-liquid", {"stages.upper.tail_off_s": 6.0})
    assert plan.flight_plan.durations_s["insertion-burn"] < 3.0
    flight = ascentloop.fly_in_process(scenario, plan)
    assert flight.succeeded, flight.cause
    assert duration_s(flight.trajectory, "insertion-burn") > 6.0
