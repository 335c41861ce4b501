"""Throttling and the tail-off, against the rocket equation and closed forms.

The hopper's upper stage gives 30 kN on 10 kg/s. It has burnt for 5 s when `burn` starts, at 30 s.
"""

import math

import numpy as np
import pytest
from scipy.integrate import quad

from ascentloop import InputError
from interfaces.limits import PathLimit
from interfaces.messages import Steering, Throttle
from interfaces.sequence import Ending, last_stages, phase_ends

DEEP = {"stages.upper.min_throttle": 0.4}
SPACE = {"earth.atmosphere": "vacuum"}
PUSH = PathLimit("push", lambda p: np.linalg.norm(p.felt_acceleration_m_s2, axis=1) * p.mass_kg, at_most=1e9)


def throttled(phase, time_s, levels, stage="upper"):
    return lambda _: {"throttle": {phase: {stage: Throttle(time_s=time_s, levels=levels)}}}


def relight_gain_m_s(flown):
    return (flown.at_end("relight", "velocity_m_s") - flown.at_end("coast", "velocity_m_s"))[1]


def test_a_ramp_burns_its_integral_and_gains_what_the_rocket_equation_says(hop):
    flown = hop(DEEP | SPACE, also=throttled("relight", (1.3, 7.3), (1.0, 0.5)), weightless=True)
    left_kg = 650 - 10 * (1.3 + 6 * 0.75 + 2.7 * 0.5)
    assert flown.at_end("relight", "mass_kg") == pytest.approx(left_kg, abs=1e-9)
    assert relight_gain_m_s(flown) == pytest.approx(3000 * math.log(650 / left_kg), abs=1e-6)
    path, rows = flown.flight.trajectory, flown.rows("relight")
    assert path.throttle["upper"][rows] == pytest.approx(
        np.interp(path.time_s[rows], (131.3, 137.3), (1, 0.5))
    )
    assert not path.throttle["upper"][flown.rows("coast")].any()


def test_a_shaped_motor_runs_through_its_curve_at_the_level(hop):
    def straight(_):
        return {"pitch": Steering(time_s=(0,), vectors=((math.sqrt(0.75), 0, 0.5),))}

    values = SPACE | {"stages.booster.min_throttle": 0.5, "earth.rotation_rad_s": 0.0}
    ramp = throttled("turn", (0, 40), (1.0, 0.5), "booster")
    flown = hop(values, also=ramp, steering=straight, weightless=True)
    turn_s = 80 - math.sqrt(80**2 - 160 * 12)  # t - t²/160 = the 12 s of full throttle that are left
    assert flown.instants("burn-out") == [pytest.approx(8 + turn_s, abs=1e-8)]
    speed_m_s = np.linalg.norm(flown.at_end("turn", "velocity_m_s"))
    assert speed_m_s == pytest.approx(2500 * math.log(3450 / 1450), abs=1e-3)


def test_the_tank_runs_dry_at_its_exact_instant_beyond_many_corners(hop):
    saw = throttled("burn", tuple(0.25 * k for k in range(400)), (1.0, 0.5) * 200)
    flown = hop(DEEP, also=saw, ends={"burn": 1e9})
    # 146 teeth of 0.375 s leave 0.25 s: a falling edge of 0.1875 s, and then t/2 + t² = 0.0625.
    assert flown.span("burn")[1] == pytest.approx(30 + 73.25 + (math.sqrt(0.5) - 0.5) / 2, abs=1e-8)


@pytest.mark.parametrize(
    ("values", "level", "flown_level"),
    [({}, 7.0, 1.0), ({}, -1.0, 0.4), ({"phases.burn.throttle": {"upper": 0.7}}, 0.5, 0.7)],
    ids=["too high", "too low", "fixed by the phase"],
)
def test_a_level_is_clipped_and_yields_to_the_phase(hop, values, level, flown_level):
    flown = hop(DEEP | values, also=throttled("burn", (0,), (level,)))
    assert flown.at_end("burn", "mass_kg") == pytest.approx(850 - 200 * flown_level)
    state = flown.states[40]
    assert state.throttle == {"upper": flown_level}
    assert state.full_throttle_s == {"upper": pytest.approx(5 + 10 * flown_level)}
    assert state.burned_s["upper"] == pytest.approx(15)


def test_an_entry_stays_in_force_until_it_is_replaced_and_a_jump_is_recorded(hop):
    def twice(state):
        return throttled("burn", (0,), ({0: 0.5, 40: 0.8}[state.seq],))(state) if state.seq in (0, 40) else {}

    flown = hop(DEEP, also=twice)
    path, rows = flown.flight.trajectory, flown.rows("burn")
    assert flown.at_end("relight", "mass_kg") == pytest.approx(850 - 50 - 80 - 100)
    assert np.trapezoid(path.throttle["upper"][rows], path.time_s[rows]) == pytest.approx(13, abs=1e-3)


@pytest.mark.parametrize("time_s", [(0.0, 5e-324), (0.0, 1e-7), (-1.7e308, 1.7e308)])
def test_no_finite_table_takes_the_level_out_of_its_range(hop, time_s):
    flown = hop(DEEP, also=throttled("burn", time_s, (1.7e308, -1.7e308)))
    levels = flown.flight.trajectory.throttle["upper"][flown.rows("burn")]
    assert 0.4 <= levels.min() <= levels.max() <= 1
    assert 650 - 1e-6 <= flown.at_end("burn", "mass_kg") <= 770 + 1e-6


def test_throttling_leaves_the_nozzles_pressure_term_whole(hop):
    half = {"stages.booster.min_throttle": 0.5, "phases.rise.throttle": {"booster": 0.5}}
    path = hop(half | {"phases.turn.duration_s": 14.0}, limits=[PUSH]).flight.trajectory
    assert path.quantities["push"][0] == pytest.approx(150e3 - 0.1 * 101325)


def test_a_stage_that_cannot_throttle_ignores_its_table_and_reports_no_level(hop, plain):
    flown = hop(also=throttled("burn", (0,), (0.5,)))
    assert flown.flight.orbit == plain.flight.orbit
    assert flown.flight.trajectory.throttle == flown.states[40].throttle == {}


@pytest.mark.parametrize(
    ("values", "words"),
    [
        ({"phases.burn.throttle": {"upper": 0.7}}, "below stages.upper.min_throttle, which is 1"),
        (DEEP | {"phases.burn.throttle": {"upper": 70.0}}, "Write 70% as 0.7"),
        (DEEP | {"phases.rise.throttle": {"upper": 0.7}}, "does not burn in this phase"),
        (DEEP | {"phases.burn.throttle": {"uper": 0.7}}, "Did you mean upper"),
        (DEEP | {"phases.covered.duration_s": 151.0}, "60.4 s of full throttle, at the lowest"),
        (
            {"stages.booster.min_throttle": 0.5, "phases.turn.throttle": {"booster": 0.5}},
            "14 s of full throttle",
        ),
        (
            {"stages.booster.min_throttle": 0.1, "phases.rise.throttle": {"booster": 0.1}},
            "too heavy to lift off",
        ),
        ({"stages.booster.tail_off_s": 1.0}, "needs can_cut_off"),
    ],
)
def test_a_throttle_or_tail_off_that_cannot_be_meant_is_refused(hopper, values, words):
    with pytest.raises(InputError, match=words):
        hopper.with_values(values)


def test_fixed_phases_empty_a_stage_only_if_they_do_at_its_lowest_level(hopper):
    liquid = {"stages.booster.can_cut_off": True, "stages.booster.min_throttle": 0.5}
    half = {"phases.turn.throttle": {"booster": 0.5}, "phases.turn.duration_s": 24.0}
    whole = {f"phases.{name}.throttle": {"booster": 1.0} for name in ("rise", "pitch")}
    endings = [phase_ends(hopper.with_values(v))[2].ending for v in (liquid, liquid | half | whole)]
    assert endings == [Ending.TIMER, Ending.BURN_OUT]


def test_behind_a_solid_last_stage_the_propellant_left_is_that_of_the_last_that_can_cut_off(hop):
    kick = {"dry_kg": 10.0, "propellant_kg": 20.0, "burn_time_s": 10.0, "vacuum_thrust_kN": 5.0}
    flight = hop({"stages.kick": kick, "phases.relight.burn": ["kick"], "phases.burn.drop": ["upper"]}).flight
    assert last_stages(flight.scenario) == ("upper",)
    assert flight.propellant_left_kg == pytest.approx(350)


TAIL = {"stages.upper.tail_off_s": 2.0}


def test_a_tail_off_burns_half_its_length_and_the_phase_waits_for_it(hop):
    flown = hop(TAIL | SPACE | {"truth.stages.upper.tail_off": 1.5}, weightless=True)
    assert flown.instants("cut-off") == [50, 143]
    assert (flown.span("burn"), flown.span("relight")) == ((30, 53), (133, 146))
    assert flown.flight.propellant_left_kg == pytest.approx(250 - 2 * 15)
    assert relight_gain_m_s(flown) == pytest.approx(3000 * math.log(635 / 520), abs=1e-5)
    first = next(state for state in flown.states if state.time_s >= 50)
    assert (first.time_s, first.phase, first.burned_s["upper"]) == (53, "coast", pytest.approx(26.5))


def test_the_thrust_falls_in_a_straight_line_from_where_the_throttle_left_it(hop):
    values = TAIL | DEEP | {"stages.upper.nozzle_area_m2": 0.05, "vehicle.drag_coefficient": 0.0}
    flown = hop(values, also=throttled("burn", (0,), (0.5,)), ends={"burn": 31.0}, limits=[PUSH])
    path, rows = flown.flight.trajectory, flown.rows("burn")
    rows = rows[path.time_s[rows] >= 31]
    thrust_N = path.quantities["push"][rows]
    assert 14e3 < thrust_N[0] < 15e3
    assert thrust_N == pytest.approx(thrust_N[0] * (33 - path.time_s[rows]) / 2, rel=5e-3, abs=1e-6)


def test_there_is_no_tail_off_after_a_burn_of_no_length_and_none_beyond_the_tank(hop):
    assert hop(TAIL, ends={"relight": 0.0}).flight.propellant_left_kg == pytest.approx(340)
    flown = hop(TAIL, ends={"burn": 84.25})  # 0.75 s are left: t - t²/4 = 0.75
    assert flown.span("burn")[1] == pytest.approx(85.25, abs=1e-8)
    assert flown.flight.propellant_left_kg == 0


def test_a_stage_tails_off_into_the_next_phase_if_another_burns_on(hop):
    flown = hop(TAIL | {"phases.rise.burn": ["booster", "upper"]})
    assert flown.span("rise") == (0, 4)
    assert flown.states[5].burning == ("booster", "upper")
    booster_kg = quad(lambda t: 120 - 2 * t, 0, 8)[0]
    assert flown.at_end("pitch", "mass_kg") == pytest.approx(3450 - booster_kg - 50)
