"""The signals say what the manual says, and each output acts only while it is given."""

import math
import re
from pathlib import Path

import numpy as np
import pytest

import ascentloop
from ascentloop.computers.signals import Inputs, Outputs, SignalLaw

ROOT = Path(__file__).parents[2]


def fly(scenario, nominal, computer):
    seen = []

    class Law(SignalLaw):
        open = close = report = lambda self, **_: None

        def exchange(self, inputs):
            seen.append(inputs)
            return Outputs(**computer(inputs))

    return ascentloop.fly_in_process(scenario, nominal, guidance=Law), {it.time_s: it for it in seen}


def at(flight, column, time_s):
    return column[np.searchsorted(flight.trajectory.time_s, time_s)]


def test_a_computer_that_gives_nothing_flies_the_nominal_plan(hopper, nominal, open_loop):
    flight, _ = fly(hopper, nominal, lambda _: {})
    assert np.array_equal(flight.trajectory.velocity_m_s, open_loop.trajectory.velocity_m_s)


def test_the_inputs_follow_the_scenario(hopper, nominal):
    _, seen = fly(hopper.with_values({"target.apogee_km": None}), nominal, lambda _: {})
    turn, staging, relight = seen[10], seen[20], seen[131]
    assert (turn.phase, turn.phase_time_s, turn.steering, turn.nominal_end_in_s) == (2, 2, 2, 10)
    # Half way along a thrust that falls from 300 to 200 kN, 1100 of the 2000 kg have burnt.
    assert (turn.thrust_N, turn.mass_flow_kg_s, turn.mass_kg) == pytest.approx((250e3, 100, 3450 - 1100))
    assert (staging.steering, staging.thrust_N, staging.mass_kg) == (0, 0, 950)
    assert {it.phase for it in seen.values() if it.final_burn} == {relight.target_phase} == {7}
    assert (turn.target_perigee_km, turn.target_inclination_deg) == (200, 30)
    assert all(map(math.isnan, (turn.target_apogee_km, turn.target_raan_deg, turn.fx_m_s2)))


def test_the_target_is_the_next_one(hopper, nominal):
    phases = [phase.model_dump(exclude_none=True) for phase in hopper.phases]
    phases[5]["target"] = {"apogee_km": 170.0}
    _, seen = fly(hopper.with_values({"phases": phases}), nominal, lambda _: {})
    assert [(seen[t].target_phase, seen[t].target_apogee_km, seen[t].final_burn) for t in (1, 26, 60)] == [
        (5, 170, 0),
        (5, 170, 1),
        (7, 200, 0),
    ]


def test_each_output_acts_while_it_is_given_and_then_the_nominal_plan_returns(hopper, nominal, open_loop):
    def computer(inputs):
        return {"uz": 1e300, "throttle": 0.6, "end_in_s": 30} if 33 <= inputs.time_s < 36 else {}

    flight, seen = fly(hopper.with_values({"stages.upper.min_throttle": 0.5}), nominal, computer)
    assert at(flight, flight.trajectory.direction, 34.5) == pytest.approx([0, 0, 1])
    assert (seen[33].mass_kg - seen[36].mass_kg, seen[36].mass_kg - seen[37].mass_kg) == pytest.approx(
        (18, 10)
    )
    assert seen[35].thrust_N == pytest.approx(18e3)
    assert (seen[40].axis_x, seen[40].axis_y) == pytest.approx(
        np.array([0.866, 0.55]) / math.hypot(1, 0.55), 1e-4
    )
    assert flight.trajectory.time_s[-1] == open_loop.trajectory.time_s[-1]


def test_the_end_counts_from_the_state_and_a_coast_turns_to_the_direction(hopper, nominal):
    def computer(inputs):
        return {5: {"end_in_s": 42.25 - inputs.time_s}, 6: {"ux": -2}}.get(inputs.phase, {})

    flight, seen = fly(hopper, nominal, computer)
    assert [event.time_s for event in flight.events if event.kind == "cut-off"] == [42.25, 132.25]
    assert (seen[44.25].axis_x, seen[123.25].axis_y) == (-1, 1)


def test_an_output_that_is_not_finite_fails_the_flight(hopper, nominal):
    flight, _ = fly(hopper, nominal, lambda inputs: {"uy": math.nan if inputs.time_s == 7 else 0})
    assert (flight.status, flight.cause) == (
        "guidance-failed",
        "at 7.0 s, the flight computer answered uy = nan",
    )


def test_the_manual_and_the_c_header_list_the_signals_in_the_order_of_a_frame():
    page = (ROOT / "docs" / "hardware-in-the-loop.md").read_text(encoding="utf-8")
    cells = re.findall(r"^\| ([^|]*)", page.split("## Signals")[1].split("\n## ")[0], re.MULTILINE)
    header = (ROOT / "examples" / "c-client" / "law.h").read_text()
    signals = [*Inputs._fields, *Outputs._fields]
    assert re.findall(r"`(\w+)`", " ".join(cells)) == re.findall(r" X\((\w+)\)", header) == signals
