"""Drop zones from the text of notices, and the warning of an edge that could go either way round."""

import json

import pytest

import ascentloop
from ascentloop import InputError

INSIDE = "drop_zones.first.inside"
TRIANGLE = [(32, -73), (33.175, -73), (33.175, -70.75)]
WARNING = "32-00.00N 073-00.00W, 33-10.50N 073-00.00W,\n33-10.50N 070-45.00W"
NOTAM = "320000N0730000W TO 331030N0730000W TO\n331030N0704500W"
SECOND = "10-00S 020-00E, 10-00S 021-00E, 11-30S 021-00E"


def areas_of(scenario):
    return [
        list(zip(it.latitude_deg, it.longitude_deg, strict=True))
        for it in scenario.drop_zones["first"].inside
    ]


@pytest.mark.parametrize(
    "text",
    [
        f"NAVAREA IV 12/30(11).\n1. LAUNCH 201200Z TO 201500Z MAR IN AREA BOUND BY\n{WARNING}.\n2. CANCEL",
        "A0001/30 NOTAMN\nQ) KZWY/QWMLW/IV/BO/W/000/999/3235N07152W075\nA) KZWY B) 3003201200\n"
        f"E) WI AN AREA DEFINED AS {NOTAM} TO POINT OF ORIGIN\nF) SFC G) UNL",
        "3200N07300W (ABC013029) - 3310.5N07300W (ABC014030) - 331030.0N 0704500.0W - 3200N07300W",
        "N320000 W0730000\nN331030 W0730000\nN331030 W0704500",
        "32°00′N 73°00′W; 33° 10′ 30″ N, 73° W and 33°10,5'n 70°45'w",
        "32N 73W, 33.175N 73W, 33.175N 70.75W",
        f"E1234/30 WITHIN 24 HOURS, IN W497. AREA 1 {WARNING}",
        "PT 1 32 00N 073 00W PT 2 33 10.5N 073 00W PT 3 33 10.5N 070 45W",
        "A. 32 00N 073 00W\nB. 33 10.5N 073 00W\nC. 33-10-30N 070-45-00W",
    ],
)
def test_a_notice_gives_the_same_area_in_every_notation(text, with_file, caplog):
    assert areas_of(with_file(INSIDE, text)) == [TRIANGLE]
    assert not caplog.text


@pytest.mark.parametrize(
    "text",
    [
        f"AREAS BOUND BY:\nA. {WARNING}.\nB. {SECOND}.",
        f"AREA 1: {NOTAM} AREA 2: {SECOND}",
        f"{WARNING}\n\n{SECOND}",
        f"{WARNING} AND {SECOND}",
        f"{WARNING}, 32-00N 073-00W, {SECOND}",
        "AREA A\n1) 32N 73W\n2) 33.175N 73W\n3) 33.175N 70.75W\nAREA B\n1) 10S 20E\n2) 10S 21E\n3) 11.5S 21E",
    ],
)
def test_a_notice_may_hold_several_areas(text, with_file):
    assert areas_of(with_file(INSIDE, text)) == [TRIANGLE, [(-10, 20), (-10, 21), (-11.5, 21)]]


def test_a_position_outside_any_list_of_corners_is_left_out_with_a_warning(with_file, caplog):
    assert areas_of(with_file(INSIDE, f"LAUNCH FROM 28-36N 080-36W\nIN AREA {WARNING}")) == [TRIANGLE]
    assert "line 1: a position is in no area" in caplog.text


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (WARNING.replace("070-45", "070-75"), "line 2: '33-10.50N 070-75.00W' is not a position"),
        (NOTAM.replace("0704500", "704500"), "line 2: '331030N704500W' is not a position"),
        (f"{WARNING}, 32-00.00N 070-45.00", "line 2: '32-00.00N' is not part of a position"),
        (f"{WARNING}, 32-O0.00N 070-45.00W", "line 2: .* is not part of a position"),
        (f"{WARNING}.\nB. 10-00S 020-00E, 10-00S 021-00E.", "line 3: an area needs 3 corners"),
        (
            f"{WARNING}.\nB. WITHIN 5 MILES OF 28-36N 080-36W",
            "line 3: 'WITHIN 5 MILES': only areas with straight",
        ),
        ("32N 73W, 33N 70W, 33N 73W, 32N 70W", "line 1: a ring crosses itself"),
        ("32N 73W, " * 110_000, "limit of 100000"),
    ],
    ids=lambda value: value[-25:],
)
def test_a_notice_that_could_be_misread_is_refused_with_its_line(text, cause, with_file):
    with pytest.raises(InputError, match=cause):
        with_file(INSIDE, text)


def band(*longitudes):
    ring = [[east, 0] for east in longitudes] + [[east, 30] for east in reversed(longitudes)]
    return json.dumps({"type": "Polygon", "coordinates": [[*ring, ring[0]]]})


def test_an_edge_of_over_180_degrees_is_warned_of_with_the_way_to_write_the_other_reading(with_file, caplog):
    with_file(INSIDE, band(-100, 100), "band.geojson")
    (record,) = caplog.records
    assert "band.geojson: the edge from longitude -100 to 100" in record.message
    assert "short way round, 160° across the date line" in record.message
    assert "add a corner on the edge at longitude 0" in record.message


@pytest.mark.parametrize("longitudes", [(-100, 0, 100), (100, 260), (-180, 180)])
def test_an_edge_that_has_one_reading_is_not_warned_of(longitudes, with_file, caplog):
    with_file(INSIDE, band(*longitudes))
    assert not caplog.text


def test_a_long_edge_written_in_the_scenario_is_warned_of_once(tmp_path, caplog):
    polygon = "{ latitude_deg = [0, 0, 30, 30], longitude_deg = [-100, 100, 100, -100] }"
    (tmp_path / "base.toml").write_text(f'extends = "vega-polar"\n{INSIDE} = [{polygon}]')
    (tmp_path / "mine.toml").write_text('extends = "base.toml"\nname = "mine"')
    ascentloop.load(tmp_path / "mine.toml").with_values({"name": "other"})
    (record,) = caplog.records
    assert f"base.toml: {INSIDE}: the edge from longitude -100 to 100" in record.message
