"""A plane by the Sun or by an element set, against skyfield and published values."""

import logging
from datetime import UTC, datetime, time, timedelta

import numpy as np
import pytest
from oem import OrbitEphemerisMessage
from skyfield.api import EarthSatellite, load

import ascentloop
from ascentloop import InputError

LIFT_OFF = datetime(2019, 12, 10, 15, 28, 33, tzinfo=UTC)
IN_ITS_PLANE = {"target.inclination_deg": None, "site.launch_time": LIFT_OFF}


def angle_deg(a, b):
    return np.degrees(np.arctan2(np.linalg.norm(np.cross(a, b)), a @ b))


def test_a_plan_ends_in_the_satellites_plane_as_skyfield_has_it_then(station, tmp_path):
    (tmp_path / "station.tle").write_text("\n".join(["ISS (ZARYA)", *station]))
    scenario = ascentloop.load(
        "two-stage-liquid", IN_ITS_PLANE | {"target.plane_of": f"{tmp_path}/station.tle"}
    )
    plan = ascentloop.plan(scenario, out=tmp_path / "plan")
    last = list(OrbitEphemerisMessage.open(tmp_path / "plan" / "trajectory.oem").states)[-1]

    def normal_at(when):
        clock = load.timescale()
        there = EarthSatellite(*station, ts=clock).at(clock.from_datetime(when))
        return np.cross(there.position.km, there.velocity.km_per_s)

    reached = np.cross(last.position, last.velocity)
    # The satellite's osculating plane swings about its mean by 0.02°.
    assert angle_deg(reached, normal_at(LIFT_OFF + timedelta(seconds=plan.final_time_s))) < 0.04
    assert angle_deg(reached, normal_at(LIFT_OFF)) > 0.1


@pytest.mark.parametrize("ltan", ["22:30", "6:00", time(0, 15, 30)])
@pytest.mark.parametrize("lift_off", ["2019-02-11T03:00:00Z", "2019-11-03T23:30:00-08:00"])
def test_the_node_lies_at_its_local_time_from_the_mean_sun(small, ltan, lift_off):
    target = small.with_values({"target.ltan": ltan, "site.launch_time": lift_off}).mission.target
    # The mean Sun's longitude is from the Astronomical Almanac's low-precision formula.
    days = load.timescale().from_datetime(datetime.fromisoformat(lift_off)).tt - 2451545.0
    hours = {"22:30": 22.5, "6:00": 6.0}.get(ltan, 15.5 / 60)
    error_deg = target.raan_from_equinox_deg - (280.460 + 0.9856474 * days) - 15 * (hours - 12)
    assert (error_deg + 180) % 360 - 180 == pytest.approx(0, abs=0.005)


@pytest.mark.parametrize(("altitude_km", "published_deg"), [(500, 97.40), (705, 98.21), (800, 98.60)])
def test_sso_is_the_published_inclination_for_whichever_altitude_is_set_last(
    small, altitude_km, published_deg
):
    scenario = small.with_values({"target.inclination_deg": "sso"})
    moved = scenario.with_values({"target.perigee_km": altitude_km, "target.apogee_km": altitude_km})
    assert moved.mission.target.inclination_deg == pytest.approx(published_deg, abs=0.01)
    assert ascentloop.laws.target_orbit(moved) == ascentloop.laws.target_orbit(moved.mission)


def test_a_stored_scenario_keeps_the_element_set_and_guidance_gets_only_degrees(small, station, tmp_path):
    (tmp_path / "station.tle").write_text("\n".join(station))
    (tmp_path / "mine.toml").write_text(small.to_toml())
    values = {"phases.coast.target.plane_of": f"{tmp_path}/station.tle", "site.launch_time": LIFT_OFF}
    (tmp_path / "stored.toml").write_text(ascentloop.load(tmp_path / "mine.toml", values).to_toml())
    (tmp_path / "station.tle").unlink()

    stored = ascentloop.load(tmp_path / "stored.toml")
    later = stored.with_values({"site.launch_time": LIFT_OFF + timedelta(days=1)})
    today, tomorrow = (
        each.mission.phases[3].target.model_dump(exclude_none=True) for each in (stored, later)
    )
    assert set(today) == {"inclination_deg", "raan_from_equinox_deg"}
    assert tomorrow["raan_from_equinox_deg"] - today["raan_from_equinox_deg"] == pytest.approx(
        -4.95, abs=0.02
    )


def load_text(small, tmp_path, text, encoding="utf-8"):
    (tmp_path / "one.tle").write_bytes(text.encode(encoding))
    return small.with_values(IN_ITS_PLANE | {"target.plane_of": f"{tmp_path}/one.tle"})


@pytest.mark.parametrize(
    ("written", "encoding"),
    [
        (lambda a, b: f"0 ISS\r\n{a}  \r\n\r\n{b}\r\n", "utf-16"),
        (lambda a, b: f"# saved today\n1 KUNS-PF\n    {a}\n    {b}", "utf-8-sig"),
        (lambda a, b: f"{a}\n{b}".replace(" ", "\u00a0").replace("-", "\u2212"), "utf-8"),
    ],
)
def test_an_element_set_is_read_however_it_was_saved(small, station, tmp_path, written, encoding):
    elements = load_text(small, tmp_path, written(*station), encoding).target.plane_of
    assert (elements.line_1, elements.line_2) == station


@pytest.mark.parametrize(
    ("written", "cause"),
    [
        (
            lambda a, b: f"ISS\n{a}\n{b.replace('211.2', '217.2')}",
            "line 3: .*checksum is 2, but its digits give 8",
        ),
        (lambda a, b: f"{a}\n{b[:60]}", "line 2: .*has 60 characters"),
        (lambda a, b: f"{' '.join(a.split())}\n{b}", "with all its spaces"),
        (lambda a, b: a, "has no line 2"),
        (lambda a, b: "", "has no line 1"),
        (lambda a, b: f"{a}\n{b}\n{a}\n{b}", "holds 2 element sets"),
        # The checksum is blind to each of the following.
        (lambda a, b: f"{a}\n{b.replace('25544', '25454')}", "two satellites"),
        (lambda a, b: f"{a}\n{b.replace('211.2001', '211.2OO1')}", "not a number"),
        (lambda a, b: f"{a}\n{b.replace(' 51.6439', '510.6439')}", "inclination"),
        (lambda a, b: f"{a}\n{b.replace('15.5010', '51.5010')}", "no orbit"),
    ],
)
def test_a_damaged_element_set_is_refused_by_name(small, station, tmp_path, written, cause):
    with pytest.raises(InputError, match=f"target.plane_of: .*one.tle.*{cause}"):
        load_text(small, tmp_path, written(*station))


def test_old_elements_draw_a_warning_and_decayed_ones_an_error(station, caplog):
    values = IN_ITS_PLANE | {"target.plane_of": {"line_1": station[0], "line_2": station[1]}}
    with caplog.at_level(logging.WARNING):
        ascentloop.load("two-stage-liquid", values | {"site.launch_time": "2020-03-09T18:00:00Z"})
    assert "91 days from the launch" in caplog.text
    with pytest.raises(InputError, match=r"target\.plane_of: SGP4 cannot carry this element set"):
        ascentloop.load("two-stage-liquid", values | {"site.launch_time": "2090-01-01T00:00:00Z"})


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"target.ltan": "24:00"}, "target.ltan: must be a time of day"),
        ({"target.ltan": "10:30"}, "target.ltan: needs site.launch_time"),
        ({"target.ltan": "10:30", "target.raan_deg": 3}, "target.raan_deg: ltan sets the node too"),
        (
            {"target.inclination_deg": "sso", "target.apogee_km": 40000},
            "inclination_deg: the orbit is too high",
        ),
        ({"target.inclination_deg": "sso", "target.apogee_km": None}, "inclination_deg: .*size and shape"),
        (
            {"target.inclination_deg": "sso", "earth.mu_m3_s2": 3.25e14},
            "inclination_deg: .*only for the Earth",
        ),
    ],
)
def test_a_plane_that_cannot_be_worked_out_is_refused_by_its_key(small, values, message):
    with pytest.raises(InputError, match=message):
        small.with_values(values)
