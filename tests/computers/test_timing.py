"""`[expect]` bounds the solve time and the missed deadlines."""

from pathlib import Path

import pytest

import ascentloop
from ascentloop.scenario.expectations import Expect
from simulator.record import Cycle

CYCLES = [Cycle(0, 0.0, "a", 3.0, 90.0, None), Cycle(1, 1.0, "a", 0.0, 60.0, None)]


@pytest.mark.parametrize(
    ("bounds", "missed", "period_s", "unmet"),
    [
        ({"max_solve_ms": 60.0, "max_missed_deadlines": 2}, 2, 1.0, []),
        ({"max_solve_ms": 50.0}, 9, 1.0, ["expected no solve over 50 ms, but one took 60 ms, at 1.0 s"]),
        ({"max_missed_deadlines": 1}, 2, 1.0, ["expected at most 1 missed deadlines, got 2"]),
        ({"max_missed_deadlines": 0}, 0, 0.05, ["expected at most 0 missed deadlines, got 1"]),
    ],
)
def test_a_broken_bound_is_described(bounds, missed, period_s, unmet):
    assert list(Expect(**bounds).unmet_timing(CYCLES, missed, period_s)) == unmet


def test_a_suite_flies_in_real_time_and_fails_a_law_that_is_too_slow(tmp_path):
    # At this speed a guidance period is 10 microseconds, which no round trip can meet.
    bounds = "[expect]\nrealtime = 1e5\nmax_missed_deadlines = 0\n"
    Path(tmp_path, "hurried.toml").write_text(f'extends = "lunar-ascent"\n{bounds}')
    (case,) = ascentloop.suite(tmp_path, guidance="open-loop").cases
    assert case.outcome == "failed" and "expected at most 0 missed deadlines" in case.message


def test_a_coast_speed_needs_real_time():
    with pytest.raises(ascentloop.InputError, match="coast_speed needs realtime"):
        ascentloop.load("lunar-ascent", {"expect.coast_speed": 10.0})
