"""Wind that is forecast or not sensed, tumbling stages and inertial navigation, against closed forms."""

import math

import numpy as np
import pytest

from interfaces.limits import PathLimit
from interfaces.profiles import WindProfile
from simulator.conditions import InertialTruth, Truth
from simulator.dynamics import Glide, Release, Shape, World
from simulator.sensors import InertialUnit
from simulator.truth import draw_truth

MU, SPIN = 3.986004418e14, 7.292115e-5
BLIND = {"autopilot.senses_wind": False}
SPACE = {"earth.atmosphere": "vacuum"}


def wind(east=0.0, north=0.0):
    return {"altitude_km": [0.0], "east": [east], "north": [north]}


def test_the_true_wind_is_the_forecast_plus_the_truths(hop):
    split = hop({"earth.wind_m_s": wind(10, 5), "truth.wind_m_s": wind(-4, 25)}).flight
    whole = hop({"truth.wind_m_s": wind(6, 30)}).flight
    assert split.trajectory.position_m[-1] == pytest.approx(whole.trajectory.position_m[-1], abs=1e-4)
    assert split.splashdown.latitude_deg == pytest.approx(whole.splashdown.latitude_deg, abs=1e-9)


def test_an_autopilot_that_senses_no_wind_follows_the_ground_and_is_judged_from_it(hop):
    flown = hop(BLIND | {"truth.wind_m_s": wind(north=30)})
    r, v, u = (flown.at_end("turn", column) for column in ("position_m", "velocity_m_s", "direction"))
    over_the_ground = v - np.cross([0, 0, SPIN], r)
    assert u == pytest.approx(over_the_ground / np.linalg.norm(over_the_ground), abs=1e-12)
    assert flown.flight.max_angle_of_attack_deg < 1e-9


def test_limits_see_the_true_airflow_beside_the_assumed_one(hop):
    def crosswind(points):
        return np.linalg.norm(np.cross(points.attitude, points.air_velocity_m_s), axis=1)

    limit = PathLimit("crosswind", crosswind, at_most=100.0, phases=["turn"])
    windy = {"truth.wind_m_s": wind(north=30)}
    # The hopper flies east, so a wind toward the north is all across it.
    assert hop(windy | BLIND, limits=[limit]).flight.limits["crosswind"].worst == pytest.approx(30, rel=1e-3)
    assert hop(windy, limits=[limit]).flight.limits["crosswind"].worst < 1e-3


def test_a_blind_autopilot_follows_the_forecast_until_guidance_assumes_another_wind(hop):
    def end(values, also=None):
        return hop(values, also=also).flight.trajectory.position_m[-1]

    def once(state):
        return {} if state.seq else {"assumed_wind_m_s": WindProfile(**wind(north=30))}

    sensed = end({"truth.wind_m_s": wind(north=30)})
    assert end(BLIND | {"earth.wind_m_s": wind(north=30)}) == pytest.approx(sensed, abs=1e-4)
    half_known = BLIND | {"earth.wind_m_s": wind(north=10), "truth.wind_m_s": wind(north=20)}
    assert end(half_known, once) == pytest.approx(sensed, abs=1e-4)
    assert math.dist(end(half_known), sensed) > 1000


def test_fall_drag_slows_what_is_dropped_and_not_the_vehicle(hop, plain):
    flight = hop({"truth.fall_drag": 1.5, "splashdown.reference_area_m2": 30.0}).flight
    fall = flight.falls["booster"]
    sinking_m_s = -np.diff(np.linalg.norm(fall.position_m[-2:], axis=1)) / np.diff(fall.time_s[-2:])
    assert sinking_m_s == pytest.approx(math.sqrt(2 * 500 * 9.773 / (1.225 * 1.5 * 0.3 * 30)), rel=5e-3)
    assert flight.orbit == plain.flight.orbit


def inertial(**errors):
    return {"sensors.inertial": {}, "truth.inertial": errors}


def error_at(flown, time_s, field):
    state = next(state for state in flown.states if state.time_s == time_s)
    return np.array(getattr(state, field)) - flown.true_at(state, field)


def test_a_perfect_unit_publishes_the_truth(hop):
    flown = hop(inertial() | {"sensors.position_m": 10.0})
    assert not error_at(flown, 139, "position_m").any()
    assert not any(state.fix for state in flown.states)


def test_a_bias_grows_into_half_of_itself_times_the_time_squared(hop):
    bias = np.array([1e-3, -2e-3, 3e-3])
    flown = hop(SPACE | inertial(bias_m_s2=bias), weightless=True)
    assert error_at(flown, 120, "velocity_m_s") == pytest.approx(bias * 120, rel=1e-6)
    assert error_at(flown, 120, "position_m") == pytest.approx(bias * 120**2 / 2, rel=1e-6)


def test_scale_and_alignment_errors_act_on_the_speed_gained(hop):
    def gained_and_error(**errors):
        flown = hop(SPACE | inertial(**errors), weightless=True)
        gained = flown.at_end("burn", "velocity_m_s") - flown.flight.trajectory.velocity_m_s[0]
        return gained, error_at(flown, 100, "velocity_m_s")

    gained, error = gained_and_error(scale=[1e-4, 2e-4, -3e-4])
    assert error == pytest.approx(gained * [1e-4, 2e-4, -3e-4], rel=1e-6)
    gained, error = gained_and_error(alignment_deg=[0.01, 0.02, -0.03])
    assert error == pytest.approx(np.cross(np.radians([0.01, 0.02, -0.03]), gained), abs=1e-3)


def test_gyro_drift_turns_a_late_burn_by_the_angle_that_has_built_up(hop):
    values = SPACE | inertial(gyro_drift_deg_h=[0.0, 0.0, 3.6]) | {"sensors.accelerometer": True}
    flown = hop(values, weightless=True)
    time_s = np.linspace(130, 139, 1001)
    sideways = -np.radians(1e-3 * time_s) * 30e3 / (650 - 10 * (time_s - 130))
    grown = error_at(flown, 139, "velocity_m_s") - error_at(flown, 130, "velocity_m_s")
    assert grown[0] == pytest.approx(np.trapezoid(sideways, time_s), rel=1e-4)


def test_the_autopilot_steers_by_the_platform_so_the_sensors_hide_its_error(hop):
    errors = inertial(alignment_deg=[0.0, 0.0, 0.2], gyro_drift_deg_h=[0.0, 0.0, 3.6])
    flown = hop(SPACE | errors | {"sensors.accelerometer": True}, weightless=True)
    state = flown.states[-1]
    assert state.attitude == pytest.approx((0, 1, 0), abs=1e-12)  # This is the table's direction.
    assert state.acceleration_m_s2[0] == pytest.approx(0, abs=1e-9)
    turn_rad = np.radians(0.2 + 1e-3 * state.time_s)
    assert flown.true_at(state, "direction") == pytest.approx(
        (np.sin(turn_rad), np.cos(turn_rad), 0), abs=1e-9
    )


def test_an_attitude_that_follows_the_airflow_is_published_with_the_platforms_error(hop):
    flown = hop(inertial(alignment_deg=[0.01, 0.02, -0.03]))
    state = next(state for state in flown.states if state.time_s == 15)
    true = flown.true_at(state, "direction")
    assert state.attitude - true == pytest.approx(np.cross(np.radians([0.01, 0.02, -0.03]), true), abs=1e-6)


def test_an_error_across_an_orbit_swings_with_it_since_gravity_is_taken_where_the_unit_believes(hopper):
    world, rate = World(hopper.with_values(SPACE).earth, Truth()), math.sqrt(MU / 7e6**3)
    release = Release(0.0, (7e6, 0, 0, 0, 7e6 * rate, 0), 1.0, Shape(0.0, 0.0))
    orbit = Glide(world, release, math.pi / rate)
    unit = InertialUnit(InertialTruth(bias_m_s2=(0.0, 0.0, 1e-4)), world)
    for time_s, motion in zip(orbit.times_s, orbit.motions, strict=True):
        unit.follow(time_s, motion)
    assert unit.position_error_m[2] == pytest.approx(2e-4 / rate**2, rel=1e-3)  # b (1 - cos nt) / n²


def test_fixes_come_once_a_period_with_the_sensors_noise_and_none_of_the_drift(hop):
    sensors = {"position_m": 3.0, "inertial": {"bias_m_s2": 0.1, "gnss_period_s": 2.5}}
    flown = hop({"sensors": sensors}, seed=1)
    fixed = [state for state in flown.states if state.fix]
    assert [state.time_s for state in fixed[:5]] == [0, 3, 5, 8, 10]
    errors = np.array([state.fix.position_m - flown.true_at(state, "position_m") for state in fixed])
    assert errors.std() == pytest.approx(3.0, rel=0.2)
    assert np.linalg.norm(error_at(flown, 139, "position_m")) > 100


def test_the_units_errors_are_drawn_with_their_sigmas_and_can_be_pasted_back(hop, hopper):
    sigmas = {"bias_m_s2": 1e-3, "scale": 1e-4, "gyro_drift_deg_h": 0.1, "alignment_deg": 0.02}
    mission = hopper.with_values({"sensors.inertial": sigmas}).mission
    draws = [draw_truth(mission, Truth(), seed).inertial for seed in range(300)]
    assert {key: np.std([getattr(d, key) for d in draws]) for key in sigmas} == pytest.approx(sigmas, rel=0.1)
    drawn = hop({"sensors.inertial": sigmas}, seed=7)
    pasted = hop({"sensors.inertial": sigmas, "truth": drawn.flight.summary()["truth"]})
    assert pasted.states[-1] == drawn.states[-1] != hop({"sensors.inertial": sigmas}, seed=8).states[-1]
