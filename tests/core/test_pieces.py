"""The pieces of the constraints and of the SCP, against SciPy and against cases worked by hand."""

import numpy as np
import pytest
from scipy import optimize

from guidance.constraints.path import Limit, follow_peaks, limit_rows, measure_sigmas
from guidance.constraints.residuals import violations
from guidance.constraints.working_set import working_set
from guidance.dynamics.steering import resample
from guidance.dynamics.vehicle import AIRFLOW, LOCAL
from guidance.numerics.polynomials import lobatto_points
from guidance.numerics.roots import last_true, root_between
from guidance.scp.duality import non_negative_minimum
from guidance.transcription.variables import layout_of, moved_knots


@pytest.mark.parametrize(("size", "free", "rank"), [(6, 0, 9), (12, 4, 20), (25, 3, 10), (5, 5, 8)])
def test_the_non_negative_minimum_is_scipys_even_with_dependent_rows(size, free, rank):
    random = np.random.default_rng(size)
    for _ in range(20):
        matrix, target = random.normal(size=(rank, size)), random.normal(size=rank)
        matrix /= np.linalg.norm(matrix, axis=0)
        lowest = np.where(np.arange(size) < free, -np.inf, 0.0)
        best = optimize.lsq_linear(matrix, target, (lowest, np.inf), method="bvls")
        x = non_negative_minimum(matrix.T @ matrix, target @ matrix, free)
        assert (x >= lowest).all()
        assert np.sum((matrix @ x - target) ** 2) / 2 == pytest.approx(best.cost, abs=1e-6)


def test_a_peak_between_uneven_nodes_is_found_where_the_limit_applies():
    time_s, phases = np.array([0.0, 1.0, 1.0, 2.0, 4.5, 5.0, 8.0]), np.array([0, 0, 1, 1, 1, 1, 1])
    excess, limit = 2 - (time_s - 3.6) ** 2, Limit(np.array([np.nan, 7.0]), 1.0, False, False, -3.0)
    rows, values, _ = limit_rows(limit, excess + 7, phases, time_s)
    assert rows.tolist() == [2, 3, 4, 5, 6]
    assert values == pytest.approx([excess[2], excess[3], 2.0, excess[5], excess[6]])


@pytest.mark.parametrize("chosen", [[0, 1, 2, 3, 4], [1, 2, 3], [0, 2, 3]])
def test_a_peak_has_the_gradient_at_its_own_instant_if_its_neighbours_are_there(chosen):
    time_s, rows = np.array([1.0, 2.0, 4.5, 5.0, 8.0]), np.array(chosen)
    limit = Limit(np.zeros(1), 1.0, False, False, -3.0)
    _, values, shares = limit_rows(limit, 2 - (time_s - 3.6) ** 2, np.zeros(5, np.int64), time_s)
    jacobian = np.vander(time_s[rows], 3).copy()
    follow_peaks(jacobian, rows, values, shares)
    time_s[2] = 3.6 if 1 in chosen else 4.5
    assert jacobian == pytest.approx(np.vander(time_s[rows], 3))


def test_a_floor_holds_only_once_it_has_been_passed():
    heights, floor = (
        np.array([1.0, 6.0, 11.0, 15.0, 12.0, 7.0]),
        Limit(np.array([10.0]), -1.0, False, True, np.inf),
    )
    _, values, _ = limit_rows(floor, heights, np.zeros(6, np.int64), np.arange(6.0))
    assert (values[:3] < -1e3).all()
    assert values[3:].tolist() == [-5.0, -2.0, 3.0]


def test_a_logarithmic_limit_scales_the_factor_and_hides_no_nan():
    limit = Limit(np.array([900.0]), 30.0, True, False, np.inf)
    _, values, _ = limit_rows(
        limit, np.array([900 * np.e, 0.0, np.nan]), np.zeros(3, np.int64), np.arange(3.0)
    )
    assert values[0] == pytest.approx(30.0)
    assert -np.inf < values[1] < -1e4
    assert np.isnan(values[2])


@pytest.mark.parametrize(
    ("logarithmic", "wanted"), [(False, [7.0, 0.5, 5.0]), (True, [7.0, 0.5 / 9, 5 / 50])]
)
def test_a_phases_sigma_is_that_of_the_node_most_at_risk(logarithmic, wanted):
    """In the last phase the highest node is well known, and a lower one is not."""
    expected, phases = np.array([9.0, 5.0, 60.0, 50.0]), np.array([1, 1, 2, 2])
    offsets = np.array([[0.0, 0.0, 0.0, 0.0], [0.3, 0.6, 0.0, 3.0], [-0.4, 0.8, 0.1, 4.0]])
    limit, by_phase = Limit(np.array([1.0, 10.0, 70.0]), 2.0, logarithmic, False, np.inf), np.full(3, 7.0)
    measure_sigmas(limit, expected + offsets, phases, 3.0, by_phase)
    assert by_phase == pytest.approx(wanted)


def test_violations_are_the_worst_of_each_requirement_and_hide_no_nan():
    values = np.array([-2.0, -1.0, 3.0, 0.5, -4.0, np.nan, 1.0])
    found = violations(values, np.array([0, 1, 4, 5, 5]), 1)
    assert found[:4].tolist() == [2.0, 3.0, 0.0, 0.0]
    assert np.isnan(found[4])


@pytest.mark.parametrize(
    ("values", "from_start", "wanted"),
    [
        ([-90, -80, -70, -60], False, []),
        ([-90, -40, -10, -30, -80, -70, -20, -45], False, [1, 2, 3, 5, 6, 7]),
        ([-1, -20, -40, -60], True, []),  # a climb away from the pad
        ([-1, -20, -40, -60], False, [0, 1]),
        ([-60, -30, -30, -10, -30, -60], False, [1, 3, 4]),  # two phases meet at one state
    ],
)
def test_the_working_set_is_the_peaks_within_reach_and_their_neighbours(values, from_start, wanted):
    assert working_set(np.array(values, dtype=float), from_start, False, 50.0).tolist() == wanted


def test_every_node_of_an_arc_along_the_bound_is_in_the_working_set():
    arc = np.concatenate([[-60.0, -30.0], -0.001 * np.arange(40), [-30.0, -60.0]])
    assert set(range(2, 42)) <= set(working_set(arc, False, False, 50.0).tolist())


def test_a_cubic_is_read_exactly_over_a_part_of_its_span():
    cubic = np.poly1d([2, -1, 3, 4])
    found = resample(np.outer(cubic(lobatto_points(4)), [1.0, 0.0, 0.0]), 3, 0.2, 0.6, to_unit=False)
    assert found[:, 0] == pytest.approx(cubic([0.2, 0.4, 0.6]))


def test_a_step_leaves_held_knots_moves_attacks_and_keeps_directions_on_the_sphere():
    knots, axes = np.array([[0.1, 0.2, 0.0]] * 2 + [[0.0, 0.0, 1.0]]), np.tile(np.eye(2, 3), (3, 1, 1))
    layout = layout_of(0, False, (), (AIRFLOW, LOCAL), (0, 2, 2, 1), frozenset([0]))
    step = np.array([0.01, 0.02, 0.3, 0.0, 0.6])
    moved = moved_knots(knots, axes, layout.first_columns, layout.slacks, step)
    assert moved == pytest.approx(np.array([[0.1, 0.2, 0.0], [0.11, 0.22, 0.0], [0.6, 0.0, 0.8]]))


def test_a_root_is_found_on_a_steep_curve_and_else_the_nearer_end():
    assert root_between(lambda x: np.log(x) - 1, 1e-3, 1e5, 1e-6) == pytest.approx(np.e, rel=1e-5)
    assert root_between(lambda x: x + 1, 0.0, 2.0, 1e-6) == 0.0


def test_bisection_ends_on_the_side_where_the_condition_holds():
    assert np.sqrt(2) - 2 / 2**20 < last_true(lambda x: x * x < 2, 0.0, 2.0, 20) < np.sqrt(2)
