"""Missions that the random search found to fail, kept with their right outcomes."""

from pathlib import Path

import numpy as np

import ascentloop

HERE = Path(__file__).parent


def test_a_pitch_over_that_needs_the_whole_slew_rate_is_planned():
    plan = ascentloop.plan(HERE / "lively-solids.toml")
    assert plan.converged, plan.message
    rows = np.array(plan.trajectory.phase) == "pitch-over"
    turns_deg = np.degrees(np.linalg.norm(np.diff(plan.trajectory.direction[rows], axis=0), axis=1))
    assert 2.4 < (turns_deg / np.diff(plan.trajectory.time_s[rows])).max() <= 3.0
