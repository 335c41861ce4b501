"""The rigid body obeys Newton and Euler, and its attitude loop behaves as the manual says."""

import subprocess
import sys

import numpy as np
import pytest
from numpy.polynomial import Polynomial
from scipy import signal

import ascentloop
from interfaces.messages import Steering
from simulator.conditions import FlightStatus
from simulator.rigid_body.autopilot import margins
from simulator.rigid_body.plant import RigidBody

SPIN = np.array([0.0, 0.0, 7.292115e-5])
CENTRES_M = {"booster": 2.5, "upper": 6.0, "payload": 7.3, "fairing": 7.75}
SIZES_M = {"booster": (5.0, 0.8), "upper": (2.0, 0.8), "payload": (0.6, 0.5), "fairing": (1.5, 0.8)}
VACUUM = {"earth.atmosphere": "vacuum"}


def rows_of(path, phase):
    return np.flatnonzero(np.array(path.phase) == phase)


def degrees_between(a, b):
    return np.degrees(np.arctan2(np.linalg.norm(np.cross(a, b), axis=-1), np.vecdot(a, b)))


def toward(*vectors, time_s=(0.0,)):
    return Steering(time_s=time_s, vectors=vectors)


@pytest.fixture(scope="module")
def flown(record_of, rigid):
    return record_of(rigid)


def test_the_turn_obeys_newton_and_euler_with_the_true_normal_force(record_of, rigid):
    errors = {
        "truth.normal_force": 1.3,
        "truth.centre_of_pressure_m": 0.05,
        "stages.booster.nozzle_area_m2": 0.0,
    }
    off_the_airflow = Steering(frame="airflow", time_s=(0, 12), vectors=((0, 0, 0), (-0.03, 0.04, 0.05)))
    path = record_of(rigid | errors, steering={"turn": off_the_airflow}).trajectory
    rows = rows_of(path, "turn")[55:]
    time_s, axis, position = path.time_s[rows], path.attitude.axis[rows], path.position_m[rows]

    masses_kg = {"booster": path.mass_kg[rows] - 950, "upper": 800, "payload": 100, "fairing": 50}
    centre_m = sum(kg * CENTRES_M[name] for name, kg in masses_kg.items()) / path.mass_kg[rows]
    inertia = sum(
        kg * (SIZES_M[name][0] ** 2 / 12 + SIZES_M[name][1] ** 2 / 16 + (CENTRES_M[name] - centre_m) ** 2)
        for name, kg in masses_kg.items()
    )
    airflow = path.velocity_m_s[rows] - np.cross(SPIN, position)
    airflow /= np.linalg.norm(airflow, axis=1, keepdims=True)
    pressure_N = 0.5 * path.dynamic_pressure_Pa[rows, None]
    normal_N = -1.3 * 2.0 * pressure_N * (airflow - np.vecdot(airflow, axis)[:, None] * axis)
    thrust_N = (300e3 - 5e3 * time_s)[:, None] * path.direction[rows]
    gravity = -3.986004418e14 * position / np.linalg.norm(position, axis=1, keepdims=True) ** 3
    acceleration = gravity + (thrust_N + normal_N - 0.3 * pressure_N * airflow) / path.mass_kg[rows, None]
    moments = (
        np.cross(axis, (4.55 - centre_m)[:, None] * normal_N),
        np.cross(axis, (0.2 - centre_m)[:, None] * thrust_N),
    )

    def rate(values):
        return np.gradient(values[rows], time_s, axis=0)[1:-1]

    assert np.abs(normal_N / path.mass_kg[rows, None]).max() > 5
    # The differences are least exact at corners: the tropopause, and where the vehicle turns stable.
    assert rate(path.velocity_m_s) == pytest.approx(acceleration[1:-1], abs=0.03)
    assert np.abs(moments[0] / inertia[:, None]).max() > 0.3
    spin = path.attitude.angular_velocity_rad_s
    assert rate(spin) == pytest.approx((sum(moments) / inertia[:, None])[1:-1], abs=3e-3)
    assert rate(path.attitude.axis) == pytest.approx(np.cross(spin[rows], axis)[1:-1], abs=1e-4)


def test_rows_are_a_tenth_of_a_second_apart_in_a_burn(flown):
    path = flown.trajectory
    assert flown.cut_short is None
    assert np.diff(path.time_s)[path.direction[1:].any(axis=1)].max() <= 0.1 + 1e-12


def test_a_steady_turn_lags_by_twice_the_damping_over_the_bandwidth(record_of, rigid):
    path = record_of(rigid | VACUUM).trajectory
    row = rows_of(path, "burn")[100]
    rate_deg_s = np.degrees(np.linalg.norm(path.attitude.body_rates_rad_s[row]))
    assert path.attitude.control["pointing_error_deg"][row] / rate_deg_s == pytest.approx(1.6 / 4, rel=0.01)


@pytest.mark.parametrize(("rate_deg_s", "slew_deg_s"), [(15.0, 3.0), (0.5, None)])
def test_a_jump_of_the_command_settles_within_the_limits_of_the_gimbal(
    record_of, rigid, rate_deg_s, slew_deg_s
):
    goal = (0.866, 0.6, 0.5)
    gimbal = {
        "stages.upper.gimbal": rigid["stages.upper.gimbal"] | {"limit_deg": 1.0, "rate_deg_s": rate_deg_s}
    }
    values = rigid | VACUUM | gimbal | {"autopilot.slew_rate_deg_s": slew_deg_s}
    path = record_of(values, steering={"burn": toward(goal)}).trajectory
    rows = rows_of(path, "burn")
    left_deg = degrees_between(path.attitude.axis[rows], np.array(goal))
    assert left_deg[0] > 14
    assert left_deg[np.argmax(left_deg < 0.5) :].max() < 0.05 * left_deg[0]  # the overshoot
    assert left_deg[-1] < 1e-3
    assert degrees_between(path.attitude.axis[rows], path.direction[rows]).max() <= 1 + 1e-9
    assert path.attitude.control["gimbal_rate_deg_s"][rows[1:]].max() <= rate_deg_s + 1e-9
    assert (
        np.degrees(np.linalg.norm(path.attitude.body_rates_rad_s[rows], axis=1)).max()
        < (slew_deg_s or 99) * 1.03
    )


def test_jets_turn_the_vehicle_right_round_in_a_coast_without_moving_it(record_of, rigid):
    backward = (-0.866, -0.8, -0.5)
    values = rigid | VACUUM | {"autopilot.jets_deg_s2": 2.0, "autopilot.slew_rate_deg_s": None}
    record = record_of(values, steering={"relight": toward(backward)})
    path, rows = record.trajectory, rows_of(record.trajectory, "coast")
    assert record.cut_short is None
    assert degrees_between(path.attitude.axis[rows[-1]], np.array(backward)) < 0.01
    change_deg_s = np.degrees(np.linalg.norm(np.diff(path.attitude.body_rates_rad_s[rows], axis=0), axis=1))
    assert (change_deg_s / np.diff(path.time_s[rows])).max() == pytest.approx(2.0, rel=0.01)
    assert not path.quantities["acceleration_m_s2"][rows].any()


def test_the_gimbal_trims_a_misaligned_thrust_through_the_centre_of_mass(record_of, rigid):
    path = record_of(rigid | VACUUM | {"truth.stages.upper.misalignment_deg": [0.3, 0.4]}).trajectory
    assert path.attitude.control["gimbal_deg"][-1] == pytest.approx(0.5, abs=1e-3)
    assert path.direction[-1] == pytest.approx(path.attitude.axis[-1], abs=1e-5)


def test_a_nozzle_stays_calm_through_a_tail_off_and_relights_from_the_centre(record_of, rigid):
    errors = {"truth.stages.upper.misalignment_deg": [0.3, 0.4], "stages.upper.tail_off_s": 0.5}
    path = record_of(rigid | VACUUM | errors, steering={"burn": toward((0.866, 0.3, 0.5))}).trajectory
    last_second = rows_of(path, "burn")[-10:]
    assert path.attitude.control["gimbal_deg"][last_second] == pytest.approx(0.5, abs=0.15)
    relight = rows_of(path, "relight")[0]
    assert degrees_between(path.attitude.axis[relight], path.direction[relight]) == pytest.approx(0.5)


def test_a_small_jump_of_the_command_fades_in_at_the_loops_bandwidth(hop, rigid):
    before, after = (0.866, 0.3, 0.5), (0.866, 0.305, 0.5)
    flown = hop(
        rigid | VACUUM, steering=lambda state: {"burn": toward(after if state.time_s >= 45 else before)}
    )
    path, rows = flown.flight.trajectory, flown.rows("burn")[150:]
    share = degrees_between(path.attitude.axis[rows], before) / degrees_between(np.array(after), before)
    time_s, expected = signal.step(([4**3], np.polymul([1, 4], [1, 1.6 * 4, 4**2])), N=1000)
    assert share == pytest.approx(np.interp(path.time_s[rows] - 45, time_s, expected), abs=0.04)


def test_the_summary_and_the_report_both_leave_a_coasts_slew_out_of_the_pointing_error(hop, rigid):
    flown = hop(rigid | VACUUM | {"autopilot.slew_rate_deg_s": None})
    error_deg = flown.flight.trajectory.attitude.control["pointing_error_deg"]
    in_burns_deg = np.delete(error_deg, np.r_[flown.rows("staging"), flown.rows("coast")]).max()
    assert error_deg.max() > 2 * in_burns_deg
    assert flown.flight.summary()["max_pointing_error_deg"] == in_burns_deg
    [table] = (it for it in ascentloop.report(flown.flight).tables if it.title == "Attitude control")
    assert ("Peak pointing error (°)", f"{in_burns_deg:.3g}") in [row[:2] for row in table.rows]


def test_a_core_steers_for_boosters_that_have_fixed_nozzles(record_of, rigid, hopper):
    phases = [phase.model_dump(exclude_none=True) for phase in hopper.phases]
    for phase in phases[:3]:
        phase["burn"] = ["booster", "strap"]
    phases[2]["drop"] = ["booster", "strap"]
    strap = {
        "count": 2,
        "dry_kg": 20.0,
        "propellant_kg": 300.0,
        "burn_time_s": 20.0,
        "vacuum_thrust_kN": 40.0,
    }
    values = {"phases": phases, "stages.strap": strap, "truth.stages.strap.misalignment_deg": [1.0, 0.0]}
    values["shapes.strap"] = {"base_m": 0.2, "length_m": 3.0, "diameter_m": 1.4}
    path = record_of(rigid | VACUUM | values, steering={"turn": toward((0.866, 0.3, 0.5))}).trajectory
    # Both thrusts act at one station, so the core's 200 kN must cancel the side force of the straps' 80 kN.
    assert path.attitude.control["gimbal_deg"][rows_of(path, "turn")[-1]] == pytest.approx(0.4, abs=0.01)


def test_a_stuck_gimbal_holds_its_angle_and_an_unstable_vehicle_then_tumbles(record_of, rigid):
    record = record_of(rigid | {"faults": [{"kind": "stuck-gimbal", "stage": "booster", "start_s": 9.0}]})
    path = record.trajectory
    assert record.cut_short is FlightStatus.CRASHED
    assert record.cause.startswith("the vehicle tumbled at 1")
    assert np.ptp(degrees_between(path.attitude.axis, path.direction)[path.time_s >= 9]) < 1e-9


def test_a_gimbal_that_comes_free_in_time_recovers(record_of, rigid):
    fault = {"kind": "stuck-gimbal", "stage": "upper", "phase": "burn", "duration_s": 3.0}
    path = record_of(rigid | VACUUM | {"faults": [fault]}).trajectory
    assert path.attitude.control["pointing_error_deg"][rows_of(path, "burn")].max() > 3
    assert path.attitude.control["pointing_error_deg"][rows_of(path, "burn")[-1]] < 0.5


def test_the_pad_holds_the_vehicle_upright_until_the_thrust_lifts_it(record_of, rigid):
    late = {"faults": [{"kind": "late-ignition", "phase": "rise", "duration_s": 2.0}]}
    path = record_of(rigid | late).trajectory
    held = path.time_s <= 2
    assert np.linalg.norm(path.position_m[held], axis=1) == pytest.approx(6378137.0, abs=1e-6)
    assert degrees_between(path.attitude.axis[held], path.position_m[held]).max() < 1e-9


def test_a_dive_ends_on_the_ground(record_of, rigid):
    down = toward((-0.866, 0.1, -0.5))
    values = rigid | VACUUM | {"autopilot.slew_rate_deg_s": 60.0, "stages.booster.gimbal.rate_deg_s": 100.0}
    record = record_of(values, steering={"pitch": down, "turn": down})
    assert record.cause.startswith("the vehicle hit the ground")
    assert np.linalg.norm(record.trajectory.position_m[-1]) == pytest.approx(6378137.0, abs=1e-3)


def test_an_environment_acts_on_a_rigid_body_as_the_scenarios_own_keys_do(record_of, rigid):
    class Mine:
        def __init__(self, mission, rng):
            pass

        def wind_m_s(self, time_s, position_m, altitude_m, wind_m_s):
            return 8.0, -5.0

        def force_N(self, time_s, position_m, velocity_m_s, mass_kg):
            return 0.0, 0.0, 0.1 * mass_kg * max(time_s - 135, 0)

    wind = {"truth.wind_m_s": {"altitude_km": [0.0], "east": [8.0], "north": [-5.0]}}
    mine, expected = record_of(rigid, environment=Mine).trajectory, record_of(rigid | wind).trajectory
    assert mine.velocity_m_s[-1] - expected.velocity_m_s[-1] == pytest.approx([0, 0, 1.25], abs=0.01)


def test_halving_every_step_barely_moves_the_flight(record_of, rigid, flown):
    halved = record_of(rigid, plant=type("Halved", (RigidBody,), {"refinement": 2.0})).trajectory
    assert len(halved.time_s) > 1.8 * len(flown.trajectory.time_s)
    assert halved.velocity_m_s[-1] == pytest.approx(flown.trajectory.velocity_m_s[-1], abs=0.1)
    assert halved.attitude.peaks() == pytest.approx(flown.trajectory.attitude.peaks(), rel=0.01)


@pytest.mark.parametrize(
    ("instability", "expected", "actuator_rad_s"),
    [
        (0.0, 0.0, 67.8),
        (2.8, 2.8, 67.8),
        (5.0, 2.0, 30.0),
        (-20.0, 0.0, 40.0),
        (12.0, 1.0, 67.8),
        (1.0, 1.0, 12.0),
    ],
)
def test_each_margin_is_what_brings_the_loops_poles_to_instability(instability, expected, actuator_rad_s):
    s = Polynomial([0, 1])
    actuator = 1 + 1.4 * s / actuator_rad_s + (s / actuator_rad_s) ** 2
    control = (9 + expected + 4.8 * s) * (s + 1.5) + 1.5 * (s**2 - expected)
    plant = (s**2 - instability) * ((s + 1.5) * actuator - 1.5)

    def is_stable(gain_dB=0.0, delay_s=0.0):
        ahead, behind = (1 + x / 2 + x**2 / 10 + x**3 / 120 for x in (delay_s * s, -delay_s * s))  # Padé
        return (plant * ahead + 10 ** (gain_dB / 20) * control * behind).trim().roots().real.max() < 0

    gain_dB, delay_s = margins((3.0, instability, expected), np.array([[1.0, 1 / actuator_rad_s]]))
    assert is_stable(0.99 * gain_dB) and is_stable(-0.99 * gain_dB) and is_stable(delay_s=0.99 * delay_s)
    assert not (is_stable(1.01 * gain_dB) and is_stable(-1.01 * gain_dB))
    assert not is_stable(delay_s=1.01 * delay_s)


def test_a_loop_that_is_too_fast_for_its_actuator_shows_no_margin_and_oscillates(record_of, rigid):
    path = record_of(rigid | VACUUM | {"stages.upper.gimbal.bandwidth_rad_s": 5.0}).trajectory
    rows = rows_of(path, "covered")[1:]
    assert path.attitude.control["gain_margin_dB"][rows].max() <= 0
    assert path.attitude.control["delay_margin_s"][rows].max() <= 0
    assert path.attitude.control["gimbal_deg"][rows_of(path, "burn")[-20:]].max() > 3


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"shapes.fairing": None}, "shapes.fairing: a rigid body needs this"),
        (
            {"shapes.tank": {"base_m": 0.0, "length_m": 1.0, "diameter_m": 1.0}},
            "there is no body named 'tank'",
        ),
        ({"shapes.upper.length_m": 0.0}, "shapes.upper.length_m"),
        ({"shapes.upper.length_m": 2000.0}, "shapes.upper.length_m: must be between"),
        ({"stages.upper.gimbal": None}, "stages.upper.gimbal: a rigid body needs this to steer in covered"),
        ({"stages.booster.gimbal.pivot_m": 4.0}, "pivot_m: must be below the centre of mass, which in rise"),
        ({"stages.upper.gimbal.pivot_m": 0.2}, "stages.upper.gimbal.pivot_m: 0.2 m is off its stage"),
        ({"autopilot.bandwidth_rad_s": None}, "autopilot.bandwidth_rad_s: a rigid body needs this"),
        ({"vehicle.centre_of_pressure_m": None}, "centre_of_pressure_m: a rigid body with a normal force"),
        ({"vehicle.centre_of_pressure_m": 450.0}, "450 m is far off the vehicle"),
        ({"vehicle.after.upper.reference_area_m2": 1.0}, "there is no dropped body named 'upper'"),
        ({"vehicle.normal_force_per_rad": {"mach": [0.0, 1.0], "coefficient": [2.0]}}, "1 values for 2 Mach"),
        ({"faults": [{"kind": "gnss-outage"}]}, "there are no satellite fixes to lose"),
        (
            {"simulator.plant": "point-mass", "faults": [{"kind": "stuck-gimbal", "stage": "upper"}]},
            "a point mass has no gimbal",
        ),
    ],
)
def test_a_missing_or_impossible_part_is_refused_by_name(hopper, rigid, changes, message):
    with pytest.raises(ascentloop.InputError) as refusal:
        hopper.with_values(rigid).with_values(changes)
    assert message in str(refusal.value)


def test_the_simulator_alone_does_not_load_the_compiler():
    code = "import sys, simulator.simulation; sys.exit('numba' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], timeout=120).returncode == 0
