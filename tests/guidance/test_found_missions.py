"""Missions on which the random search has found a fault. Each file says what is hard about it."""

from pathlib import Path

import numpy as np
import pytest

import ascentloop
from ascentloop.reports.plan import plan_warnings

FOUND = Path(__file__).with_name("found")


@pytest.mark.parametrize("path", sorted(FOUND.glob("*.toml")), ids=lambda path: path.stem)
def test_the_mission_is_planned_and_its_flight_succeeds(path):
    scenario = ascentloop.load(path)
    plan = ascentloop.plan(scenario)
    assert plan.converged, plan.message
    flight = ascentloop.fly_in_process(scenario, plan)
    assert flight.succeeded, flight.cause


def test_targets_that_conflict_slightly_give_a_plan_with_a_warning():
    """A burn of a few seconds cannot enter a circle that is 4 km above the transfer's apogee."""
    scenario = ascentloop.load(FOUND / "apogee-at-the-circle.toml")
    too_low = {"phases.stage-2-burn.target.apogee_km": scenario.target.perigee_km - 4}
    scenario = scenario.with_values(too_low | {"success.apsis_km": 30.0})
    plan = ascentloop.plan(scenario)
    assert plan.converged, plan.message
    assert plan.apsis_error_km == pytest.approx(4.0, abs=0.3)
    assert f"the targets conflict, so an apsis is {plan.apsis_error_km:.2f} km off" in plan_warnings(plan)
    assert ascentloop.fly_in_process(scenario, plan).succeeded


def test_a_burn_that_is_shorter_than_its_tail_off_gets_a_warning():
    scenario = ascentloop.load(FOUND / "short-disposal.toml")
    warning = "its tail-off alone is worth 0.89 s of thrust"  # This is half of the 1.78 s.
    assert warning in " ".join(plan_warnings(ascentloop.plan(scenario)))
    crisp = scenario.with_values({"stages.stage-1.tail_off_s": 0.2})
    assert "tail-off" not in " ".join(plan_warnings(ascentloop.plan(crisp)))


def test_a_rigid_body_turns_in_a_short_coast_only_as_far_as_it_can():
    """In 6.5 s its jets turn it by 17.5° at 3°/s, and 20° more is left for the gimbal."""
    path = ascentloop.plan(ascentloop.load(FOUND / "short-staging-coast.toml")).trajectory
    before, after = path.direction[[path.phase.index("coast-1") - 1, path.phase.index("stage-2-burn")]]
    assert 30 < np.degrees(np.arccos(before @ after)) < 41
