"""A plan can be flown: it leaves a burn to trim with, suits its autopilot, and keeps its reserves."""

from pathlib import Path

import numpy as np
import pytest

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


@pytest.mark.parametrize(
    ("name", "slew_deg_s"), [("launchers/small-moon", 10.0), ("delta3-gto", 2.0), ("vega-flight", 3.0)]
)
def test_a_plan_turns_no_faster_than_its_autopilot_and_is_flown_for_what_it_says(name, slew_deg_s):
    scenario, plan = planned(name, {"autopilot": {"slew_rate_deg_s": slew_deg_s, "lag_s": 0.3}})
    before, after = plan.trajectory.direction[:-1], plan.trajectory.direction[1:]
    burning = before.any(axis=1) & after.any(axis=1)
    turns_deg = np.degrees(np.linalg.norm(after - before, axis=1))
    assert (turns_deg <= slew_deg_s * np.diff(plan.trajectory.time_s) + 0.02)[burning].all()
    flight = ascentloop.fly_in_process(scenario, plan)
    assert flight.succeeded, flight.cause
    assert flight.propellant_left_kg > 0.98 * plan.propellant_left_kg


def test_the_open_loop_tables_lead_a_lagging_autopilot():
    """A vehicle that trailed this turn by its lag would be about 0.4° off the airflow."""
    scenario, plan = planned("two-stage-liquid", {"autopilot.lag_s": 0.5})
    assert ascentloop.fly_in_process(scenario, plan, guidance="open-loop").max_angle_of_attack_deg < 0.1


def test_a_pitch_over_that_is_too_short_for_the_autopilot_is_named():
    slow = {"autopilot.slew_rate_deg_s": 2.0}
    plan = ascentloop.plan(ascentloop.load(HERE / "launchers" / "mars-ascent.toml", slow))
    assert not plan.converged
    assert "the autopilot's rate of turn is in the way" in plan.message


@pytest.mark.parametrize(
    ("name", "setting", "warning", "is_due"),
    [
        ("lunar-ascent", "limits.min_altitude_km=500", "limits.min_altitude_km has no effect", True),
        ("lunar-ascent", "limits.min_altitude_km=5", "limits.min_altitude_km has no effect", False),
        ("vega-polar", "autopilot.lag_s=0.3", "no allowance for autopilot.lag_s", True),
        ("vega-flight", "autopilot.lag_s=0.3", "no allowance for autopilot.lag_s", False),
    ],
)
def test_a_plan_warns_of_a_limit_that_does_not_do_what_it_seems_to(name, setting, warning, is_due, cli):
    assert (warning in " ".join(cli("plan", name, "--set", setting).out.split())) == is_due


@pytest.mark.parametrize("name", ["two-stage-liquid", "throttled-flight"])
def test_a_flight_with_no_errors_leaves_half_of_its_angle_of_attack(name):
    scenario, plan = planned(name)
    flight = ascentloop.fly_in_process(scenario, plan)
    assert flight.succeeded, flight.cause
    assert flight.max_angle_of_attack_deg < scenario.mission.limits.angle_of_attack_deg / 2
