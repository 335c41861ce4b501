"""The normal force and the centre of pressure, from RASAero II's export and from other tables."""

import math

import pytest

import ascentloop
from ascentloop import InputError

SLOPE, CENTRE = "vehicle.normal_force_per_rad", "vehicle.centre_of_pressure_m"
RASAERO = """\
Mach,Alpha,CD,CD Power-Off,CD Power-On,CA Power-Off,CA Power-On,CL,CN,CN Potential,CN Viscous,\
CNalpha (0 to 4 deg) (per rad),CP,CP (0 to 4 deg),Reynolds Number
0.01,0,0.42,0.42,0.34,0.42,0.34,0,0,0,0,2.5,90,100,6800000
2,0,0.48,0.48,0.40,0.48,0.40,0,0,0,0,3.25,240,250,1370000000
0.01,4,0.44,0.44,0.36,0.42,0.34,0.14,0.17,0.14,0.03,2.5,100,100,6800000
2,4,0.5,0.5,0.42,0.48,0.40,0.19,0.23,0.2,0.03,3.25,250,250,1370000000
"""


def test_rasaeros_export_gives_the_slope_and_its_inches_from_the_nose_become_stations(with_file):
    slope = with_file(SLOPE, RASAERO).vehicle.normal_force_per_rad
    assert (slope.mach, slope.coefficient) == ((0.01, 2), (2.5, 3.25))
    centre = with_file(CENTRE, RASAERO, nose_m=30).vehicle.centre_of_pressure_m
    assert (*centre.mach, *centre.station_m) == pytest.approx((0.01, 2, 30 - 2.54, 30 - 6.35))


def test_the_nose_is_the_top_of_the_shapes_that_remain_once_every_value_is_set(tmp_path):
    (tmp_path / "aero.csv").write_text(RASAERO)
    (tmp_path / "mine.toml").write_text(
        'extends = "vega-polar"\n'
        "shapes.fairing = { base_m = 22.0, length_m = 8.0, diameter_m = 2.6 }\n"
        "shapes.payload = { base_m = 23.0, length_m = 3.0, diameter_m = 2.0 }\n"
        "[vehicle]\n"
        'centre_of_pressure_m = "aero.csv"\n'
        'after.second.centre_of_pressure_m = "aero.csv"\n'
        'after.third = { centre_of_pressure_m = "aero.csv", normal_force_per_rad = "aero.csv" }\n'
        'after.first.drag_coefficient = "aero.csv"\n'
    )
    scenario = ascentloop.load(tmp_path / "mine.toml", {"shapes.fairing.length_m": 9.0})
    vehicle, after = scenario.vehicle, scenario.vehicle.after
    stations_m = [it.centre_of_pressure_m.station_m[0] for it in (vehicle, after["second"], after["third"])]
    assert stations_m == pytest.approx([31 - 2.54, 31 - 2.54, 26 - 2.54])  # The fairing goes before `third`.
    assert after["third"].normal_force_per_rad.coefficient == (2.5, 3.25)
    assert after["first"].drag_coefficient.coefficient == (0.34, 0.40)
    (tmp_path / "stored.toml").write_text(scenario.to_toml())
    assert ascentloop.load(tmp_path / "stored.toml") == scenario


@pytest.mark.parametrize(
    ("text", "columns"),
    [
        ("Mach,Alpha,CN\n1,0,0\n2,0,0\n1,4,0.3\n2,4,0.5\n1,2,0.1\n2,2,0.2\n", None),
        ("Mach,Alpha,CN\n1,-2,-0.1\n2,-2,-0.2\n", None),
        ("Mach;CN alpha (1/deg)\n1;0,05\n2;0,1\n", None),
        ("M,a,z\n1,2,0.1\n2,2,0.2\n", {"mach": "M", "alpha_deg": "a", "cn": "z"}),
        ("M,CN,s\n1,9,0.05\n2,9,0.1\n", {"mach": 1, "normal_force_per_deg": "s"}),
        ("M,s\n1,2.864789\n2,5.729578\n", {"mach": 1, "normal_force_per_rad": "s"}),
        ("1 2.864789\n2 5.729578\n", None),
    ],
)
def test_a_slope_is_read_per_radian_or_found_at_the_smallest_angle(text, columns, with_file):
    slope = with_file(SLOPE, text, **({"columns": columns} if columns else {})).vehicle.normal_force_per_rad
    assert (*slope.mach, *slope.coefficient) == pytest.approx((1, 2, 9 / math.pi, 18 / math.pi))


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("Mach,Station (ft)\n1,50\n2,62.5\n", {}),
        ("1,15.24\n2,19.05\n", {}),
        ("a,b\n1,15.24\n2,19.05\n", {"columns": {"mach": "a", "centre_of_pressure_m": "b"}}),
        ("Mach,CP (cm)\n1,476\n2,95\n", {"nose_m": 20}),
        ("Mach,CP\n1,200\n2,50\n", {"nose_m": 20.32, "columns": {"cp_from_nose_in": "CP"}}),
        ("Mach,CD Power-Off,CP\n1,0.3,200\n2,0.3,50\n", {"nose_m": 20.32}),
    ],
)
def test_a_centre_of_pressure_is_read_from_the_base_or_from_the_nose(text, options, with_file):
    centre = with_file(CENTRE, text, **options).vehicle.centre_of_pressure_m
    assert centre.station_m == pytest.approx((15.24, 19.05))


@pytest.mark.parametrize(
    ("key", "text", "options", "message"),
    [
        (CENTRE, RASAERO, {}, r"measured from the nose.*Give \[shapes\].*nose_m"),
        (CENTRE, RASAERO, {"nose_m": "top"}, "nose_m: must be a station in metres"),
        (CENTRE, "Mach,CP\n1,200\n2,50\n", {"nose_m": 9}, 'unit of .CP. is missing.*cp_from_nose_in = "CP"'),
        (CENTRE, "Mach,station_m\n1,2\n2,5\n", {"nose_m": 9}, "holds stations from the base"),
        (SLOPE, "Mach,CNalpha\n1,2\n2,3\n", {}, "the unit of 'CNalpha' is missing"),
        (SLOPE, "Mach,Alpha,CN\n1,0,0\n2,0,0\n", {}, "shows no slope"),
        (SLOPE, "Mach,CN\n1,0.1\n2,0.2\n", {}, "no column is headed like 'alpha'"),
        (SLOPE, "Mach,Cd\n1,0.3\n2,0.4\n", {}, "no column is headed like 'normal force"),
    ],
)
def test_a_table_that_could_be_misread_is_refused(key, text, options, message, with_file):
    with pytest.raises(InputError, match=message):
        with_file(key, text, **options)
