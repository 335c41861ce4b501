"""Analytic Jacobians against central differences, and the order of the collocation."""

import numpy as np
import pytest

import ascentloop
from guidance.navigation.estimator import Estimator
from guidance.onboard.remaining import RemainingAscent
from guidance.planner.refinement import remesh
from guidance.planner.setup import add_impact_constraints, warm_start
from guidance.problem import evaluate, propagate
from guidance.scp.trust_region import trust_metric
from interfaces.limits import path_constraints
from tests.core import probe


def on_the_ground(mission, nominal):
    problem, point = warm_start(mission, path_constraints(mission), mission.vehicle.payload_kg, nominal)
    return evaluate(add_impact_constraints(problem, point, 0.0), point)


def in_flight(mission, nominal):
    remaining = RemainingAscent(mission, nominal)
    problem, point = remaining.pose(Estimator(mission).on_pad(), remaining.nominal, 0.0)
    assert any(goal.interpolates_peaks for goal in problem.limits)
    return evaluate(problem, point)


@pytest.mark.parametrize(
    ("name", "pose"),
    [
        ("vega-polar", on_the_ground),
        ("vega-sso", on_the_ground),
        ("delta3-gto", on_the_ground),
        ("vega-flight", in_flight),
    ],
)
def test_jacobians_agree_with_finite_differences(name, pose):
    # A fall's steps slide over the corners of a drag table, which makes differences rough by 1%.
    sloping = {"vehicle.drag_coefficient": {"mach": [0, 60], "coefficient": [0.45, 0.1]}}
    scenario = ascentloop.load(name, sloping if name == "vega-sso" else {})
    at = pose(scenario.mission, ascentloop.plan(scenario).flight_plan)
    problem, rows = at.problem, at.working_set(150.0)
    analytic = np.vstack([at.jacobian(rows), at.cost_gradient])
    scale = 1 / np.sqrt(trust_metric(at, 1.0)[0])

    def trajectory(step):
        moved = evaluate(problem, at.moved(step), linearise=False)
        return np.append(moved.values[rows], moved.cost_m_s)

    columns = problem.layout.tangent
    steps = 1e-4 * np.diag(scale)[columns]
    numeric = np.column_stack([(trajectory(step) - trajectory(-step)) / 2e-4 for step in steps])
    analytic = (analytic * scale)[:, columns]
    assert np.all(
        np.abs(analytic - numeric) <= 2e-3 * np.abs(numeric) + 1e-4 * np.abs(numeric).max(1)[:, None] + 1e-4
    )


def test_the_collocation_converges_at_high_order(delta3):
    airless = delta3.with_values({"earth.atmosphere": "vacuum"})
    problem, point = warm_start(airless.mission, (), 4164.0, ascentloop.plan(airless).flight_plan)
    ends = [propagate(remesh(problem, point, split), point).final_state[:3] for split in (1, 2, 16)]
    coarse_m, fine_m = (np.linalg.norm(end - ends[2]) for end in ends[:2])
    assert coarse_m / fine_m > 2**6  # four Radau points are of order seven


def glare(points):
    """It reads the thrust's direction, the time, the place and the mass."""
    sun = np.column_stack([np.cos(points.time_s / 40), np.sin(points.time_s / 40), 0 * points.time_s])
    return (points.thrust_direction * sun).sum(axis=1) + points.altitude_m / 1e5 + points.mass_kg / 1e4


@pytest.fixture(scope="module")
def probed():
    """A throttle with knots and a free payload, over WGS 84 in a forecast wind, under a user's limit."""
    return evaluate(*probe.posed([ascentloop.PathLimit("glare", glare, at_most=1.0)]))


def columns_of(problem, kind):
    layout, timings = problem.layout, np.arange(problem.layout.size)[problem.layout.timing]
    is_duration = np.array(problem.schedule.polytope.free) < len(problem.sequence.modes)
    return {
        "durations": timings[is_duration],
        "throttles": timings[~is_duration],
        "payload": np.arange(layout.size)[layout.payload],
        "directions": layout.turns.ravel(),
        "attacks": layout.attacks,
        "slacks": layout.slacks,
    }[kind]


def step_in(at, kind):
    """Of every column of one kind, each by its own amount."""
    columns, step = columns_of(at.problem, kind), np.zeros(at.problem.layout.size)
    assert len(columns) > 0
    size = {"durations": 0.1, "throttles": 0.1, "payload": 1.0}.get(kind, 1e-3)
    step[columns] = size * np.random.default_rng(0).uniform(0.3, 1.0, len(columns))
    return step


@pytest.mark.parametrize("kind", ["durations", "throttles", "payload", "directions", "attacks", "slacks"])
def test_the_sensitivities_are_the_differences_of_an_independent_integration(probed, kind):
    """A slack scales the thrust's acceleration by one less the polynomial through the slacks."""
    problem, step = probed.problem, step_in(probed, kind)
    slacks = np.zeros(len(probed.point.controls.knots))
    slacks[np.isin(problem.layout.first_columns, problem.layout.turns[0])] = step[problem.layout.slacks]
    ahead, behind = (
        probe.flown_by_hand(problem, probed.moved(sign * step).controls, sign * slacks)[-1]
        for sign in (1, -1)
    )
    numeric, analytic = (ahead - behind) / 2, probed.trajectory.ascent.sensitivities[-1] @ step
    for part in (slice(0, 3), slice(3, 6)):
        assert np.linalg.norm(analytic[part] - numeric[part]) < 2e-3 * np.linalg.norm(numeric[part])


@pytest.mark.parametrize("kind", ["durations", "throttles", "payload", "directions", "attacks"])
def test_the_jacobian_of_a_users_limit_follows_the_direction_and_the_time(probed, kind):
    step, rows = step_in(probed, kind), np.arange(len(probed.values))
    ahead, behind = (evaluate(probed.problem, probed.moved(sign * step), False) for sign in (1, -1))
    numeric = (glare(ahead.trajectory.path) - glare(behind.trajectory.path)) / 2
    analytic = (probed.jacobian(rows) @ step)[probed.equalities :]
    assert analytic == pytest.approx(numeric, abs=2e-3 * np.abs(numeric).max())
