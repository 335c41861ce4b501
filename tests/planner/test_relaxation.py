"""The cone ‖u‖ ≤ 1 is lossless while more thrust helps, and lossy when a solid motor has energy to waste."""

import numpy as np
import pytest

import ascentloop


def test_the_relaxation_is_lossless_when_every_burn_is_needed(vega_polar_plan):
    assert vega_polar_plan.relaxation_error < 1e-6
    assert vega_polar_plan.fallback_steps == 0


def test_the_relaxation_is_reported_lossy_when_solid_stages_would_overshoot_the_splashdown(
    vega_flight, fly_open_loop
):
    light = vega_flight.with_values({"vehicle.payload_kg": 100})
    plan = ascentloop.plan(light)
    assert plan.relaxation_error > 0.1
    assert 0 < plan.fallback_steps < plan.iterations
    # The answer still burns at full thrust, as a solid must, and is a real ascent.
    burning = np.isin(plan.trajectory.phase, [phase.name for phase in light.phases if phase.burn])
    assert np.linalg.norm(plan.trajectory.direction[burning], axis=1) == pytest.approx(1.0)
    assert fly_open_loop(light, plan).errors.apsis_km < 1.0
