"""The proof that stands in for the solver, against the solver."""

import numpy as np
import pytest

import ascentloop
from guidance.model.evaluation import evaluate
from guidance.onboard.settings import REPLAN
from guidance.optimiser.buffers import Penalties
from guidance.optimiser.optimality import most_reduction_m_s
from guidance.optimiser.subproblem import Subproblem


@pytest.mark.parametrize("disturbance", [0.0, 0.03, 0.3, 1.0])
def test_the_ceiling_is_over_what_clarabel_gains_and_not_far_over(disturbance, vega_flight, vega_flight_plan):
    best = ascentloop.laws.Convex(
        vega_flight.mission, vega_flight_plan.flight_plan
    ).replanner.forecast.evaluation
    best = evaluate(best.problem, best.point)
    penalties = Penalties(np.full(len(best.requirements), 1e3), np.full(len(best.requirements), 0.02))
    sizes, layout = Subproblem(best, penalties, REPLAN.step).sizes, best.problem.layout
    step = np.zeros(layout.size)
    step[layout.turns[0]] = np.random.default_rng(1).normal(size=len(layout.slacks))
    subproblem = Subproblem(
        evaluate(best.problem, best.moved(0.1 * disturbance * step / np.sqrt(sizes))), penalties, REPLAN.step
    )

    solved = subproblem.solve(subproblem.working_set, 0.5, None)
    metric = np.diag(subproblem.sizes) + subproblem.coupled
    gain_m_s = solved.predicted_m_s - 0.25 * solved.change @ metric @ solved.change
    assert 0.98 * gain_m_s - 1e-3 < most_reduction_m_s(subproblem, 0.5) < 1.1 * gain_m_s + 1e-3
