"""Any table can be read once the scenario states its columns, and other tools' exports need no statement."""

import re
import tomllib

import pytest

import ascentloop
from ascentloop import InputError

WIND, DENSITY, THRUST = "truth.wind_m_s", "truth.density_profile", "stages.first.vacuum_thrust_kN"
BY_NAME = {"altitude_m": "alt", "east_m_s": "u", "north_m_s": "v"}
BY_NUMBER = {"altitude_m": 1, "east_m_s": 2, "north_m_s": 3}


@pytest.mark.parametrize(
    ("text", "columns"),
    [
        ("alt,u,v\n0,1,2\n1500,3.5,-4\n", BY_NAME),
        ("alt,u,v\n0,1,2\n1500,3.5,-4\n", BY_NAME | {"north_m_s": 3}),
        ("Wind by altitude\n\n V ; ALT ; U\n2;0;1\n-4;1500;3,5\n", BY_NAME),
        ("0,1,2\n1500,3.5,-4\n", BY_NUMBER),
        ("Wind by altitude, run 12\n0 1 2\n1500 3.5 -4\n", BY_NUMBER),
        ("0,1,2,a,b,c\n1500,3.5,-4,d,e,f\n", BY_NUMBER),
        ("h,a,b,note\n0,1,2,calm\n1500,3.5,-4,gusty\n", BY_NUMBER),
        ("高度,東,北\n0,1,2\n1500,3.5,-4\n", {"altitude_m": "高度", "east_m_s": "東", "north_m_s": "北"}),
        ("z,u (m/s),v (m/s)\n0,1,2\n1.5,3.5,-4\n", {"altitude_km": "z"}),
        ("alt (m),u (m/s),v (m/s),gust\n0,9,2,3.6\n1500,9,-4,12.6\n", {"east_km_h": "gust"}),
    ],
)
def test_stated_columns_are_read_in_the_units_of_their_keys(text, columns, with_file):
    wind = with_file(WIND, text, columns=columns).truth.wind_m_s
    assert (*wind.altitude_km, *wind.east, *wind.north) == pytest.approx((0, 1.5, 1, 3.5, 2, -4))


def test_a_stated_speed_and_direction_win_over_components(with_file):
    columns = {"speed_m_s": "ff", "direction_deg": "dd"}
    wind = with_file(WIND, "alt (m),u (m/s),v (m/s),ff,dd\n0,1,1,5,270\n", columns=columns).truth.wind_m_s
    assert (wind.east, wind.north) == ((5,), (0,))


def test_columns_can_be_stated_in_a_file_over_an_inherited_curve_and_table(tmp_path):
    (tmp_path / "data.csv").write_text("a,b,c,d\n0,2800000,0,0.3\n102,1900000,2,0.5\n")
    (tmp_path / "mine.toml").write_text(
        'extends = "vega-polar"\n'
        f'{THRUST} = {{ file = "data.csv", columns = {{ time_s = "a", thrust_N = "b" }} }}\n'
        'vehicle.drag_coefficient = { file = "data.csv", columns = { mach = 3, cd = 4 } }\n'
    )
    scenario = ascentloop.load(tmp_path / "mine.toml")
    assert scenario.stages["first"].vacuum_thrust_kN == (2800, 1900)
    assert scenario.vehicle.drag_coefficient.coefficient == (0.3, 0.5)


@pytest.mark.parametrize("header", ["alt,u,v\n", ""])
def test_the_refusal_of_a_table_with_no_units_shows_a_line_that_reads_it(header, with_file):
    text = f"{header}0,1,2\n1500,3.5,-4\n"
    with pytest.raises(InputError) as raised:
        with_file(WIND, text)
    shown = tomllib.loads("wind = " + re.search(r"\{ file.*", str(raised.value))[0])["wind"]
    assert shown == {"file": "data.txt", "columns": BY_NAME if header else BY_NUMBER}


@pytest.mark.parametrize(
    ("columns", "cause"),
    [
        (
            BY_NAME | {"east_m_s": "w"},
            "columns.east_m_s: there is no column 'w'. The file's columns are 'alt',",
        ),
        (BY_NAME | {"east_m_s": 4}, "there is no column 4"),
        (BY_NAME | {"east_m_s": 0}, "or a number from 1, not 0"),
        (BY_NAME | {"east_m_s": "v"}, "is the same column as east_m_s"),
        ({"altitude": "alt"}, "columns.altitude: must end in its unit, as in altitude_m"),
        ({"altitude_miles": "alt"}, "must end in its unit"),
        ({"colour": "alt"}, "columns.colour: unknown key"),
        ({"altitude_m": "alt"}, "the unit of 'u' is missing"),
        (["alt"], "columns: must be a table"),
        (BY_NUMBER, "line 3: v: 'x' is not a number"),
    ],
)
def test_a_wrong_statement_is_refused_in_the_files_own_words(columns, cause, with_file):
    with pytest.raises(InputError, match=re.escape(cause)):
        with_file(WIND, "alt,u,v\n0,1,2\n1500,3,x\n", columns=columns)


def test_a_key_that_overrides_the_files_unit_is_warned_of(with_file, caplog):
    with_file(WIND, "alt (km),u (m/s),v (m/s)\n0,1,2\n", columns={"altitude_m": "alt"})
    assert "columns.altitude_m: overrides the unit of 'alt (km)'" in caplog.text


def test_stated_columns_have_the_limit_on_rows(with_file):
    with pytest.raises(InputError, match="limit of 50000"):
        with_file(WIND, "0,1,2\n" * 50_001, columns=BY_NUMBER)


@pytest.mark.parametrize("units", ["", "m,%\n"])
def test_a_change_of_density_in_percent_becomes_a_factor(units, with_file):
    profile = with_file(
        DENSITY, f"altitude[m],air density variation[percent]\n{units}0,5\n9000,-20"
    ).truth.density_profile
    assert (*profile.altitude_km, *profile.factor) == pytest.approx((0, 9, 1.05, 0.8))


def test_a_refusal_does_not_take_one_word_of_a_heading_for_a_column(with_file):
    with pytest.raises(InputError) as raised:
        with_file(DENSITY, "altitude[m],my density index[x]\n0,5\n9000,-20")
    assert "The file's columns are 'altitude[m]', 'my density index[x]'." in str(raised.value)


RASAERO = (
    "Mach,Alpha,CD,CD Power-Off,CD Power-On,CA Power-Off,CA Power-On,CN\n"
    "0.1,0,0.5,0.5,0.4,0.5,0.4,0\n2,0,0.7,0.7,0.6,0.7,0.6,0\n"
    "0.1,2,0.55,0.55,0.45,0.5,0.4,0.2\n2,2,0.75,0.75,0.65,0.7,0.6,0.2\n"
)


def test_rasaero_gives_the_vehicle_power_on_and_a_dropped_body_power_off_at_zero_angle(with_file):
    powered = with_file("vehicle.drag_coefficient", RASAERO).vehicle.drag_coefficient
    dropped = with_file("splashdown.drag_coefficient", RASAERO).splashdown.drag_coefficient
    assert (powered.mach, powered.coefficient, dropped.coefficient) == ((0.1, 2), (0.4, 0.6), (0.5, 0.7))


def test_a_drag_table_of_several_angles_but_not_zero_is_refused(with_file):
    with pytest.raises(InputError, match="no row has 'Alpha' at 0"):
        with_file("vehicle.drag_coefficient", RASAERO.replace("1,0,0", "1,4,0").replace("\n2,0,", "\n2,4,"))


OPENROCKET = (
    "# Simulation 1 (Up to date)\n# 7 data points written for 5 variables.\n#\n"
    "# Time (s),Angle of attack (°),Thrust (N),Drag coefficient (\u200b),Mach number (\u200b)\n"
    "# Event IGNITION occurred at t=0 seconds\n"
    "0,NaN,2800000,NaN,0\n50,1.5,2500000,0.6,1.2\n50,1.5,2500000,0.6,1.2\n101,0.2,1900000,0.3,5\n"
    "102,0.1,0,0.35,4.9\n# Event BURNOUT occurred at t=102 seconds\n300,9,0,0.5,2\n400,NaN,0,NaN,0.1\n"
)


def test_a_flights_export_gives_the_thrust_up_to_the_burn_out(with_file):
    stage = with_file(THRUST, OPENROCKET).stages["first"]
    assert (stage.time_s, stage.vacuum_thrust_kN) == ((0, 50, 101, 102), (2800, 2500, 1900, 0))


def test_a_flights_export_gives_the_drag_up_to_the_highest_mach_number(with_file):
    table = with_file("vehicle.drag_coefficient", OPENROCKET).vehicle.drag_coefficient
    assert (table.mach, table.coefficient) == ((1.2, 5), (0.6, 0.3))


def test_a_plain_curve_keeps_its_last_zeros_and_a_falls_table_all_its_rows(with_file):
    assert with_file(THRUST, "t_s,thrust_kN\n0,2800\n100,0\n102,0").stages["first"].burn_time_s == 102
    fall = with_file("splashdown.drag_coefficient", "t,Mach,Cd\n0,5,0.9\n9,1,1.2").splashdown
    assert fall.drag_coefficient.mach == (1, 5)


ENGINE = (
    '<engine code="Z9" initWt="11000000." propWt="10000000.">\n<data>\n'
    '<eng-data t="0.5" f="300000." m="1"/>\n<eng-data t="109" f="220000"/>\n<eng-data t="110" f="0"/>\n'
    "</data></engine>"
)
MOTOR = "stages.third.vacuum_thrust_kN"


def test_a_rocksim_motor_is_read_from_grams_and_newtons(with_file):
    text = f"<engine-database><engine-list>{ENGINE}</engine-list></engine-database>"
    stage = with_file(MOTOR, text, "Z9.rse").stages["third"]
    assert (stage.time_s, stage.vacuum_thrust_kN) == ((0, 0.5, 109, 110), (0, 300, 220, 0))
    assert (stage.propellant_kg, stage.burn_time_s) == (10000, 110)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (f"<list>{ENGINE}\n{ENGINE}</list>", "line 7: a second motor"),
        (ENGINE.replace('f="220000"', 'f="NaN"'), "line 4: <eng-data> needs t and f"),
        (ENGINE.replace('t="109"', 't="0.1"'), "line 4: the time must rise"),
        (ENGINE.replace("11000000.", "1"), "line 1: the propellant mass"),
        (ENGINE[:-5], "is not valid XML"),
        ("<kml/>", "is not a RockSim motor"),
        (f'<!DOCTYPE a [<!ENTITY b "c">]>{ENGINE}', "has a DOCTYPE"),
        (ENGINE.replace("<data>", "<data>" + '<eng-data t="0" f="0"/>' * 50_000), "limit of 50000"),
    ],
    ids=lambda value: value[-25:],
)
def test_a_bad_rocksim_motor_is_refused_with_the_cause(text, cause, with_file):
    with pytest.raises(InputError, match=cause):
        with_file(MOTOR, text, "Z9.rse")
