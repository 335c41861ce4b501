"""`exec:`: a program that speaks the wire, and one that dies, hangs or talks nonsense."""

import json
import os
import shlex
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import psutil
import pytest

import ascentloop

pytestmark = [
    pytest.mark.usefixtures("workshop"),
    pytest.mark.skipif(sys.platform == "win32", reason="it cannot kill a process group"),
]
PYTHON = f"exec:{shlex.quote(sys.executable)}"
CLIENT = f"{PYTHON} examples/wire_client.py {{endpoint}}"
ODD = f"{PYTHON} odd_program.py {{endpoint}}"


def wait_until(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.05)


def is_gone(pid):
    try:
        return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def assert_none_is_left(count):
    pids = [int(word) for word in Path("pids").read_text().split()]
    assert len(pids) == count
    wait_until(lambda: all(map(is_gone, pids)))


def test_a_program_flies_the_same_runs_as_its_law_in_process():
    ascentloop.compare("dart.toml", 2, laws=["open-loop", CLIENT], workers=1, out="out")
    inside, outside = ascentloop.read("out").campaigns.values()
    assert outside.guidance == CLIENT and np.ptp(inside.figures["apogee_km"]) > 0
    assert np.array_equal(inside.figures["apogee_km"], outside.figures["apogee_km"])

    with Path("examples/wire_client.py").open("a") as script:
        script.write("GAIN = 2\n")
    with pytest.raises(ascentloop.InputError, match=r"the file examples/wire_client\.py has changed"):
        ascentloop.compare("dart.toml", 3, laws=["open-loop", CLIENT], out="out")


def test_a_program_is_restarted_by_a_fault_and_replayed(cli):
    fault = "faults=[{kind='guidance-restart', start_s=100}]"
    flight = json.loads(
        cli("fly", "dart.toml", "--set", fault, "--guidance", CLIENT, "--out", "f", "--json").out
    )
    assert flight["status"] == "success"
    assert sum(message.type == "hello" for message in ascentloop.read_log("f").messages) == 2
    assert "Name the law" in cli("replay", "f").err
    assert cli("replay", "f", "--guidance", CLIENT).status == 0
    status, out, _ = cli("replay", "f", "--guidance", f"{ODD} dies")
    assert status == 1 and "the gyros are on fire" in out
    assert_none_is_left(2)


def test_guide_as_a_program_keeps_no_folder_of_its_own(dart_plan):
    guide = f"{PYTHON} -m ascentloop guide --connect {{endpoint}} --guidance open-loop"
    assert ascentloop.fly_in_process("dart.toml", dart_plan, guidance=guide).succeeded
    assert not Path("out").exists()


def test_a_program_that_dies_fails_each_of_its_runs_with_its_last_words():
    result = ascentloop.campaign("dart.toml", 2, guidance=f"{ODD} dies", workers=1)
    assert result.failures == {"guidance-lost": 2}
    assert "the program exited with status 1: the gyros are on fire" in result.causes[1]
    assert_none_is_left(4)


@pytest.mark.parametrize(("fault", "cause"), [("hangs", "no answer for 2 s"), ("babbles", "malformed")])
def test_a_program_that_gives_no_valid_answer_is_ended(dart_plan, fault, cause):
    network = ascentloop.Network(timeout_s=2)
    flight = ascentloop.fly("dart.toml", nominal=dart_plan, guidance=f"{ODD} {fault}", network=network)
    assert flight.status == "guidance-lost" and cause in flight.cause
    assert_none_is_left(2)


def test_a_file_that_is_no_program_fails_its_flight(dart_plan):
    Path("notes").write_text("not a program")
    Path("notes").chmod(0o755)
    flight = ascentloop.fly_in_process("dart.toml", dart_plan, guidance="exec:./notes")
    assert flight.status == "guidance-lost"
    assert "could not be started" in flight.cause and "has no {endpoint}" in flight.cause


def test_a_simulator_that_is_killed_outright_leaves_no_program(dart_plan):
    Path("plan.json").write_text(dart_plan.flight_plan.model_dump_json())
    arguments = ("fly", "dart.toml", "--plan", "plan.json", "--guidance", f"{ODD} hangs")
    with subprocess.Popen([sys.executable, "-m", "ascentloop", *arguments]) as simulator:
        try:
            wait_until(lambda: Path("pids").exists() and Path("pids").read_text().endswith("\n"))
        finally:
            simulator.kill()
    assert_none_is_left(2)


def test_a_campaign_does_not_give_a_program_this_pythons_libraries():
    path = os.environ.get("PYTHONPATH", "")
    result = ascentloop.campaign("dart.toml", 1, guidance="exec:sh -c 'printenv PYTHONPATH > path'")
    assert (result.failures, Path("path").read_text().strip()) == ({"guidance-lost": 1}, path)


def test_guide_starts_without_the_slow_libraries():
    code = (
        "import sys, ascentloop.cli; ascentloop.guide; sys.exit(bool({'scipy', 'numba'} & set(sys.modules)))"
    )
    assert subprocess.run([sys.executable, "-c", code], timeout=60).returncode == 0
