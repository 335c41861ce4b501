"""Winds and densities from tables and soundings. Every file here is invented."""

import io
import math
import tomllib
import zipfile
from datetime import date, datetime, timedelta, timezone

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import ascentloop
from ascentloop import InputError
from simulator.truth import draw_truth

WIND, DENSITY, SOUNDINGS = "truth.wind_m_s", "truth.density_profile", "truth.soundings"
KNOT_M_S = 0.514444
ALTITUDES_KM = (0.5000, 11.0191, 20.0631)  # of 500, 11,000 and 20,000 geopotential metres, from US76's tables

TEXT = """\
00000 XXX Nowhere Observations at 12Z 05 Mar 2030

-------------------------------------------------
   PRES   HGHT   TEMP   DWPT   DRCT   SKNT   THTA
    hPa     m      C      C     deg   knot     K
-------------------------------------------------
 1000.0    111
  954.6    500   11.8            90     10  288.7
  500.0   5574  -21.2
  226.3  11000  -56.5           180     50  331.2
   54.7  20000  -56.5           315     20  497.0
"""
CSV = """\
time,pressure_hPa,geopotential height_m,temperature_C,dew point_C,wind direction_degree,wind speed_m/s
2030-03-05 11:15:02, 954.6,  500, 11.8,     , 90, 5.14444
2030-03-05 11:30:00, 500.0, 5574,-21.2,     ,   ,
2030-03-05 11:45:00, 226.3,11000,-56.5,     ,180,25.7222
2030-03-05 12:10:00,  54.7,20000,-56.5,     ,315,10.28888
"""
PAGE = (
    "<HTML><H2>"
    + TEXT.replace("\n\n", "</H2>\n<PRE>\n")
    + "</PRE><H3>Station information and sounding indices</H3><PRE>\n1000 hPa to 500 hPa thickness: 5463.00"
)


def igra(hour, levels, day=5):
    """Each level: pressure, height, temperature, direction and speed, in the archive's units."""
    lines = [
        f"#XXM00000000 2030 03 {day:02} {hour:02} 9999 {len(levels):4} ncdc-gts           100000  -200000"
    ]
    for pressure, height, temperature, direction, speed in levels:
        lines.append(f"20 -9999 {pressure:6}B{height:5}B{temperature:5}A-9999 -8888 {direction:5} {speed:5} ")
    return "\n".join(lines) + "\n"


def westerly(hour, speed_m_s, day=5):
    return igra(hour, [(100000, 111, 143, 270, 0), (22632, 11000, -565, 270, 10 * speed_m_s)], day)


ARCHIVE = westerly(0, 20) + westerly(12, 35) + westerly(0, 50, day=6)
FORMS = {
    "text": TEXT,
    "text with no-break spaces": TEXT.replace(" ", "\u00a0"),
    "web page": PAGE,
    "csv": CSV,
    "csv from a spreadsheet": CSV.replace(",", ";").replace(".", ",").replace("\n", "\r\n"),
    "csv from the top down": "\n".join([CSV.splitlines()[0], *CSV.splitlines()[:0:-1]]),
}


@pytest.mark.parametrize("text", FORMS.values(), ids=FORMS)
def test_a_wyoming_sounding_gives_components_at_geometric_altitudes(text, with_file):
    wind = with_file(WIND, text).truth.wind_m_s
    assert wind.altitude_km == pytest.approx(ALTITUDES_KM, abs=1e-4)
    assert np.array(wind.east) / KNOT_M_S == pytest.approx((-10, 0, 14.1421), abs=1e-3)
    assert np.array(wind.north) / KNOT_M_S == pytest.approx((0, 50, -14.1421), abs=1e-3)


def test_the_newer_text_form_is_in_metres_a_second(with_file):
    text = TEXT.replace("SKNT", "SPED").replace("knot", " m/s")
    assert with_file("earth.wind_m_s", text).mission.earth.wind_m_s.north[1] == 50


@pytest.mark.parametrize("text", [TEXT, CSV], ids=["text", "csv"])
def test_a_sounding_of_the_standard_day_gives_the_standard_density(text, with_file):
    assert with_file(DENSITY, text).truth.density_profile.factor == pytest.approx([1] * 4, abs=1.5e-3)


def test_moist_air_is_lighter(with_file):
    text = "pres_hPa,hght_m,temp_C,dwpt_C\n1013.25,0,30,30\n900,1000,20,\n"
    saturated_kg_m3 = (101325 - 4246) / (287.05 * 303.15) + 4246 / (461.5 * 303.15)  # by Dalton's law
    factor = with_file(DENSITY, text).truth.density_profile.factor[0]
    assert 1.225 * factor == pytest.approx(saturated_kg_m3, rel=2e-4)


def test_igra_levels_with_only_a_pressure_are_placed_at_the_standard_days_heights(with_file):
    levels = [
        (101325, -9999, 150, 360, 31),
        (89875, 1000, 85, -9999, -9999),
        (54020, -9999, -175, 90, -8888),
        (35600, -8888, -370, 90, 255),  # 8000 m
        (22632, 11000, -565, -9999, -9999),
        (5475, -9999, -9999, 180, 100),  # 20,000 m
        (-9999, 3000, -9999, 270, 70),
    ]
    wind = with_file(WIND, igra(0, levels)).truth.wind_m_s
    assert wind.altitude_km == pytest.approx((0, 3.0014, 8.010, 20.063), abs=0.005)
    assert (wind.east, wind.north) == ((0, 7, -25.5, 0), (-3.1, 0, 0, 10))


@pytest.mark.parametrize(
    ("choice", "speed_m_s"),
    [
        (2, 35),
        ("2030-03-05T12", 35),
        ("2030-03-05 00Z", 20),
        (date(2030, 3, 6), 50),
        (datetime(2030, 3, 5, 14, tzinfo=timezone(timedelta(hours=2))), 35),
    ],
)
def test_one_sounding_of_several_is_chosen_by_its_number_or_time(choice, speed_m_s, with_file):
    assert with_file(WIND, ARCHIVE, sounding=choice).truth.wind_m_s.east[-1] == speed_m_s


@pytest.mark.parametrize(
    "text", [TEXT + TEXT.replace("05 Mar", "06 Mar"), CSV + CSV.replace("03-05", "03-06")]
)
def test_wyoming_soundings_that_follow_each_other_are_kept_apart(text, with_file):
    with pytest.raises(InputError, match="holds 2 soundings"):
        with_file(WIND, text)
    assert len(with_file(WIND, text, sounding="2030-03-06").truth.wind_m_s.east) == 3


def test_a_zipped_archive_is_read_and_replaces_an_inherited_table(with_file, tmp_path):
    with zipfile.ZipFile(tmp_path / "station.txt.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("station.txt", ARCHIVE)
    values = {f"{WIND}.file": str(tmp_path / "station.txt.zip"), f"{WIND}.sounding": 3}
    assert with_file(WIND, TEXT).with_values(values).truth.wind_m_s.east == (0, 50)


def test_a_wind_that_veers_through_north_is_joined_by_its_components(with_file):
    text = "altitude[m],wind_speed[m/s],direction[deg]\n-1e8,10,350\n0,10,350\n2000,10,10\n1e10,10,10\n"
    wind = with_file(WIND, text).truth.wind_m_s
    assert wind.altitude_km == (0, 2)
    assert (np.mean(wind.east), np.mean(wind.north)) == pytest.approx((0, -9.848), abs=1e-3)


def test_components_win_over_a_speed_and_a_direction_beside_them(with_file):
    text = "alt_km,speed,direction,u (m/s),v (m/s)\n0,5,37,3,4\n"
    assert with_file(WIND, text).truth.wind_m_s.east == (3,)


@pytest.mark.parametrize(
    ("text", "options", "cause"),
    [
        ("alt (m),speed,direction\n0,5,90", {}, "the unit of 'speed' is missing"),
        ("alt (m),speed (kt),direction to (deg)\n0,5,90", {}, "no column is headed like 'wind direction"),
        ("alt (m),speed (kt),direction\n0,5,1.57\n9,5,4.71", {}, "degrees or in radians"),
        ("alt (m),speed (kt),direction\n0,5,90\n9,5,999", {}, "line 3: a wind direction of 999"),
        ("alt (m),speed (kt),direction\n0,-5,90", {}, "line 2: a wind speed of"),
        (TEXT.replace("knot", " m/s"), {}, "the unit of 'SKNT (m/s)'"),
        (TEXT.replace("500   11.8            90", "500 11.8 90"), {}, "line 8: some values are missing"),
        (CSV.replace(" 954.6", "95460"), {}, "line 2: a pressure of"),
        (ARCHIVE, {}, "holds 3 soundings: 1 (2030-03-05T00), 2 (2030-03-05T12), 3 (2030-03-06T00)"),
        (ARCHIVE, {"sounding": "2030-03-05"}, "holds 2 soundings"),
        (ARCHIVE, {"sounding": 0}, "has no sounding 0"),
        (ARCHIVE, {"soundng": 1}, "Did you mean sounding?"),
        (ARCHIVE[:-3], {"sounding": 3}, "line 9: is not a level"),
        (igra(0, [(90000, -9999, 0, 90, 50), (80000, -9999, 0, 90, 50)]), {}, "two levels with a height"),
    ],
    ids=lambda value: str(value)[:25],
)
def test_an_unclear_wind_is_refused_with_the_cause(text, options, cause, with_file):
    with pytest.raises(InputError) as raised:
        with_file(WIND, text, **options)
    (message,) = str(raised.value).splitlines()
    assert cause in message


@pytest.fixture
def march(tmp_path, vega_polar):
    folder = tmp_path / "march"
    folder.mkdir()
    for name, text in {
        "station.txt": ARCHIVE + igra(12, [], day=6),
        "README": "Mine",
        "day.csv": CSV,
    }.items():
        (folder / name).write_text(text)
    return vega_polar.with_values({SOUNDINGS: {"file": str(folder), "density": True}})


def test_seeds_draw_every_sounding_of_a_folder_with_its_own_density(march, caplog):
    assert "1 of 5 soundings are left out" in caplog.get_records("setup")[0].message
    drawn = [draw_truth(march.mission, march.truth, seed) for seed in range(40)]
    kinds = {(it.sounding, round(it.wind_m_s.east[-1]), len(it.density_profile.factor)) for it in drawn}
    assert kinds == {
        ("day.csv", 7, 4),
        ("station.txt 2030-03-05T00", 20, 2),
        ("station.txt 2030-03-05T12", 35, 2),
        ("station.txt 2030-03-06T00", 50, 2),
    }


def test_the_soundings_are_stored_with_the_scenario_and_hidden_from_guidance(march, tmp_path):
    (tmp_path / "stored.toml").write_text(march.to_toml())
    (tmp_path / "march").rename(tmp_path / "gone")
    assert ascentloop.load(tmp_path / "stored.toml") == march
    assert march.mission == march.with_values({SOUNDINGS: None}).mission


def test_a_named_sounding_is_the_whole_wind_whatever_the_forecast(march):
    forecast = {"altitude_km": [0, 5], "east": [4, 12], "north": [1, 1]}
    named = march.with_values({"earth.wind_m_s": forecast, "truth.sounding": "station.txt 2030-03-05T12"})
    beyond = draw_truth(named.mission, named.truth, None).wind_m_s
    assert (beyond.east[-1] + 12, beyond.north[-1] + 1) == pytest.approx((35, 0))
    with pytest.raises(InputError, match=r"Did you mean day\.csv"):
        march.with_values({"truth.sounding": "day"})


def test_a_large_set_is_thinned_and_keeps_its_jet(with_file, monkeypatch, caplog):
    monkeypatch.setattr("ascentloop.scenario.formats.air.MAX_TABLE_ROWS", 40)
    speeds = [round(300 * math.exp(-abs(level - 113) / 9)) + level for level in range(200)]
    text = igra(0, [(-9999, 100 * level, -9999, 270, speed) for level, speed in enumerate(speeds)])
    first, second = with_file(SOUNDINGS, 2 * text).truth.soundings
    wind = first.wind_m_s
    assert (len(wind.east), max(wind.east), second.name) == (20, 41.3, "2030-03-05T00 (2)")
    altitudes_km = np.arange(200) / 10 / (1 - np.arange(200) / 63567.66)
    assert np.interp(altitudes_km, wind.altitude_km, wind.east) == pytest.approx(
        np.array(speeds) / 10, abs=0.7
    )
    assert "thinned to 20" in caplog.text


def test_a_zip_that_unpacks_to_too_much_is_refused(with_file):
    with zipfile.ZipFile(packed := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("drag.csv", b"0" * 5_000_000)
    with pytest.raises(InputError, match="limit of 4 MB"):
        with_file("vehicle.drag_coefficient", packed.getvalue(), "drag.zip")


SPLINTERS = st.sampled_from([*"\n ,;\t-.#<0", "9999", "-9999", "1e308", "nan", "HGHT", "²", "٣"]) | st.text(
    max_size=3
)


@pytest.mark.filterwarnings("error")
@settings(
    max_examples=150, derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
@given(
    st.sampled_from([WIND, DENSITY, SOUNDINGS]),
    st.sampled_from(
        [TEXT, PAGE, CSV, westerly(0, 20), "alt_m,speed_kt,dir,rho_kg/m3\n0,5,90,1.2\n900,7,10,1.1"]
    ),
    st.lists(st.tuples(st.floats(0, 1), st.integers(0, 8), SPLINTERS), max_size=3),
)
def test_a_damaged_file_gives_a_scenario_that_can_be_stored_or_a_refusal(with_file, key, text, splices):
    for where, removed, inserted in splices:
        place = round(where * len(text))
        text = text[:place] + inserted + text[place + removed :]
    try:
        scenario = with_file(key, text)
    except InputError as error:
        assert key in str(error)
    else:
        assert ascentloop.Scenario.model_validate(tomllib.loads(scenario.to_toml())) == scenario
