import csv
import json
import os
import shlex
import signal
import sys
from pathlib import Path

import numpy as np
import pytest

import ascentloop


def rows_of(path):
    with Path(path).open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


def status_in(folder):
    return json.loads(Path(folder, "summary.json").read_text())["status"]


def command(law, runs, *more):
    return (
        "campaign",
        "vega-flight",
        "--runs",
        runs,
        "--guidance",
        f"tiny_laws:{law}",
        "--workers",
        1,
        *more,
    )


def test_the_worst_run_flown_again_over_sockets_is_the_same_flight(cli):
    status, out, _ = cli("campaign", "vega-flight", "--runs", 2, "--guidance", "open-loop", "--out", "a b")
    summary = json.loads(Path("a b/summary.json").read_text())
    assert (status, summary["status"], summary["runs"], summary["successes"]) == (0, "complete", 2, 0)
    assert summary["worst_run"]["command"] in out
    row = rows_of("a b/runs.csv")[summary["worst_run"]["run"]]
    assert ",".join(row).startswith(
        "run,seed,status,perigee_km,apogee_km,inclination_deg,propellant_left_kg,"
    )

    flight = json.loads(cli(*shlex.split(summary["worst_run"]["command"])[1:], "--json").out)
    assert (flight["seed"], flight["status"]) == (int(row["seed"]), row["status"])
    for name in ("perigee_km", "apogee_km", "inclination_deg"):
        assert flight["orbit"][name] == float(row[name])
    assert flight["truth"]["stages"]["first"]["isp"] == float(row["truth.stages.first.isp"])


def test_a_run_depends_only_on_the_seed_and_its_index(laws):
    def fly(runs, **settings):
        return ascentloop.campaign("vega-flight", runs, seed=7, guidance="tiny_laws:Quits", **settings)

    fly(3, workers=1, out="grown")
    Path("grown/runs/run-000001.json").write_text('{"index": 1, "se')  # as a power cut might leave it
    grown, in_one_go = fly(6, workers=1, out="grown"), fly(6, workers=2)
    assert grown.resumed == 2
    assert grown.causes == in_one_go.causes and len(set(grown.causes)) == 6


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux can end a stuck worker with its parent")
@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGKILL], ids=["ctrl-c", "kill-9"])
def test_a_stopped_campaign_resumes_with_nothing_lost_or_repeated(stop, cli, spawn, wait_until, is_gone):
    folder = Path("out/campaign-vega-flight-tiny_laws-Stuck-seed-0")
    Path("gate").touch()
    process = spawn("-m", "ascentloop", *command("Stuck", 6))
    wait_until(lambda: list(Path().glob("waiting-*")) and len(list(folder.glob("runs/*.json"))) == 3)
    workers = [child.pid for child in process.children(recursive=True)]
    assert "another campaign is running" in cli(*command("Stuck", 6)).err

    os.killpg(process.pid, stop)
    assert process.wait(60) == (130 if stop == signal.SIGINT else -signal.SIGKILL)
    wait_until(lambda: workers and all(map(is_gone, workers)), limit_s=20)
    assert "Traceback" not in Path("process-0.log").read_text()
    assert status_in(folder) == "incomplete"
    assert not (folder / "runs.csv").exists() and not (folder / "report.html").exists()

    Path("gate").unlink()
    status, out, _ = cli(*command("Stuck", 6))
    assert (status, status_in(folder)) == (0, "complete")
    assert "3 of the runs were already stored" in out
    masses = [row["cause"].rpartition(" ")[2] for row in rows_of(folder / "runs.csv")]
    # One stored run is flown again, as a check, before the rest.
    assert (
        Path("finished").read_text().split() == [*masses[:3], masses[0], *masses[3:]]
        and len(set(masses)) == 6
    )


def test_a_changed_campaign_is_refused_and_left_as_it_was(laws, cli):
    first = command("Quits", 2, "--out", "out")
    assert cli(*first).status == 0
    before = {path: path.read_bytes() for path in Path("out").rglob("*.*")}
    for change, named in [
        (("--set", "dispersions.drag=0.05"), "dispersions.drag was 0.03, and is now 0.05"),
        (("--seed", 1), "seed was 0, and is now 1"),
        (("--guidance", "open-loop"), "guidance was tiny_laws:Quits, and is now open-loop"),
    ]:
        status, _, err = cli(*first, *change)
        assert status == 2 and named in err
    with Path("tiny_laws.py").open("a") as source:
        source.write("GAIN = 2\n")
    assert "the law's source file has changed" in cli(*first).err
    assert before == {path: path.read_bytes() for path in Path("out").rglob("*.*")}

    assert "already stored" not in cli(*command("Quits", 1, "--out", "out", "--overwrite")).out
    assert len(list(Path("out/runs").iterdir())) == 1


def test_a_crash_is_counted_with_its_signal_and_its_place(laws):
    result = ascentloop.campaign("vega-flight", 1, guidance="tiny_laws:Segfaults", out="out")
    assert (result.successes, result.failures) == (0, {"worker-crashed": 1})
    assert "signal 11" in result.causes[0] and "in last_act at" in result.causes[0]
    assert rows_of("out/runs.csv")[0]["perigee_km"] == ""
    assert json.loads(Path("out/summary.json").read_text())["percentiles"]["apsis_error_km"]["p50"] is None


def test_a_hang_is_counted_but_one_kill_or_a_slow_flight_is_not(laws):
    result = ascentloop.campaign("vega-flight", 2, guidance="tiny_laws:Troubled", workers=1, timeout_s=3)
    assert list(result.status) == ["hung", "guidance-failed"]
    assert result.causes[0].startswith("no progress for 3 s, in command at")
    assert "RuntimeError" in result.causes[1]


def test_compared_laws_meet_the_same_vehicles(laws, cli):
    arguments = ("compare", "vega-flight", "--runs", 2, "--workers", 1, "--out", "out", "--guidance")
    status, out, _ = cli(*arguments, "tiny_laws:Quits", "tiny_laws:Gated")
    assert status == 0 and out.splitlines()[1].split() == ["tiny_laws:Quits", "tiny_laws:Gated"]
    quits, gated = (rows_of(f"out/tiny_laws-{law}/runs.csv") for law in ("Quits", "Gated"))
    assert quits == gated and np.ptp([float(row["truth.drag"]) for row in quits]) > 0
    assert [row["guidance"] for row in rows_of("out/compare.csv")] == ["tiny_laws:Quits", "tiny_laws:Gated"]

    assert cli(*arguments, "tiny_laws:Quits", "--seed", 1).status == 2
    assert status_in("out") == "complete"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("--runs", 0), "--runs 0: must be from 1"),
        (("--runs", 1, "--workers", 0), "--workers 0: must be at least 1"),
        (("--runs", 1, "--seed", -1), "--seed -1: must not be negative"),
        (("--runs", 1, "--timeout", "nan"), "--timeout nan: must be a positive"),
        (("--runs", 1, "--guidance", "no_such_module:Law"), "cannot import no_such_module"),
    ],
)
def test_bad_input_is_refused_before_anything_is_written(cli, arguments, message):
    status, _, err = cli("campaign", "vega-flight", *arguments)
    assert status == 2 and message in err
    assert not Path("out").exists()


def test_another_commands_result_is_not_overwritten(cli):
    Path("summary.json").write_text("{}")
    status, _, err = cli("campaign", "vega-flight", "--runs", 1, "--guidance", "open-loop", "--out", ".")
    assert status == 2 and "--overwrite" in err
    assert Path("summary.json").read_text() == "{}"


def test_a_mission_with_no_plan_exits_1_and_says_why(cli):
    status, _, err = cli(
        "campaign", "vega-flight", "--runs", 1, "--guidance", "open-loop", "--set", "vehicle.payload_kg=1600"
    )
    assert status == 1 and "unreachable" in err


def test_a_law_that_workers_cannot_import_is_refused():
    with pytest.raises(ascentloop.InputError, match="top level of a module"):
        ascentloop.campaign("vega-flight", 1, guidance=lambda mission, nominal: None)
