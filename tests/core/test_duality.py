"""The duality bound against what Clarabel gains on the same subproblem."""

import numpy as np
import pytest

import ascentloop
from guidance.constraints.residuals import Penalties
from guidance.onboard.replanner import STEP_SETTINGS
from guidance.problem import evaluate
from guidance.scp.duality import reduction_bound_m_s
from guidance.scp.subproblem import Subproblem


def disturbed(scenario, plan, disturbance, settings=STEP_SETTINGS):
    best = ascentloop.laws.Convex(scenario.mission, plan.flight_plan).replanner.solution.evaluation
    best = evaluate(best.problem, best.point)
    penalties = Penalties(np.full(len(best.requirements), 1e3), np.full(len(best.requirements), 0.02))
    sizes, layout = Subproblem(best, penalties, settings).sizes, best.problem.layout
    step = np.zeros(layout.size)
    step[layout.turns[0]] = np.random.default_rng(1).normal(size=len(layout.slacks))
    moved = best.moved(0.1 * disturbance * step / np.sqrt(sizes))
    return Subproblem(evaluate(best.problem, moved), penalties, settings)


@pytest.mark.parametrize("disturbance", [0.0, 0.03, 0.3, 1.0])
def test_the_duality_bound_is_over_what_clarabel_gains_and_not_far_over(
    disturbance, vega_flight, vega_flight_plan
):
    subproblem = disturbed(vega_flight, vega_flight_plan, disturbance)
    solved = subproblem.solve(subproblem.working_set, 0.5, None)
    metric = np.diag(subproblem.sizes) + subproblem.coupled
    gain_m_s = solved.predicted_m_s - 0.25 * solved.change @ metric @ solved.change
    assert 0.98 * gain_m_s - 1e-3 < reduction_bound_m_s(subproblem, 0.5) < 1.1 * gain_m_s + 1e-3
