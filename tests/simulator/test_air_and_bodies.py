"""The normal force and gusts on a point mass, the bodies that a vehicle drops, and the loss of fixes."""

import numpy as np
import pytest

from simulator.clock import ticks
from simulator.turbulence import Gusts

SPIN = np.array([0.0, 0.0, 7.292115e-5])


def test_a_point_mass_feels_the_normal_force_and_the_drag_that_hold_after_each_drop(hop):
    table = {"mach": [0.0, 100.0], "coefficient": [3.0, 3.0]}
    after = {"normal_force_per_rad": table, "reference_area_m2": 0.2, "drag_coefficient": 0.5}
    values = {"vehicle.normal_force_per_rad": 2.0, "vehicle.after.booster": after, "truth.normal_force": 1.2}
    flown = hop(values | {"sensors.accelerometer": True})
    for time_s, area_m2, slope, drag in ((7.0, 0.5, 2.0, 0.3), (40.0, 0.2, 3.0, 0.5)):
        (state,) = [state for state in flown.states if state.time_s == time_s]
        axis, airflow = np.array(state.attitude), state.velocity_m_s - np.cross(SPIN, state.position_m)
        across = (airflow - (airflow @ axis) * axis) / np.linalg.norm(airflow)
        force_N = -flown.true_at(state, "dynamic_pressure_Pa") * area_m2 * (1.2 * slope + drag) * across
        felt = np.array(state.acceleration_m_s2)
        assert np.linalg.norm(force_N) > 100
        assert state.mass_kg * (felt - (felt @ axis) * axis) == pytest.approx(force_N, rel=1e-6, abs=1e-6)
        path = flown.flight.trajectory
        near = np.abs(path.time_s - time_s) < 0.6
        slope_m_s2 = np.polyfit(path.time_s[near] - time_s, path.velocity_m_s[near], 2)[1]
        gravity = -3.986004418e14 * np.array(state.position_m) / np.linalg.norm(state.position_m) ** 3
        assert slope_m_s2 == pytest.approx(felt + gravity, abs=0.05)


def test_gusts_have_the_sigma_and_the_correlations_of_drydens_model():
    gusts, samples = Gusts(2.0, seed=1), []
    for step in range(40_000):
        gusts.draw(step * ticks(0.1), 533.4 * 2.5, (1.0, 0.0, 0.0), in_the_air=True)
        samples.append(gusts.at((step + 1) * 0.1))
    samples = np.array(samples)
    assert samples.std(axis=0) == pytest.approx([2, 2, 2], rel=0.03)
    for lengths in (0.5, 1, 2):
        apart = int(4 * lengths)
        lateral = (1 - lengths / 2) * np.exp(-lengths)
        correlation = (samples[apart:] * samples[:-apart]).mean(axis=0) / 4
        assert correlation == pytest.approx([np.exp(-lengths), lateral, lateral], abs=0.04)


def test_gusts_load_the_vehicle_but_the_autopilot_does_not_chase_them(hop, plain):
    gusty = hop({"truth.turbulence_m_s": 3.0})
    path, rows = gusty.flight.trajectory, gusty.rows("turn")
    sideways_m_s = np.radians(path.quantities["q_alpha_Pa_deg"] / path.dynamic_pressure_Pa.clip(1)) * (
        np.linalg.norm(path.velocity_m_s - np.cross(SPIN, path.position_m), axis=1)
    )
    assert np.sqrt(np.mean(sideways_m_s[rows] ** 2) / 2) == pytest.approx(3.0, rel=0.3)
    assert gusty.flight.max_angle_of_attack_deg < 1e-6
    assert gusty.at_end("turn", "direction") == pytest.approx(plain.at_end("turn", "direction"), abs=1e-3)


def test_a_loss_of_fixes_takes_nothing_else_from_the_states(hop):
    sensors = {"sensors": {"position_m": 5.0, "inertial": {"bias_m_s2": 0.01, "gnss_period_s": 2.0}}}
    outage = {"faults": [{"kind": "gnss-outage", "start_s": 9.0, "duration_s": 20.0}]}
    expected = [
        state.model_copy(update={"fix": None}) if 9 <= state.time_s < 29 else state
        for state in hop(sensors, seed=1).states
    ]
    assert hop(sensors | outage, seed=1).states == expected


@pytest.mark.parametrize("is_rigid", [False, True])
def test_an_inert_mass_the_payload_and_the_last_stage_each_leave_with_their_mass(record_of, rigid, is_rigid):
    tower = {
        "masses.tower.mass_kg": 30.0,
        "shapes.tower": {"base_m": 8.5, "length_m": 1.0, "diameter_m": 0.2},
    }
    drops = {
        "phases.staging.drop": ["tower"],
        "phases.burn.drop": ["payload"],
        "phases.relight.drop": ["upper"],
    }
    record = record_of((rigid if is_rigid else {}) | tower | drops)
    assert record.cut_short is None
    masses_kg = {phase: state.mass_kg for phase, state in record.phase_ends.items()}
    expected_kg = {"staging": 980, "covered": 900, "burn": 650, "coast": 550, "relight": 450}
    assert {phase: masses_kg[phase] for phase in expected_kg} == pytest.approx(expected_kg)
    assert record.stage_propellant_kg == pytest.approx({"booster": 0, "upper": 250})
    assert list(record.falls) == ["booster", "tower", "fairing", "upper"]
    assert record.falls["upper"].position_m[0] == pytest.approx(record.phase_ends["relight"].position_m)
