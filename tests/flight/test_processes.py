"""`fly` as two processes: repeatable, and never left hanging or leaving anything behind."""

import csv
import json
import os
import signal
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import numpy as np
import psutil
import pytest

import ascentloop

PATIENCE_S = 60


def test_two_processes_give_the_flight_of_one_bit_for_bit_however_slow_the_law(hopper, nominal, tmp_path):
    scenario = hopper.with_values(
        {
            "dispersions": {"drag": 0.1, "wind_m_s": 5.0, "stages": {"booster": {"thrust_wander": 0.01}}},
            "sensors.position_m": 10.0,
            "link": {"latency_s": 0.2, "jitter_s": 0.1, "duplication": 0.1},
            "faults": [{"kind": "guidance-restart", "start_s": 33.0, "duration_s": 2.0}],
        }
    )
    before, pilots = set(psutil.Process().children()), set()

    def watch(message, _):
        if message.type == "hello":
            pilots.update(set(psutil.Process().children()) - before)

    apart = ascentloop.fly(scenario, seed=5, guidance="odd_laws:Dawdles", nominal=nominal, watch=watch)
    together = ascentloop.fly_in_process(scenario, nominal, seed=5, guidance="open-loop")
    assert np.array_equal(apart.trajectory.velocity_m_s, together.trajectory.velocity_m_s)
    assert (apart.link, apart.events) == (together.link, together.events)
    assert [pilot.is_running() for pilot in pilots] == [False, False]


@pytest.mark.parametrize(
    ("law", "cause"),
    [
        ("Raises", r"raised ZeroDivisionError at 10.0 s (odd_laws.py, line 20): no luck"),
        ("ReturnsNothing", "returned NoneType at 10.0 s, not a Command"),
        ("SlipsInNan", "non-finite: command.phase_ends_s.burn"),
        ("InventsPhase", "no phase named 'landing'"),
    ],
)
def test_a_law_that_fails_ends_the_flight_with_its_cause(serve, hopper, nominal, law, cause):
    endpoint, apart = serve()
    assert ascentloop.guide(endpoint, guidance=f"odd_laws:{law}").status == "guidance-failed"
    for flight in (apart.result(), ascentloop.fly_in_process(hopper, nominal, guidance=f"odd_laws:{law}")):
        assert (flight.status, flight.trajectory.time_s[-1]) == ("guidance-failed", 10)
        assert cause in flight.cause


def results(folder):
    with (folder / "trajectory.csv").open() as table:
        last_s = float(list(csv.DictReader(table))[-1]["time_s"])
    return json.loads((folder / "summary.json").read_text())["status"], last_s


@pytest.mark.parametrize(
    ("law", "cause"), [("Dies", "died"), ("Freezes", "froze"), ("Hangs", "no answer for 4 s")]
)
def test_losing_guidance_ends_the_flight_and_keeps_what_was_flown(
    cli, hopper_file, plan_file, tmp_path, law, cause
):
    before = psutil.Process().children()
    options = ("--plan", plan_file, "--guidance", f"odd_laws:{law}", "--timeout", 4, "--out", "run")
    status, _, err = cli("fly", hopper_file, *options)
    assert (status, cause in err) == (1, True)
    assert results(tmp_path / "run") == ("guidance-lost", 10)
    assert psutil.Process().children() == before


def until(condition):
    give_up_s = time.monotonic() + PATIENCE_S
    while not condition():
        assert time.monotonic() < give_up_s
        time.sleep(0.05)


def has_ended(process):
    with suppress(psutil.NoSuchProcess):
        return process.status() == psutil.STATUS_ZOMBIE
    return True


@pytest.fixture
def in_flight(hopper_file, plan_file, tmp_path):
    """A real-time `fly` some way off the pad, and its guidance process."""

    def is_under_way():
        with suppress(ascentloop.InputError):
            return len(ascentloop.read_log(tmp_path).messages) > 12

    options = ["--plan", plan_file, "--guidance", "open-loop", "--realtime", "5", "--timeout", "4"]
    command = [sys.executable, "-m", "ascentloop", "fly", hopper_file, *options, "--out", tmp_path]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True, start_new_session=True) as fly:
        try:
            until(is_under_way)
            yield fly, *psutil.Process(fly.pid).children()
        finally:
            with suppress(ProcessLookupError):
                os.killpg(fly.pid, signal.SIGKILL)


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM])
def test_an_interrupted_flight_is_written_and_leaves_no_process(in_flight, tmp_path, stop):
    fly, guidance = in_flight
    (os.killpg if stop == signal.SIGINT else os.kill)(fly.pid, stop)  # Ctrl-C reaches the whole group
    assert fly.communicate(timeout=PATIENCE_S)[1] == "Interrupted.\n"
    status, last_s = results(tmp_path)
    assert (fly.returncode, status, has_ended(guidance)) == (130, "interrupted", True)
    assert last_s >= 4


@pytest.mark.parametrize("stop", [signal.SIGKILL, signal.SIGSTOP])
def test_losing_the_simulator_ends_guidance_and_the_log_still_replays(in_flight, tmp_path, stop):
    fly, guidance = in_flight
    fly.send_signal(stop)
    until(lambda: has_ended(guidance))
    status, last_s = results(tmp_path)
    replay = ascentloop.replay(tmp_path)
    assert (status, replay.identical, replay.log_complete) == ("simulator-lost", True, False)
    assert last_s >= 4


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (("--guidance", "best"), "unknown guidance law"),
        (("--guidance", "no_such_module:Law"), "cannot import no_such_module"),
        (("--guidance", "odd_laws:Missing"), "has no class named Missing"),
        (("--realtime", "0"), "--realtime 0: must be between"),
        (("--realtime", "nan"), "--realtime nan: must be between"),
        (("--coast-speed", "5"), "needs --realtime"),
        (("--timeout", "-1"), "--timeout -1: must be between"),
        (("--telemetry", "5556"), "not an endpoint"),
        (("--plan", "missing.json"), "missing.json"),
    ],
)
def test_bad_options_exit_2_with_nothing_written_and_no_process_left(cli, hopper_file, options, cause):
    before = psutil.Process().children()
    status, _, err = cli("fly", hopper_file, *options, "--out", "run")
    assert (status, cause in err, Path("run").exists()) == (2, True, False)
    assert set(psutil.Process().children()) <= set(before)


def test_no_thread_of_the_guidance_process_can_be_waiting_on_its_standard_input(hopper, nominal):
    """On Windows, that would hang its import of SciPy."""
    assert (
        "the null device" in ascentloop.fly(hopper, guidance="odd_laws:ChecksItsInput", nominal=nominal).cause
    )
