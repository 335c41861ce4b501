import numpy as np
import pytest
import shapely

from ascentloop.output.kml import cut_line, cut_ring


@pytest.mark.parametrize("east", [1, -1])
def test_a_line_is_cut_where_it_meets_the_date_line(east):
    mirror = np.array([1, east, 1])
    before, after = cut_line(mirror * [[0, 170, 0], [10, 179, 100], [14, -177, 500]])
    assert before == pytest.approx(mirror * [[0, 170, 0], [10, 179, 100], [11, 180, 200]])
    assert after == pytest.approx(mirror * [[11, -180, 200], [14, -177, 500]])


def test_no_piece_of_three_orbits_jumps_and_none_of_the_way_is_lost():
    longitude_deg = np.linspace(0, 3 * 360, 217)  # some points fall on the date line itself
    pieces = cut_line(np.column_stack((0 * longitude_deg, longitude_deg)))
    steps_deg = np.concatenate([np.diff(piece[:, 1]) for piece in pieces])
    assert (len(pieces), steps_deg.sum(), np.abs(steps_deg).max()) == pytest.approx((4, 1080, 5))


def test_a_gap_in_a_line_is_left_open():
    pieces = cut_line(np.array([[0, 0], [0, 1], [np.nan, np.nan], [0, 5], [np.nan, 6], [0, 8], [0, 9]]))
    assert [piece[:, 1].tolist() for piece in pieces] == [[0, 1], [8, 9]]


@pytest.mark.parametrize(
    ("ring", "areas"),
    [
        ([[0, 178], [0, -179], [2, -179], [2, 178]], [2, 4]),
        ([[80, 0], [80, 120], [80, -120]], [3600]),
        ([[0, 10], [0, 13], [2, 13], [2, 10]], [6]),
    ],
    ids=["across", "round-the-pole", "elsewhere"],
)
def test_an_outline_keeps_its_area_on_a_flat_map(ring, areas):
    pieces = cut_ring(np.array(ring, dtype=float))
    assert sorted(shapely.Polygon(piece).area for piece in pieces) == pytest.approx(areas)
