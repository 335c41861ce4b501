import dataclasses
import json
from collections import Counter

import numpy as np
import pytest

import ascentloop
from ascentloop.flight.outcome import write_outcome
from ascentloop.flight.suites import Case, Suite
from ascentloop.output import json_text, write_summary
from ascentloop.output.stored import store
from ascentloop.planning import plan_summary
from guidance.client.session import Outcome


def leaves(value, place=""):
    """Every number, array and word in a result, by where it stands."""
    if dataclasses.is_dataclass(value):
        value = {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
    if isinstance(value, list | tuple):
        value = dict(enumerate(value))
    if not isinstance(value, dict):
        return {place: (value.shape, value.tobytes()) if isinstance(value, np.ndarray) else value}
    return {
        key: leaf for name, item in value.items() for key, leaf in leaves(item, f"{place}.{name}").items()
    }


def assert_holds(summary, folder):
    """All that the folder's own summary.json says."""
    stored = leaves(json.loads((folder / "summary.json").read_text()))
    found = leaves(json.loads(json_text(summary)))
    assert {key: found[key] for key in stored} == stored


@pytest.mark.parametrize("payload_kg", [150, 2000])
def test_a_plan_reads_back_whole_converged_or_not(payload_kg, dart, tmp_path):
    plan = ascentloop.plan(dart.with_values({"vehicle.payload_kg": payload_kg}), out=tmp_path)
    assert plan.converged == (payload_kg == 150)
    assert leaves(ascentloop.read(tmp_path)) == leaves(plan)


def test_a_flight_reads_back_whole_and_has_the_same_report(dart, cli, tmp_path):
    flight = ascentloop.fly(dart, seed=1, guidance="open-loop", out=tmp_path / "here")
    again, page = ascentloop.read(tmp_path / "here"), tmp_path / "here" / "report.html"
    assert type(again) is ascentloop.Flight and leaves(again) == leaves(flight)
    written = page.read_bytes()
    page.unlink()
    assert cli("report", "here").status == 0 and page.read_bytes() == written


def test_an_escape_reads_back_with_its_infinite_apogee(dart, tmp_path):
    plan = ascentloop.plan(dart)
    store(tmp_path, dataclasses.replace(plan, orbit=dataclasses.replace(plan.orbit, apogee_km=np.inf)))
    assert ascentloop.read(tmp_path).orbit.apogee_km == np.inf


def test_a_sweep_reads_back_with_its_plans_and_its_failed_points(dart, tmp_path):
    sweep = ascentloop.sweep(dart, "vehicle.payload_kg", [150, 1e6], out=tmp_path)
    again = ascentloop.read(tmp_path)
    assert (again.scenario, again.summary()) == (dart, sweep.summary())
    assert leaves(again.points[0].plan) == leaves(sweep.points[0].plan)


def test_a_comparison_and_its_campaigns_read_back(dart, flown_here, tmp_path):
    result = ascentloop.compare(dart, 2, laws=["open-loop"], workers=1, out=tmp_path)
    assert json_text(ascentloop.read(tmp_path).summary()) == json_text(result.summary())
    assert leaves(ascentloop.read(tmp_path / "open-loop").figures) == leaves(result.first.figures)


def test_a_suite_and_what_guidance_saw_read_back(first_release, cli, tmp_path):
    suite = Suite("faults", (Case("outage", "failed", "missed", "expected success", 1.5),))
    (tmp_path / "junit.xml").write_text(suite.junit_xml())
    write_summary(tmp_path, suite.summary())
    assert ascentloop.read(tmp_path) == suite and "0 of 1 scenarios passed" in cli("report", ".").out

    log, folder = ascentloop.read_log(first_release("flight")), tmp_path / "guide"
    states = [message.state for message in log.messages if message.type == "state"]
    outcome = Outcome("simulator-lost", "it went quiet", states, Counter(malformed=2))
    folder.mkdir()
    write_outcome(folder, outcome)
    assert ascentloop.read(folder) == outcome
    (folder / "result.json").unlink()  # which leaves the files that the first release wrote
    assert [state.position_m for state in ascentloop.read(folder).states] == [it.position_m for it in states]
    assert "Failure: simulator-lost" in cli("report", folder).out


@pytest.mark.parametrize("name", ["plan", "flight", "sweep", "campaign"])
def test_a_folder_of_the_first_release_gives_all_of_its_summary_and_a_report(name, first_release, cli):
    folder = first_release(name)
    result = ascentloop.read(folder)
    assert isinstance(result, getattr(ascentloop, name.capitalize()))
    if name == "campaign":
        stored = json.loads((folder / "summary.json").read_text())
        assert all(result.percentiles[key] == ranks for key, ranks in stored["percentiles"].items())
    else:
        assert_holds(plan_summary(result) if name == "plan" else result.summary(), folder)
    before = {file: file.read_bytes() for file in folder.glob("*.*")}
    assert cli("report", folder).status == 0 and "dart" in (folder / "report.html").read_text()
    assert all(file.read_bytes() == content for file, content in before.items())


def test_a_plan_of_the_first_release_can_be_flown_and_says_what_was_never_stored(
    dart, first_release, tmp_path
):
    plan = ascentloop.read(first_release("plan"))
    ascentloop.fly(dart, nominal=plan, guidance="open-loop", out=tmp_path / "flown")
    assert ascentloop.read(tmp_path / "flown").succeeded
    assert ascentloop.plan(dart, start=plan).converged
    mission = plan.mission
    assert [(it.name, it.drop) for it in mission.phases] == [(it.name, it.drop) for it in dart.phases]
    assert (mission.site, mission.splashdown) == (dart.site, dart.splashdown)
    assert mission.earth.mu_m3_s2 == pytest.approx(dart.earth.mu_m3_s2, rel=1e-7)
    for name in ("stages", "limits"):
        with pytest.raises(ascentloop.InputError, match=f"{name}: ascentloop 0.1 did not store this"):
            getattr(mission, name)


def test_what_only_the_first_releases_page_holds_is_read_and_kept(first_release, cli):
    folder = first_release("plan")
    plots = {name: {"data": [{"y": [3, 2]}]} for name in ("objective", "violation")}
    plots["dynamic_pressure"] = {"data": [{"name": "limit", "y": [300, 300]}]}
    page = f'<script type="application/json" id="plots">{json.dumps(plots)}</script>'
    (folder / "report.html").write_text(page)
    for _ in range(2):
        assert cli("report", folder).status == 0 and (folder / "report-0.1.html").read_text() == page
    plan = ascentloop.read(folder)
    assert (plan.history[1].final_mass_kg, plan.limits["dynamic-pressure"].bound) == (2, 300e3)


@pytest.mark.parametrize(
    ("name", "file", "spoil", "cause"),
    [
        ("plan", "summary.json", lambda it: it[:50], "summary.json: is damaged"),
        ("plan", "summary.json", lambda it: it.replace(b'"format": 1', b'"format": 2'), "a newer ascentloop"),
        ("plan", "summary.json", lambda it: b'{"accuracy": 0.9}', "not written by ascentloop"),
        ("plan", "summary.json", lambda it: it.replace(b'"orbit"', b'"other"'), "'orbit' is missing"),
        ("plan", "trajectory.csv", lambda it: it[: it.index(b"\n", 5000)], "trajectory.csv: is damaged"),
        ("flight", "flight.mcap", lambda it: it[:25000], "flight.mcap: is cut short"),
        ("campaign", "runs/run-000001.json", lambda it: b"", "only 3 of its 4 runs"),
        ("campaign-unfinished", "summary.json", lambda it: it, "is unfinished, with 2 runs stored"),
    ],
)
def test_a_damaged_foreign_or_newer_folder_is_refused_with_the_cause(
    name, file, spoil, cause, first_release, cli
):
    path = first_release(name) / file
    path.write_bytes(spoil(path.read_bytes()))
    status, _, err = cli("report", name)
    assert status == 2 and cause in err


@pytest.mark.parametrize(
    ("stored", "cause"),
    [
        ({"format": 2}, "is of format 2"),
        ({"format": 1, "kind": "Landing", "result": {}}, "only a newer ascentloop knows: 'Landing'"),
        ({"format": 1, "kind": "Plan", "result": {"payload_kg": "heavy"}}, "result.json: is damaged"),
    ],
)
def test_a_stored_result_that_cannot_be_built_is_refused(stored, cause, tmp_path):
    (tmp_path / "result.json").write_text(json.dumps(stored))
    with pytest.raises(ascentloop.InputError, match=cause):
        ascentloop.read(tmp_path)
