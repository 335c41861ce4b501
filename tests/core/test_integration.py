"""Motors, collocation, Runge-Kutta and falls, against closed forms and SciPy's integration of the probe."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

from guidance.dynamics import vehicle
from guidance.dynamics.propagation import integrate
from guidance.dynamics.vehicle import phases_of
from guidance.problem import propagate
from guidance.transcription.ascent import collocate_ascent
from guidance.transcription.descent import ELAPSED, fall
from guidance.transcription.mesh import end_node, mesh_of
from guidance.transcription.variables import Columns
from tests.core import by_hand, probe

SCALE_HEIGHT_M = 7000.0


@pytest.fixture(scope="module")
def posed():
    return probe.posed()


@pytest.fixture(scope="module")
def expected(posed):
    problem, point = posed
    return probe.flown_by_hand(problem, point.controls)


def forward(problem, controls, step_s, intervals=1):
    phases = len(problem.sequence.modes)
    return integrate(
        problem.world, problem.sequence, controls, np.full(phases, intervals), np.full(phases, step_s)
    )


def assert_agree(nodes, expected):
    assert nodes[:, :3] == pytest.approx(expected[:, :3], abs=0.3)
    assert nodes[:, 3:6] == pytest.approx(expected[:, 3:6], abs=5e-3)
    assert nodes[:, vehicle.MASS] == pytest.approx(expected[:, 6], abs=1e-4)


def test_collocation_ends_each_phase_where_scipy_does(posed, expected):
    problem, point = posed
    ends = [end_node(problem.mesh, phase) for phase in range(len(expected))]
    assert_agree(propagate(problem, point).ascent.nodes[ends], expected)


def test_runge_kutta_ends_each_phase_where_scipy_does(posed, expected):
    problem, point = posed
    assert_agree(forward(problem, point.controls, 0.1)[0][1::2], expected)


def test_a_throttled_motor_of_other_rate_impulse_and_loading_follows_its_curve_by_the_mass_burnt(posed):
    problem, point = posed
    core, motors = list(problem.mission.stages).index("core"), problem.sequence.motors.copy()
    motors[core, [vehicle.BURN_RATE, vehicle.ISP, vehicle.LOADING, vehicle.PROGRESS]] = 1.1, 0.97, 1.02, 10.0
    last = phases_of(problem.sequence._replace(motors=motors), slice(4, None))
    controls = point.controls._replace(durations_s=np.array([50.0]), throttles=np.array([0.9, 0.5, 0.8]))
    nodes, burnt_kg = forward(replace(problem, sequence=last), controls, 1.0, intervals=5)
    levels = np.array([0.9, 0.7, 0.5, 0.6, 0.7, 0.8])  # every ten seconds
    progress_s = 10 + 1.1 * 10 * np.append(0, np.cumsum(levels[1:] + levels[:-1]) / 2)
    expected_kg = 1.02 * (24 * progress_s - 8 / 60 * progress_s**2 / 2)
    assert nodes[:, vehicle.THRUST] == pytest.approx(
        levels * 1.1 * 0.97 * 1.02 * (70e3 - 20e3 * progress_s / 60)
    )
    assert nodes[:, vehicle.MASS] == pytest.approx(100 + 400 + 1200 - expected_kg)
    assert burnt_kg[core] == pytest.approx(expected_kg[-1])


def test_an_empty_motor_gives_no_thrust_and_burns_no_more(posed):
    problem, point = posed
    nodes, _ = forward(problem, point.controls._replace(durations_s=np.array([6, 6, 8, 5, 100.0])), 1.0)
    assert nodes[-1, vehicle.THRUST] == 0
    assert nodes[-1, vehicle.MASS] == pytest.approx(100 + 400, abs=1.0)


def in_orbit(problem, point, duration_s):
    """A coast from the perigee of an ellipse about a point mass, and its end by Kepler's equation."""
    axis_m, e = 9e6, 0.2
    start = np.array([axis_m * (1 - e), 0, 0, 0, np.sqrt(by_hand.MU / axis_m * (1 + e) / (1 - e)), 0])
    coast = phases_of(problem.sequence._replace(start=start), slice(3, 4))
    problem = replace(problem, sequence=coast, world=problem.world._replace(j2=0.0, drag=0.0))
    mean = duration_s * np.sqrt(by_hand.MU / axis_m**3)
    anomaly = brentq(lambda anomaly: anomaly - e * np.sin(anomaly) - mean, 0, 7, xtol=1e-15)
    end_m = axis_m * np.array([np.cos(anomaly) - e, np.sqrt(1 - e * e) * np.sin(anomaly), 0])
    return problem, point.controls._replace(durations_s=np.array([duration_s])), end_m


def test_runge_kutta_approaches_keplers_orbit_at_fourth_order(posed):
    problem, controls, end_m = in_orbit(*posed, 3000.0)
    coarse_m, fine_m = (
        np.linalg.norm(forward(problem, controls, s)[0][-1, :3] - end_m) for s in (20.0, 10.0)
    )
    assert np.log2(coarse_m / fine_m) == pytest.approx(4, abs=0.3)


def test_collocation_approaches_keplers_orbit_at_seventh_order(posed):
    problem, controls, end_m = in_orbit(*posed, 3000.0)
    no_columns = Columns(np.zeros((1, 0)), np.zeros((0, 0)), np.zeros(0), np.zeros(9, dtype=np.int64), 0)

    def error_m(segments):
        mesh = mesh_of([tuple(np.linspace(0, 1, segments + 1))])
        ascent, _ = collocate_ascent(problem.world, problem.sequence, mesh, controls, no_columns)
        return np.linalg.norm(ascent.nodes[-1, :3] - end_m)

    assert np.log2(error_m(5) / error_m(10)) == pytest.approx(7, abs=0.7)


def release(speed_m_s):
    r, (east, north, up) = by_hand.position(35.0, 10.0, 120e3), by_hand.axes(35.0, 10.0)
    return np.array([*r, *(speed_m_s * by_hand.unit(0.3 * east + north + 0.1 * up))])


@pytest.mark.parametrize("speed_m_s", [1500.0, 7000.0])
def test_a_fall_meets_the_ellipsoid_where_and_when_scipy_does(posed, speed_m_s):
    def sea(_, state):
        return by_hand.altitude(state[:3])

    def rates(_, state):
        return [*state[3:], *by_hand.acceleration(state[:3], state[3:], 900.0)]

    sea.terminal = True
    fallen = solve_ivp(rates, (0, 5000), release(speed_m_s), events=sea, rtol=1e-9, atol=1e-6)
    descent = fall(posed[0].world, release(speed_m_s), 900.0, SCALE_HEIGHT_M, False)
    assert descent.landed
    assert descent.path[-1, ELAPSED] == pytest.approx(fallen.t[-1], abs=0.05)
    assert descent.path[-1, :3] == pytest.approx(fallen.y[:3, -1], abs=30.0)


def test_a_falls_sensitivities_are_the_differences_of_its_impact(posed):
    world, start = posed[0].world, np.append(release(6000.0), 900.0)

    def impact(start):
        return fall(world, start[:6].copy(), start[6], SCALE_HEIGHT_M, False).path[-1, [0, 1, 2, ELAPSED]]

    steps = np.diag([300.0] * 3 + [1.0] * 3 + [10.0])
    numeric = np.column_stack([(impact(start + s) - impact(start - s)) / (2 * s.sum()) for s in steps])
    analytic = fall(world, start[:6].copy(), 900.0, SCALE_HEIGHT_M, True).sensitivities[[0, 1, 2, ELAPSED]]
    assert np.all(np.abs(analytic - numeric)[:3] < 1e-2 * np.abs(numeric[:3]).max(axis=0))
    assert analytic[3] == pytest.approx(numeric[3], rel=4e-2)


def test_a_body_in_orbit_does_not_land(posed):
    start = np.array([7e6, 0, 0, 0, np.sqrt(by_hand.MU / 7e6), 0])
    assert not fall(posed[0].world, start, 900.0, SCALE_HEIGHT_M, False).landed
