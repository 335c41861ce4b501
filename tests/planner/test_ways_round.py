"""The planner meets missions whose first guess or first route fails, and explains those that it cannot."""

import math
import re
from pathlib import Path

import numpy as np
import pytest

import ascentloop
from guidance.planner import cold_start

HARD = Path(__file__).parent / "hard"
FROM_THE_CAPE = {"site.latitude_deg": 28.5, "site.longitude_deg": -80.5, "vehicle.payload_kg": 560}


def planned(scenario, values=None):
    plan = ascentloop.plan(ascentloop.load(scenario, values or {}))
    assert plan.converged, plan.message
    return plan


def jet_stream(speed_m_s, toward_deg):
    east, north = (speed_m_s * part(math.radians(toward_deg)) for part in (math.sin, math.cos))
    wind = {"altitude_km": [0, 10, 20], "east": [0.08 * east, east, 0], "north": [0.08 * north, north, 0]}
    return {"earth.wind_m_s": wind}


def rectangle(south, north, west, east):
    return [{"latitude_deg": [south, south, north, north], "longitude_deg": [west, east, east, west]}]


@pytest.mark.parametrize(("speed_m_s", "toward_deg"), [(50, 90), (56.6, 45), (55, 180), (55, 270), (55, 315)])
def test_a_jet_stream_costs_little_and_needs_no_second_try(speed_m_s, toward_deg):
    plan = planned("two-stage-liquid", jet_stream(speed_m_s, toward_deg))
    assert plan.propellant_left_kg == pytest.approx(342, abs=20)  # The calm plan leaves 342 kg.
    assert plan.iterations < 60


def test_a_guess_that_dives_in_a_wind_is_mended_from_the_calm_plan(monkeypatch):
    monkeypatch.setattr(cold_start, "_lean_into_wind", lambda problem, calm: calm)
    plan = planned("two-stage-liquid", jet_stream(50, 90))
    assert plan.payload_kg == 1000
    assert plan.propellant_left_kg == pytest.approx(350, abs=5)


@pytest.mark.parametrize(("name", "rows", "noise"), [("fourth", 3000, 0.01), ("first", 600, 0.04)])
def test_a_noisy_thrust_trace_leaves_as_much_as_its_smooth_curve(name, rows, noise, fly_open_loop):
    scenario = ascentloop.load("vega-flight")
    stage, rng = scenario.stages[name], np.random.default_rng(1)
    time_s, thrust_kN = np.linspace(0, stage.burn_time_s, rows), np.resize(stage.vacuum_thrust_kN, 2)
    factors = 1 + noise * rng.standard_normal(rows)
    trace_kN = np.interp(time_s, time_s[[0, -1]], thrust_kN) * factors / factors.mean()
    tables = {"vacuum_thrust_kN": trace_kN.tolist(), "mass_flow_kg_s": trace_kN.tolist()}
    noisy = scenario.with_values({f"stages.{name}": tables})
    plan = ascentloop.plan(noisy)
    assert plan.propellant_left_kg == pytest.approx(55.4, abs=1.5)
    assert plan.mission == noisy.mission
    assert fly_open_loop(noisy, plan).orbit.apogee_km == pytest.approx(700, abs=2)


@pytest.mark.parametrize(
    "zone",
    [{"latitude_deg": [22, 30], "longitude_deg": [-126, -119]}, {"outside": rectangle(40, 47, -128, -117)}],
)
def test_a_zone_that_suits_the_south_sends_the_launch_south(zone):
    plan = planned(HARD / "small.toml", {"drop_zones.first": zone})
    southward = planned(HARD / "small.toml", {"target.raan_deg": 175.8})
    assert plan.falls["first"].impact.latitude_deg < 30
    assert plan.payload_kg == pytest.approx(southward.payload_kg, abs=1)


@pytest.mark.parametrize("sides", [(32.7, 34.0, -74.8, -72.3), (30.2, 31.5, -71.0, -68.5)])
def test_the_corner_of_a_polygon_costs_what_the_same_bounds_do(sides):
    values = FROM_THE_CAPE | {"target.inclination_deg": 40}
    bounds = {"latitude_deg": sides[:2], "longitude_deg": sides[2:]}
    as_bounds = planned(HARD / "small.toml", values | {"drop_zones.first": bounds})
    as_polygon = planned(HARD / "small.toml", values | {"drop_zones.first": {"inside": rectangle(*sides)}})
    assert as_polygon.propellant_left_kg == pytest.approx(as_bounds.propellant_left_kg, abs=0.3)


def test_guidance_holds_a_fall_in_the_corner_of_a_polygon():
    zone = {"drop_zones.first": {"inside": rectangle(32.7, 34.0, -74.8, -72.3)}}
    scenario = ascentloop.load(HARD / "small.toml", FROM_THE_CAPE | {"target.inclination_deg": 40} | zone)
    flight = ascentloop.fly_in_process(scenario, ascentloop.plan(scenario))
    assert flight.succeeded, flight.cause


def test_a_weak_upper_stage_reaches_a_low_orbit_with_more_than_a_higher_one():
    low, high = (
        planned(
            HARD / "weak-upper-stage.toml",
            {"limits.heat_flux_W_m2": 1135, "target.perigee_km": km, "target.apogee_km": km},
        )
        for km in (260, 500)
    )
    assert low.payload_kg > high.payload_kg > 15_000


def test_a_wrong_launch_time_is_named_with_the_wait_that_mends_it():
    values = FROM_THE_CAPE | {"target.inclination_deg": 51.6, "target.raan_from_equinox_deg": 73}
    early = ascentloop.load(HARD / "small.toml", values | {"site.launch_time": "2030-03-20T12:00:00Z"})
    plan = ascentloop.plan(early)
    assert plan.status == "unreachable"
    assert plan.message.startswith("the target's node at this launch time is in the way")
    assert float(re.search(r"(\S+) hours later", plan.message)[1]) == pytest.approx(12, abs=0.3)
    planned(HARD / "small.toml", values | {"site.launch_time": "2030-03-21T00:00:00Z"})


def test_of_several_requirements_the_one_that_is_in_the_way_is_named():
    plan = ascentloop.plan(ascentloop.load("two-stage-liquid", {"limits.acceleration_m_s2": 30}))
    assert plan.status == "unreachable"
    assert plan.message.startswith("the acceleration limit is in the way")


def test_a_search_that_only_dives_is_no_verdict():
    feeble = {"stages.upper": {"vacuum_thrust_kN": 8.2, "burn_time_s": 3300}}
    plan = ascentloop.plan(ascentloop.load("two-stage-liquid", feeble))
    assert plan.status == "stalled"
    assert "dives" in plan.message
