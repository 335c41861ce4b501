"""Logs, replay, suites and the live view."""

import io
import json
import sys
from xml.etree import ElementTree

import pytest
from mcap.reader import make_reader
from rich.console import Console

import ascentloop
from ascentloop import InputError
from ascentloop.cli.live_view import live_view
from interfaces.messages import Command, Report
from interfaces.wire import Answer


@pytest.fixture(scope="module")
def run(hopper, nominal, tmp_path_factory):
    folder = tmp_path_factory.mktemp("run")
    scenario = hopper.with_values({"link.duplication": 0.1, "sensors.position_m": 5.0})
    ascentloop.fly(scenario, seed=3, guidance="open-loop", nominal=nominal, out=folder)
    return folder


def test_a_flight_writes_the_files_and_summary_keys_of_the_contract(run):
    summary = json.loads((run / "summary.json").read_text())
    assert {"trajectory.csv", "report.html", "flight.mcap"} < {path.name for path in run.iterdir()}
    assert (summary["format"], summary["status"]) == (1, "success")
    assert {"truth", "propellant_left_kg", "max_heat_flux_W_m2"} < summary.keys()
    assert {"perigee_km", "apogee_km", "inclination_deg"} < summary["orbit"].keys()
    assert {"solves", "rejected", "median_solve_ms", "p99_solve_ms"} < summary["guidance"].keys()
    assert summary["splashdown"]["latitude_deg"] == pytest.approx(30, abs=0.1)


def test_the_log_is_standard_mcap_and_holds_the_scenario_and_versions(run, tmp_path):
    with (run / "flight.mcap").open("rb") as file:
        channels = [channel for _, channel, _ in make_reader(file).iter_messages()]
    topics = [channel.topic for channel in channels if channel.message_encoding == "msgpack"]
    assert topics == ["hello", "welcome", "ready", *["state", "command"] * topics.count("state"), "bye"]
    log = ascentloop.read_log(run)
    (tmp_path / "again.toml").write_text(log.scenario_toml, encoding="utf-8")
    assert ascentloop.load(tmp_path / "again.toml").link.duplication == 0.1
    assert (log.seed, log.complete, log.versions["ascentloop"]) == (3, True, ascentloop.__version__)


def test_a_log_cut_anywhere_reads_up_to_its_last_whole_record(run, tmp_path):
    data, whole = (run / "flight.mcap").read_bytes(), ascentloop.read_log(run).messages
    counts = []
    for size in range(20_000, 26_000, 41):
        (tmp_path / "cut.mcap").write_bytes(data[:size])
        log = ascentloop.read_log(tmp_path / "cut.mcap")
        assert (log.messages, log.complete) == (whole[: len(log.messages)], False)
        counts.append(len(log.messages))
    assert sorted(set(counts)) == list(range(counts[0], counts[-1] + 1)) != counts[:1]


def test_what_is_no_log_of_ours_is_bad_input(run, tmp_path, cli):
    newer = (run / "flight.mcap").read_bytes().replace(b"format\x01\0\0\x002", b"format\x01\0\0\x003")
    for data, cause in [(b"", "not a flight log"), (b"x" * 100, "not a flight log"), (newer, "format '3'")]:
        (tmp_path / "flight.mcap").write_bytes(data)
        status, _, err = cli("replay", tmp_path)
        assert (status, cause in err) == (2, True)
    assert cli("replay", "nowhere").status == 2


def test_replay_repeats_a_flight_and_shows_the_first_command_that_differs(run, cli):
    assert cli("replay", run)[:2] == (0, "identical: open-loop repeated 124 commands\n")
    status, out, _ = cli("replay", run, "--guidance", "odd_laws:CutsOffLater", "--json")
    found = {"seq": 10, "time_s": 10, "phase": "turn", "field": "phase_ends_s.burn"}
    assert (status, json.loads(out)["difference"]) == (1, found | {"recorded": "50.0", "replayed": "50.001"})
    assert cli("replay", run, "--guidance", "odd_laws:CutsOffLater", "--tolerance", 0.01).status == 0
    assert "no luck" in ascentloop.replay(run, guidance="odd_laws:Raises").difference.replayed


def test_replay_under_other_versions_names_them_and_allows_for_rounding_only(run, cli, monkeypatch):
    rounds = ("replay", run, "--guidance", "odd_laws:RoundsOtherwise")
    assert cli(*rounds).status == 1

    monkeypatch.setattr("platform.python_version", lambda: "3.99.0")
    status, out, _ = cli(*rounds)
    assert (status, out.splitlines()[0].endswith("124 commands, to within 2e-13")) == (0, True)
    assert f"other versions: python {sys.version.split()[0]} (here 3.99.0)" in out
    assert cli(*rounds, "--tolerance", 0).status == 1
    status, out, _ = cli("replay", run, "--guidance", "odd_laws:CutsOffLater")
    assert (status, "other versions: python" in out) == (1, True)


def test_replay_imports_no_law_on_the_word_of_a_log(run, tmp_path):
    (tmp_path / "flight.mcap").write_bytes(
        (run / "flight.mcap").read_bytes().replace(b"open-loop", b"mine:Law1")
    )
    with pytest.raises(InputError, match="Name the law to run with --guidance"):
        ascentloop.replay(tmp_path)


def test_a_suite_holds_each_flight_to_its_expectation(cli, tmp_path):
    weak = 'extends = "delta3-gto"\ntruth.stages.upper.isp = 0.99\n'
    files = {
        "as-expected": weak + 'expect = { status = "missed", missed = ["apsis"] }',
        "broken": "extends = <",
        "surprising": weak + 'expect = { missed = ["fairing"], kept = ["apsis"] }',
    }
    for name, text in files.items():
        (tmp_path / f"{name}.toml").write_text(text)
    status, out, _ = cli("suite", ".", "--guidance", "open-loop", "--out", "results")
    suite = ElementTree.parse(tmp_path / "results" / "junit.xml").find("testsuite")
    assert (status, "1 of 3 passed" in out) == (2, True)
    assert [suite.get(key) for key in ("tests", "failures", "errors")] == ["3", "1", "1"]
    assert {case.get("name"): [part.tag for part in case] for case in suite} == {
        "as-expected": [],
        "broken": ["error"],
        "surprising": ["failure"],
    }
    message = suite.find("testcase/failure").get("message")
    assert all(part in message for part in ("expected success", "to miss fairing", "to keep apsis"))
    assert suite.find("testcase/failure").text == message
    assert "broken.toml" in suite.find("testcase/error").text


def test_the_live_view_shows_the_newest_state_and_prediction(run, hopper):
    screen = io.StringIO()
    predictions = {"orbit.perigee_km": 1.0, "orbit.apogee_km": 2.0, "orbit.inclination_deg": 3.0}
    predictions["max_bending_N_m"] = 4.5
    report = Report(solve="accepted", predictions=predictions, notices=("[bold]\x1b[2J",))
    with live_view(hopper.earth, Console(file=screen, force_terminal=True, width=100)) as watch:
        for message in (
            *ascentloop.read_log(run).messages,
            Answer(seq=0, command=Command(report=report), compute_ms=12.5),
        ):
            watch(message, b"")
    for text in (
        "relight",
        "altitude",
        "1.0 x 2.0 km, 3.000°",
        "12.5 ms",
        "max_bending_N_m 4.5",
        "[bold] [2J",
    ):
        assert text in screen.getvalue()
