"""Missions that the random search found to fail, kept with their right outcomes."""

from pathlib import Path

import numpy as np
import pytest

import ascentloop

HERE = Path(__file__).parent
SLUGGISH = str(HERE / "sluggish-liquid.toml")


def test_a_pitch_over_that_needs_the_whole_slew_rate_is_planned():
    plan = ascentloop.plan(HERE / "lively-solids.toml")
    assert plan.converged, plan.message
    rows = np.array(plan.trajectory.phase) == "pitch-over"
    turns_deg = np.degrees(np.linalg.norm(np.diff(plan.trajectory.direction[rows], axis=0), axis=1))
    assert 2.4 < (turns_deg / np.diff(plan.trajectory.time_s[rows])).max() <= 3.0


@pytest.mark.parametrize(
    ("scenario", "allowance_deg", "is_due"),
    [(SLUGGISH, 0.0, True), (SLUGGISH, 2.0, False), ("vega-polar", 0.0, False)],
)
def test_a_plan_warns_of_a_gravity_turn_that_a_breeze_would_upset(scenario, allowance_deg, is_due, cli):
    settings = ("--set", f"limits.angle_of_attack_deg={allowance_deg}", "--set", "dispersions.wind_m_s=4.3")
    assert ("may be lost" in " ".join(cli("plan", scenario, *settings).out.split())) == is_due


def test_a_free_coast_before_a_disposal_leaves_jets_the_time_to_turn_the_stage_round():
    """From a circular orbit the wait gains nothing. At 3°/s, half a turn takes a minute."""
    burn = {"burn": ["second"], "steering": "optimal"}
    phases = [phase.model_dump(exclude_none=True) for phase in ascentloop.load(SLUGGISH).phases]
    phases[-1]["drop"] = ["payload"]
    phases += [{"name": "back-away"}, {"name": "disposal", "target": {"perigee_km": 0.0}, **burn}]
    autopilot = {"slew_rate_deg_s": 3.0, "jets_deg_s2": 2.0, "bandwidth_rad_s": 3.0}
    plan = ascentloop.plan(ascentloop.load(SLUGGISH, {"phases": phases, "autopilot": autopilot}))
    assert plan.converged, plan.message
    assert plan.flight_plan.durations_s["back-away"] > 60.0
