"""Sensors, the modelled link and each kind of scripted fault."""

import numpy as np
import pytest

from ascentloop import InputError
from interfaces.messages import Steering

FAST = {"guidance.period_s": 0.1}


def faulty(**fault):
    return {"faults": [fault]}


def sensor_errors(flown, field):
    return np.array([getattr(state, field) - flown.true_at(state, field) for state in flown.states])


def test_noise_is_white_with_the_stated_sigma_and_leaves_the_truth_alone(hop):
    sigmas = {"position_m": 10.0, "velocity_m_s": 0.05, "mass_kg": 2.0}
    flown = hop(FAST | {"sensors": sigmas}, seed=1)
    for field, sigma in sigmas.items():
        errors = sensor_errors(flown, field)
        assert errors.std(axis=0) == pytest.approx(sigma, rel=0.1)
        assert np.abs(np.mean(errors[1:] * errors[:-1], axis=0)).max() < 0.1 * sigma**2
    assert flown.flight.orbit == hop(FAST).flight.orbit


def test_a_bias_is_drawn_once_a_flight(hop):
    first, second = (
        sensor_errors(hop({"sensors.position_bias_m": 50.0}, seed=seed), "position_m") for seed in (1, 2)
    )
    assert np.ptp(first, axis=0).max() < 1e-6
    assert np.linalg.norm(first[0] - second[0]) > 1


def test_the_accelerometer_feels_thrust_but_not_gravity_and_mass_can_be_withheld(hop):
    flown = hop({"earth.atmosphere": "vacuum", "sensors": {"accelerometer": True, "publish_mass": False}})
    by_time = {state.time_s: state for state in flown.states}
    assert by_time[60].acceleration_m_s2 == pytest.approx((0, 0, 0), abs=1e-12)
    assert by_time[135].acceleration_m_s2 == pytest.approx((0, 30e3 / 600, 0))
    assert {state.mass_kg for state in flown.states} == {None}


def test_latency_delays_a_command_both_ways(hop):
    def swerve(state):
        return {"burn": Steering(time_s=(0,), vectors=((1, 0, 0),))} if state.time_s == 40 else {}

    flown = hop({"link.latency_s": 0.2}, steering=swerve)
    path = flown.flight.trajectory
    assert path.time_s[path.direction[:, 0] == 1][0] == pytest.approx(40.401)
    assert flown.states[45].answer_delay_s == pytest.approx(0.4)


def test_a_bad_link_does_what_its_rates_say_and_the_law_still_sees_states_in_order(hop):
    link = {"loss": 0.1, "duplication": 0.2, "reordering": 0.1, "jitter_s": 0.02}
    flown = hop(FAST | {"link": link}, seed=4)
    for way in (flown.flight.link.states, flown.flight.link.commands):
        rates = np.array([way.lost, way.duplicated, way.stale]) / way.sent
        assert rates == pytest.approx([0.1, 0.9 * 0.2, 0.9 * 0.3], abs=0.04)
    assert (np.diff([state.seq for state in flown.states]) > 0).all()
    assert np.median([state.answer_delay_s for state in flown.states]) == pytest.approx(0.02, abs=0.002)
    assert (
        flown.states == hop(FAST | {"link": link}, seed=4).states != hop(FAST | {"link": link}, seed=5).states
    )


def test_nothing_passes_in_an_outage(hop):
    flown = hop({"link.latency_s": 0.3} | faulty(kind="outage", phase="burn", start_s=2.5, duration_s=5.0))
    by_time = {state.time_s: state for state in flown.states}
    assert [time_s for time_s in by_time if 31 < time_s < 39] == [32, 38]
    assert by_time[38].answered_seq == 31  # the answer to 32 was on its way when the link went down


def test_a_frozen_sensor_repeats_its_last_reading(hop):
    states = hop(faulty(kind="sensor-freeze", start_s=10.5, duration_s=3.0)).states
    assert [state.position_m == states[10].position_m for state in states[9:16]] == [0, 1, 1, 1, 1, 0, 0]
    assert [state.attitude == states[10].attitude for state in states[9:16]] == [0, 1, 1, 1, 1, 0, 0]


def test_a_spike_hits_one_state(hop):
    errors = sensor_errors(
        hop(faulty(kind="sensor-spike", start_s=10.5, velocity_m_s=[0, 0, 99])), "velocity_m_s"
    )
    assert np.argwhere(errors).tolist() == [[11, 2]]
    assert errors[11, 2] == pytest.approx(99)


def test_lost_thrust_stretches_a_burn_unless_the_flow_is_kept(hop, plain):
    loss = {"kind": "thrust-loss", "stage": "booster", "start_s": 10.0, "fraction": 0.2}
    assert hop(faulty(**loss)).instants("burn-out") == [pytest.approx(22.5)]
    assert hop(faulty(**loss, duration_s=5.0)).instants("burn-out") == [pytest.approx(21.0)]
    leaking = hop(faulty(**loss, keeps_flow=True))
    assert leaking.instants("burn-out") == [pytest.approx(20.0)]
    assert leaking.flight.orbit.apogee_km < plain.flight.orbit.apogee_km - 10


def test_a_late_ignition_carries_into_the_next_phase(hop):
    flown = hop(faulty(kind="late-ignition", phase="covered", duration_s=7.5))
    assert flown.instants("ignition") == [0, 32.5, 130]
    assert flown.flight.propellant_left_kg == pytest.approx(325)


def test_a_stage_that_fails_to_relight_gives_no_thrust_and_is_given_up(hop):
    flown = hop(faulty(kind="failed-relight", phase="relight"), ends={"relight": None})
    assert flown.span("relight") == (130, 140)
    assert not flown.flight.trajectory.direction[flown.rows("relight")].any()
    assert (flown.flight.propellant_left_kg, flown.states[-1].burning) == (pytest.approx(350), ())


def test_a_stuck_fairing_is_carried_and_fails_the_flight(hop):
    flown = hop(faulty(kind="stuck-fairing"))
    assert flown.flight.trajectory.mass_kg[-1] == pytest.approx(600)
    assert flown.states[-1].fairing_on
    assert [miss.requirement for miss in flown.flight.misses] == ["fairing"]


def test_a_solver_failure_is_flagged_for_its_duration(hop):
    states = hop(faulty(kind="solver-failure", phase="burn", duration_s=3.0)).states
    assert [state.time_s for state in states if state.solver_fault] == [30, 31, 32]


def test_a_restart_builds_a_new_law_that_joins_mid_flight(hop, plain):
    flown = hop(faulty(kind="guidance-restart", start_s=33.0, duration_s=2.0))
    assert (flown.laws_built, len(flown.states)) == (2, len(plain.states) - 2)
    assert flown.flight.orbit == plain.flight.orbit


@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        ({"kind": "outage", "start_s": 5.0}, "needs duration_s"),
        ({"kind": "stuck-fairing", "fraction": 0.5}, "takes no fraction"),
        ({"kind": "sensor-spike"}, "needs position_m or velocity_m_s"),
    ],
)
def test_a_fault_with_the_wrong_keys_is_refused(hopper, fault, cause):
    with pytest.raises(InputError, match=cause):
        hopper.with_values(faulty(**fault))
