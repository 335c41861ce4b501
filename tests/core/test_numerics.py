"""The collocation rules and the small linear algebra, against published values and LAPACK."""

import numpy as np
import pytest

from guidance.numerics.linear import add_rows, invert
from guidance.numerics.polynomials import (
    integration_matrix,
    interpolation_matrix,
    lobatto_points,
    radau_points,
)
from guidance.transcription.schedule import Polytope

ROOT_6 = np.sqrt(6)


def test_three_radau_points_give_the_butcher_tableau_of_radau_iia():
    tableau = [
        [(88 - 7 * ROOT_6) / 360, (296 - 169 * ROOT_6) / 1800, (-2 + 3 * ROOT_6) / 225],
        [(296 + 169 * ROOT_6) / 1800, (88 + 7 * ROOT_6) / 360, (-2 - 3 * ROOT_6) / 225],
        [(16 - ROOT_6) / 36, (16 + ROOT_6) / 36, 1 / 9],
    ]
    assert radau_points(3) == pytest.approx([(4 - ROOT_6) / 10, (4 + ROOT_6) / 10, 1])
    assert integration_matrix(3) == pytest.approx(np.array(tableau))


@pytest.mark.parametrize("count", [2, 4, 10, 19])
def test_radau_quadrature_is_exact_to_twice_its_points_less_two(count):
    points, matrix = radau_points(count), integration_matrix(count)
    for power in range(count):
        assert matrix @ points**power == pytest.approx(points ** (power + 1) / (power + 1), abs=1e-12)
    assert matrix[-1] @ points ** (2 * count - 2) == pytest.approx(1 / (2 * count - 1), abs=1e-12)


def test_five_lobatto_points_are_the_published_ones():
    assert 2 * lobatto_points(5) - 1 == pytest.approx([-1, -np.sqrt(3 / 7), 0, np.sqrt(3 / 7), 1])


def test_interpolation_gives_back_a_polynomial_of_its_degree():
    polynomial, points, at = (
        np.polynomial.Polynomial([1, -2, 0.5, 3, -4]),
        lobatto_points(5),
        np.linspace(0, 1.2, 7),
    )
    assert interpolation_matrix(points, at) @ polynomial(points) == pytest.approx(polynomial(at))


def inverted(matrix):
    inverse = matrix.copy()
    invert(inverse, np.zeros(len(matrix), dtype=np.int64), len(matrix))
    return inverse


@pytest.mark.parametrize("size", [2, 5, 12])
def test_the_inverse_agrees_with_lapack_where_rows_must_be_exchanged(size):
    matrix = np.random.default_rng(size).normal(size=(size, size))
    np.fill_diagonal(matrix, 0.0)
    assert inverted(matrix) == pytest.approx(np.linalg.inv(matrix))


def test_a_weighted_sum_of_rows_is_numpys_and_touches_nothing_beyond_its_columns():
    random = np.random.default_rng(1)
    rows, weights, target = random.normal(size=(7, 30)), random.normal(size=5), np.arange(30.0)
    add_rows(target, -2.0, weights, rows, 20)
    assert target[:20] == pytest.approx(np.arange(20) - 2 * weights @ rows[:5, :20])
    assert target[20:].tolist() == list(range(20, 30))


def test_a_timing_is_pushed_inside_its_limits_and_keeps_its_tank():
    """Two burns share 100 s, the second takes at least 30 s, and a coast is fixed at 5 s."""
    base_s, freedom = np.array([0.0, 5.0, 100.0]), np.array([[1.0], [0.0], [-1.0]])
    polytope = Polytope(np.array([0]), base_s, freedom, np.array([[0.0, 0.0, -1.0]]), np.array([-30.0]))
    assert polytope.project(np.array([60.0, 9.0, 9.0])).tolist() == [60.0, 5.0, 40.0]
    assert polytope.project(np.array([90.0, 5.0, 10.0])).tolist() == [70.0, 5.0, 30.0]
