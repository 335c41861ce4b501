"""Missions on which the random search has found a fault. Each file says what is hard about it."""

from pathlib import Path

import pytest

import ascentloop
from ascentloop.reports.plan import plan_warnings

FOUND = Path(__file__).with_name("found")
CONFLICTING = FOUND / "apogee-under-the-circle.toml"


@pytest.mark.parametrize("path", sorted({*FOUND.glob("*.toml")} - {CONFLICTING}), ids=lambda path: path.stem)
def test_the_mission_is_planned_and_its_flight_succeeds(path):
    scenario = ascentloop.load(path)
    plan = ascentloop.plan(scenario)
    assert plan.converged, plan.message
    flight = ascentloop.fly_in_process(scenario, plan)
    assert flight.succeeded, flight.cause


def test_targets_that_conflict_slightly_give_a_plan_with_a_warning():
    scenario = ascentloop.load(CONFLICTING)
    plan = ascentloop.plan(scenario)
    assert plan.converged, plan.message
    assert scenario.planner.apsis_tolerance_km < plan.apsis_error_km < scenario.success.apsis_km / 5
    assert f"the targets conflict, so an apsis is {plan.apsis_error_km:.2f} km off" in plan_warnings(plan)
    assert ascentloop.fly_in_process(scenario, plan).succeeded
