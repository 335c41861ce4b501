"""The estimator learns the vehicle and the air, and rejects outliers."""

import numpy as np
import pytest

from guidance.dynamics.environment import world_of
from guidance.navigation import state_vector as sv
from guidance.navigation.estimator import Estimator
from guidance.navigation.measurement_update import GATE
from interfaces.messages import Steering, Throttle

MOTORS = {
    "truth.stages.booster": {"burn_rate": 1.015, "isp": 0.997},
    "truth.stages.upper": {"burn_rate": 0.98, "isp": 1.003},
}
WIND = {"altitude_km": [0, 10, 20, 30], "east": [0, 14, -9, 0], "north": [0, -11, 6, 0]}
WINDY = {"dispersions.wind_m_s": 8.0, "truth.wind_m_s": WIND}


def assert_motors_found(watched, tolerance):
    found = watched.estimator.estimates()
    for stage, factors in MOTORS.items():
        for key, value in factors.items():
            assert found[f"{stage.removeprefix('truth.')}.{key}"] == pytest.approx(value, abs=tolerance)


def test_the_filter_finds_motors_through_throttle_ramps_and_tail_offs(watch):
    ramps = {"burn": {"upper": Throttle(time_s=(0.0, 7.5, 16.0), levels=(1.0, 0.5, 0.9))}}
    engine = {"stages.upper.min_throttle": 0.4, "stages.upper.tail_off_s": 0.8}
    watched = watch(MOTORS | engine, also={"throttle": ramps})
    assert min(state.throttle["upper"] for state in watched.states if state.phase == "burn") < 0.6
    assert_motors_found(watched, 2e-4)
    assert watched.normalised.sum(axis=1).max() < GATE


def test_the_mass_ratio_shows_a_steady_motor_with_no_mass_gauge(watch):
    sensors = {
        "publish_mass": False,
        "accelerometer": True,
        "inertial": {"scale": 1e-4, "alignment_deg": 0.01},
    }
    found = watch(MOTORS | {"sensors": sensors}, seed=1).estimator.estimates()
    assert (found["stages.upper.burn_rate"], found["stages.upper.isp"]) == pytest.approx(
        (0.98, 1.003), abs=5e-4
    )


def test_a_coast_shows_the_units_bias(watch):
    bias_m_s2 = (0.004, -0.002, 0.003)
    values = {"sensors.inertial.bias_m_s2": 0.003, "truth.inertial.bias_m_s2": bias_m_s2}
    watched = watch(values | {"dispersions.stages.upper.thrust_wander": 0.01})
    mean = watched.estimates[watched.last_of("coast")].belief.mean
    assert mean[sv.IMU_BIAS : sv.IMU_SCALE] == pytest.approx(bias_m_s2, abs=3e-4)
    unaided_m = np.linalg.norm(bias_m_s2) * watched.states[-1].time_s ** 2 / 2
    assert np.linalg.norm(watched.error(-1)[:3]) < unaided_m / 10


def test_fixes_are_believed_over_a_unit_far_worse_than_its_sigmas(watch):
    sensors = {"position_m": 3.0, "velocity_m_s": 0.03, "inertial": {"scale": 1e-5, "gnss_period_s": 2.0}}
    watched = watch({"sensors": sensors, "truth.inertial.alignment_deg": (0.3, -0.3, 0.3)}, seed=1)
    assert np.linalg.norm(watched.error(watched.last_of("coast"))[3:]) < 0.3  # The IMU is 10 m/s off.


def test_a_restart_knows_that_the_unit_has_drifted(watch):
    watched = watch({"sensors.inertial": {"scale": 1e-3, "alignment_deg": 0.05}}, seed=2, from_s=30.0)
    assert 0.3 < watched.nees(-1) < 22  # These are 99.9% bounds of chi-square on six degrees.


@pytest.mark.parametrize(("start_s", "duration_s"), [(2.5, 15.0), (9.5, 8.0), (17.5, 20.0)])
def test_the_steering_stands_in_for_a_frozen_attitude(watch, start_s, duration_s):
    freeze = {"kind": "sensor-freeze", "start_s": start_s, "duration_s": duration_s}
    unit = {"bias_m_s2": 0.003, "scale": 3e-4, "alignment_deg": 0.02}
    watched = watch({"sensors.inertial": unit, "faults": [freeze]}, seed=1)
    last = max(i for i, state in enumerate(watched.states) if state.time_s < start_s + duration_s)
    assert np.linalg.norm(watched.error(last)[3:]) < 15  # The thrust gives about 1 km/s meanwhile.
    assert watched.nees(last) < 22 and watched.nees(-1) < 22
    assert watched.normalised.sum(axis=1).max() < GATE


def test_a_spike_is_ignored(watch):
    spike = {"kind": "sensor-spike", "phase": "burn", "start_s": 4.0, "velocity_m_s": (0.0, 40.0, 0.0)}
    watched = watch(MOTORS | {"faults": [spike]})
    (spiked,) = np.flatnonzero(watched.normalised.sum(axis=1) > GATE)
    assert np.linalg.norm(watched.error(spiked)[3:]) < 0.05
    assert_motors_found(watched, 2e-4)


@pytest.mark.parametrize(("keeps_flow", "key"), [(False, "burn_rate"), (True, "isp")])
def test_a_loss_of_thrust_is_followed_and_put_down_to_its_cause(watch, keeps_flow, key):
    loss = {"kind": "thrust-loss", "stage": "upper", "phase": "burn", "start_s": 4.0, "fraction": 0.2}
    found = watch({"faults": [loss | {"keeps_flow": keeps_flow}]}).estimator.estimates()
    assert found[f"stages.upper.{key}"] == pytest.approx(0.8, abs=0.01)


def test_an_undeclared_misalignment_leaves_the_motors_known(watch):
    watched = watch(MOTORS | {"truth.stages.upper.misalignment_deg": (0.8, -0.5)})
    assert_motors_found(watched, 5e-4)
    assert np.linalg.norm(watched.error(-1)[3:]) < 0.01


def test_the_drag_shows_the_wind_that_has_been_flown_through(watch, hopper):
    forecast = {"altitude_km": [0, 25], "east": [5, 30], "north": [0, 0]}
    watched = watch(WINDY | {"earth.wind_m_s": forecast})
    altitudes_m, east, north = watched.estimates[-1].world(world_of(hopper.mission, np.ones(3))).wind
    assert np.interp(10e3, altitudes_m, east) == pytest.approx(15 + 14, abs=2.5)
    assert np.interp(10e3, altitudes_m, north) == pytest.approx(-11, abs=2.5)
    assert not any(watched.winds)  # This autopilot senses the wind.


def test_the_attitude_shows_the_wind_that_a_gravity_turn_points_into(watch, hopper):
    """The velocity is too noisy for the drag to show this crosswind."""
    wind = {"altitude_km": [0, 10], "east": [0, 0], "north": [-6, -6]}
    values = {"dispersions.wind_m_s": 8.0, "truth.wind_m_s": wind, "sensors.velocity_m_s": 0.3}
    watched = watch(values)
    estimate = watched.estimates[watched.last_of("turn")]
    altitudes_m, _, north = estimate.world(world_of(hopper.mission, np.ones(3))).wind
    assert np.interp(estimate.altitude_m, altitudes_m, north) == pytest.approx(-6, abs=1.0)


def test_a_re_plan_is_given_the_misalignment_of_the_stage_that_burns(watch, hopper):
    watched = watch(
        {"truth.stages.upper.misalignment_deg": (0.3, -0.2), "dispersions.stages.upper.misalignment_deg": 0.2}
    )
    nominal = world_of(hopper.mission, np.array(watched.flight.nominal.plane_normal))
    estimate = watched.estimates[watched.last_of("burn") - 1]
    angles_deg = np.degrees(estimate.world(nominal).misalignments)
    assert angles_deg[estimate.phase] == pytest.approx((-0.3, -0.2), abs=0.01)  # Guidance counts pitch up.
    assert not angles_deg[: estimate.phase].any()


def test_an_autopilot_that_senses_no_wind_is_sent_the_wind_of_the_re_plan(watch):
    altitudes_km = np.linspace(0, 30, 3000)
    forecast = {
        "altitude_km": altitudes_km.tolist(),
        "east": (20 * np.sin(altitudes_km / 2)).tolist(),
        "north": [0] * 3000,
    }
    watched = watch(WINDY | {"earth.wind_m_s": forecast, "autopilot.senses_wind": False})
    first, last = watched.winds[0], watched.winds[index := watched.last_of("turn")]
    assert len(last.altitude_km) < 80
    assert np.interp(altitudes_km, first.altitude_km, first.east) == pytest.approx(forecast["east"], abs=0.25)
    sent = np.array([1e3 * np.array(last.altitude_km), last.east, last.north])
    assert sent == pytest.approx(watched.estimates[index].wind)
    assert np.interp(10, last.altitude_km, last.north) < -7
    assert watched.winds[-1] is None  # No gravity turn is left.


def test_an_unlit_stages_acceleration_sigma_holds_its_wander_and_its_masses(hopper):
    upper = {
        "burn_rate": 0.02,
        "isp": 0.004,
        "dry_mass": 0.03,
        "propellant_mass": 0.005,
        "thrust_wander": 0.01,
    }
    sigmas = Estimator(hopper.with_values({"dispersions.stages.upper": upper}).mission).on_pad().sigmas
    assert sigmas.acceleration[1] == pytest.approx(
        np.linalg.norm([0.02, 0.004, 0.03 * 200 / 300, 0.005, 0.01])
    )


def test_the_sigmas_of_position_and_velocity_are_the_truths_along_their_major_axes(hopper):
    estimate = Estimator(hopper.mission).on_pad()
    # Each row is one independent error. The last moves the inertial solution, but not the truth.
    errors, ins_error = np.zeros((4, len(estimate.belief.mean))), sv.span(sv.INS_ERROR, 6)
    errors[0, :3], errors[1, :3] = (3.0, 4.0, 0.0), (0.0, 0.0, 2.0)
    errors[2, ins_error] = 0.0, 0.0, 0.0, 0.1, 0.2, 0.2
    errors[3, :6] = errors[3, ins_error] = 50.0
    estimate.belief.covariance = errors.T @ errors
    assert (estimate.sigmas.position_m, estimate.sigmas.velocity_m_s) == pytest.approx((5.0, 0.3))


@pytest.mark.parametrize(("senses_wind", "speed_m_s"), [(True, 0.7 * 8.0), (False, 0.0)])
def test_a_turn_that_follows_the_true_airflow_is_planned_for_a_headwind(
    watch, hopper, senses_wind, speed_m_s
):
    watched = watch({"dispersions.wind_m_s": 8.0, "autopilot.senses_wind": senses_wind})
    up, north = np.array([np.sqrt(3), 0, 1]) / 2, np.array([-1, 0, np.sqrt(3)]) / 2
    world = world_of(hopper.mission, np.cross(up, 0.6 * np.array([0, 1, 0]) + 0.8 * north))
    at_the_kick, above = (
        watched.estimates[index].world(world).wind for index in (watched.last_of("rise") + 1, -1)
    )
    assert at_the_kick[:, 1] == pytest.approx([10e3, -0.6 * speed_m_s, -0.8 * speed_m_s], abs=0.2)
    assert np.abs(above[1:]).max() < 0.2


def test_it_finds_the_normal_force_from_a_known_angle_of_attack(watch):
    lean = Steering(
        frame="airflow", time_s=(0.0, 6.0, 12.0), vectors=((0, 0, 0.1), (0, 0, -0.1), (0, 0, 0.1))
    )
    values = {"vehicle.normal_force_per_rad": 3.0, "dispersions.normal_force": 0.2, "truth.normal_force": 1.3}
    watched = watch(values, also={"steering": {"turn": lean}})
    assert watched.estimator.estimates()["normal_force"] == pytest.approx(1.3, abs=0.08)
