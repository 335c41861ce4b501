"""The proof that stands in for the solver, and the leaner subproblem, against the whole solve."""

import numpy as np
import pytest

import ascentloop
from guidance.constraints.residuals import Penalties
from guidance.onboard.settings import REPLAN
from guidance.problem import evaluate
from guidance.scp.subproblem import Subproblem


def disturbed(scenario, plan, disturbance, settings=REPLAN.step):
    best = ascentloop.laws.Convex(scenario.mission, plan.flight_plan).replanner.solution.evaluation
    best = evaluate(best.problem, best.point)
    penalties = Penalties(np.full(len(best.requirements), 1e3), np.full(len(best.requirements), 0.02))
    sizes, layout = Subproblem(best, penalties, settings).sizes, best.problem.layout
    step = np.zeros(layout.size)
    step[layout.turns[0]] = np.random.default_rng(1).normal(size=len(layout.slacks))
    moved = best.moved(0.1 * disturbance * step / np.sqrt(sizes))
    return Subproblem(evaluate(best.problem, moved), penalties, settings)


@pytest.mark.parametrize("disturbance", [0.0, 0.03, 0.3, 1.0])
def test_the_ceiling_is_over_what_clarabel_gains_and_not_far_over(disturbance, vega_flight, vega_flight_plan):
    subproblem = disturbed(vega_flight, vega_flight_plan, disturbance)
    solved = subproblem.solve(subproblem.working_set, 0.5, None)
    metric = np.diag(subproblem.sizes) + subproblem.coupled
    gain_m_s = solved.predicted_m_s - 0.25 * solved.change @ metric @ solved.change
    assert 0.98 * gain_m_s - 1e-3 < ceiling_of(subproblem, 0.5).reduction_m_s < 1.1 * gain_m_s + 1e-3


@pytest.mark.parametrize("disturbance", [0.03, 0.3, 1.0])
def test_a_short_step_in_the_tangent_planes_is_the_cones_own(disturbance, vega_flight, vega_flight_plan):
    subproblem = disturbed(vega_flight, vega_flight_plan, disturbance)
    curvature = subproblem.curvature_on_the_sphere(ceiling_of(subproblem, 0.5).primer)
    in_cones, in_planes = (subproblem.solve(subproblem.working_set, 0.5, each) for each in (None, curvature))
    tangent = subproblem.at.problem.layout.tangent
    step, other = ((np.sqrt(subproblem.sizes) * each.change)[tangent] for each in (in_cones, in_planes))
    assert np.linalg.norm(other - step) < 0.02 * np.linalg.norm(step)
    assert in_planes.predicted_m_s == pytest.approx(in_cones.predicted_m_s, rel=0.01, abs=1e-3)


@pytest.mark.parametrize("first_reach_m_s", [1.0, -1e9], ids=["the near rows", "no row"])
def test_rows_left_out_of_a_first_solve_change_no_step(first_reach_m_s, vega_flight, vega_flight_plan):
    steps = []
    for reach_m_s in (np.inf, first_reach_m_s):
        settings = REPLAN.step._replace(first_reach_m_s=reach_m_s)
        subproblem = disturbed(vega_flight, vega_flight_plan, 0.3, settings)
        steps.append(subproblem.solve(subproblem.working_set, 0.5, None))
    whole, lean = steps
    assert whole.multipliers[subproblem.at.equalities :].max() > 0.01  # the heat flux binds
    assert lean.predicted_m_s == pytest.approx(whole.predicted_m_s, abs=2e-3)
    assert lean.multipliers == pytest.approx(whole.multipliers, abs=0.01)
