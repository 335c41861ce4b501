"""Phases end as the hardware would end them, at their exact instants."""

import numpy as np
import pytest

from interfaces.messages import Steering


def test_each_phase_has_rows_at_both_ends_and_none_too_far_apart(plain):
    path, start_s = plain.flight.trajectory, 0.0
    for phase in plain.flight.scenario.phases:
        rows, end_s = plain.rows(phase.name), start_s + plain.flight.nominal.durations_s[phase.name]
        assert plain.span(phase.name) == (start_s, end_s)
        assert (
            0
            < np.diff(path.time_s[rows]).min()
            <= np.diff(path.time_s[rows]).max()
            <= (1 if phase.burn else 10)
        )
        assert np.linalg.norm(path.direction[rows], axis=1) == pytest.approx(float(bool(phase.burn)))
        start_s = end_s


def test_mass_is_accounted_for(plain):
    masses = [plain.at_end(name, "mass_kg") for name in ("turn", "staging", "covered", "burn", "relight")]
    assert masses == pytest.approx([1450, 950, 900, 650, 550], abs=1e-9)
    assert plain.flight.propellant_left_kg == pytest.approx(250)


def test_events_fall_between_states(hop):
    flown = hop({"truth.stages.booster.burn_rate": 1.03}, ends={"burn": 47.123456789})
    assert flown.instants("burn-out") == [pytest.approx(20 / 1.03, abs=1e-9)]
    assert flown.instants("cut-off")[0] == 47.123456789


def test_a_solid_cannot_stop_and_a_timer_cannot_be_moved(hop):
    flown = hop(ends={"rise": 1.0, "turn": 10.0, "staging": 40.0})
    assert (flown.span("rise"), flown.span("turn"), flown.span("staging")) == ((0, 4), (8, 20), (20, 25))


@pytest.mark.parametrize(("commanded_s", "dropped_s"), [(26.0, 30.0), (33.5, 33.5)])
def test_guidance_can_delay_the_fairing_but_not_hurry_it(hop, commanded_s, dropped_s):
    assert hop(ends={"covered": commanded_s}).instants("drop") == [20.0, dropped_s]


def test_an_empty_tank_ends_the_burn_and_cannot_relight(hop):
    flown = hop(ends={"burn": 1e300})
    assert flown.span("burn") == (30, 85)
    assert flown.span("relight") == (165, 165)
    assert len(flown.rows("relight")) == 2
    assert flown.flight.propellant_left_kg == 0
    assert flown.flight.trajectory.mass_kg[-1] == pytest.approx(300)


def test_an_instant_already_past_means_now(hop):
    assert hop(ends={"burn": 0.0}).span("burn") == (30, 30)


def test_a_stage_dropped_with_propellant_takes_it_along(hop):
    flown = hop(
        {"phases.relight.drop": ["upper"], "splashdown": {"stage": "upper", "reference_area_m2": 30.0}}
    )
    fall = flown.flight.falls["upper"]
    sinking_m_s = -np.diff(np.linalg.norm(fall.position_m[-2:], axis=1)) / np.diff(fall.time_s[-2:])
    assert sinking_m_s == pytest.approx(np.sqrt(2 * 450 * 9.773 / (1.225 * 0.3 * 30)), rel=5e-3)


def test_strap_ons_end_their_phase_while_the_core_burns_on(hop):
    beside = {f"phases.{name}.burn": ["booster", "upper"] for name in ("rise", "pitch", "turn")}
    flown = hop(beside | {"stages.booster.count": 2, "truth.stages.booster.burn_rate": 1.25})
    assert flown.span("turn") == (8, 16)
    assert flown.at_end("turn", "mass_kg") == pytest.approx(2 * 500 + 950 - 160)
    assert flown.at_end("staging", "mass_kg") == pytest.approx(950 - 160)


def test_states_go_out_at_each_phase_start_and_on_the_cadence(plain):
    assert [state.time_s for state in plain.states] == [*range(110), 110, 115, 120, 125, *range(130, 140)]
    assert [state.seq for state in plain.states] == [cycle.seq for cycle in plain.flight.cycles]
    state = plain.states[32]
    assert (state.phase, state.phase_start_s, state.burning, state.fairing_on) == (
        "burn",
        30,
        ("upper",),
        False,
    )
    assert state.burned_s == pytest.approx({"booster": 20, "upper": 7})
    assert (state.answered_seq, state.answer_delay_s) == (31, 0)


def test_steering_into_the_ground_ends_the_flight_on_it(hop):
    flight = hop(steering=lambda _: {"pitch": Steering(time_s=(0,), vectors=((-0.866, 0, -0.5),))}).flight
    assert flight.status == "crashed"
    assert np.linalg.norm(flight.trajectory.position_m[-1]) == pytest.approx(6378137, abs=1e-3)


@pytest.mark.parametrize("frame", ["inertial", "airflow"])
@pytest.mark.parametrize("size", [1.7e308, 5e-324, 1.0])
def test_no_finite_table_gives_a_direction_that_is_not_a_unit_vector(hop, frame, size):
    table = Steering(frame=frame, time_s=(0, 2), vectors=((size, size, size), (-size, -size, -size)))
    flown = hop(steering=lambda _: {"relight": table})
    assert np.linalg.norm(flown.flight.trajectory.direction[flown.rows("relight")], axis=1) == pytest.approx(
        1
    )


def test_a_coast_that_guidance_never_ends_runs_into_the_time_limit(hop):
    small = {"mu_m3_s2": 1e10, "radius_m": 200e3, "atmosphere": "vacuum"}  # the hopper escapes this
    flight = hop({"guidance.coast_period_s": 60.0, "earth": small}, ends={"coast": None}).flight
    assert (flight.status, flight.trajectory.phase[-1]) == ("timed-out", "coast")
    low_orbit_s = 2 * np.pi * np.sqrt(220e3**3 / 1e10)
    assert flight.trajectory.time_s[-1] == pytest.approx(2 * 140 + low_orbit_s + 30, abs=30)


def test_the_pad_holds_the_vehicle_until_the_thrust_lifts_it(hop):
    path = hop({"stages.booster.vacuum_thrust_kN": [0.0, *[260.0] * 10]}).flight.trajectory
    altitude_m = np.linalg.norm(path.position_m, axis=1) - 6378137
    assert altitude_m[path.time_s <= 0.3] == pytest.approx(0, abs=1e-6)
    assert altitude_m[(path.time_s >= 0.5)].min() > 0
