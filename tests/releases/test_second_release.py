"""What release 0.2.0 stored opens whole, and its campaigns resume."""

import csv
import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import ascentloop
from ascentloop.output import json_text
from ascentloop.planning import plan_summary

RELEASE = Path(__file__).with_name("0.2.0")
DART = Path(__file__).with_name("0.1.0") / "dart.toml"


@pytest.fixture
def copy_of(tmp_path):
    return lambda name: Path(shutil.copytree(RELEASE / name, tmp_path / name))


def rows_of(path):
    with path.open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


def summary_of(folder):
    return json.loads((folder / "summary.json").read_text())


def leaves(value, place=""):
    if not isinstance(value, dict | list):
        return {place: value}
    items = value.items() if isinstance(value, dict) else enumerate(value)
    return {key: leaf for name, item in items for key, leaf in leaves(item, f"{place}.{name}").items()}


def assert_holds(summary, stored):
    """A later release may add keys, but keeps every stored one with its value, to rounding."""
    found, stored = leaves(json.loads(json_text(summary))), leaves(stored)
    for key, value in stored.items():
        assert found[key] == (pytest.approx(value, rel=1e-12) if isinstance(value, float) else value), key


@pytest.mark.parametrize(
    ("name", "kind"), [("plan", "Plan"), ("flight", "Flight"), ("sweep", "Sweep"), ("series", "Sweep")]
)
def test_a_folder_opens_with_every_value_of_its_summary(name, kind):
    result = ascentloop.read(RELEASE / name)
    assert type(result) is getattr(ascentloop, kind)
    assert_holds(plan_summary(result) if name == "plan" else result.summary(), summary_of(RELEASE / name))


@pytest.mark.parametrize("name", ["plan", "flight"])
def test_a_trajectory_opens_with_every_row(name):
    path, rows = ascentloop.read(RELEASE / name).trajectory, rows_of(RELEASE / name / "trajectory.csv")
    assert path.phase == tuple(row["phase"] for row in rows)
    stored = [[float(row[key]) for key in ("time_s", "x_m", "y_m", "z_m", "mass_kg")] for row in rows]
    assert np.column_stack((path.time_s, path.position_m, path.mass_kg)).tolist() == stored


def test_a_sweep_opens_with_its_scenario_and_plans_and_a_series_with_its_campaign():
    sweep = ascentloop.read(RELEASE / "sweep")
    assert sweep.scenario == ascentloop.load(DART)
    assert sweep.points[0].plan.orbit.apogee_km == pytest.approx(500, abs=0.1)
    assert sweep.points[1].plan is None
    (point,) = ascentloop.read(RELEASE / "series").points
    rows = rows_of(RELEASE / "series" / "campaigns" / "at-400" / "runs.csv")
    assert point.campaign.seeds.tolist() == [int(row["seed"]) for row in rows]


def test_a_campaign_opens_with_every_run():
    campaign, rows = ascentloop.read(RELEASE / "campaign"), rows_of(RELEASE / "campaign" / "runs.csv")
    assert campaign.figures["apogee_km"].tolist() == [float(row["apogee_km"]) for row in rows]
    assert_holds(campaign.percentiles, summary_of(RELEASE / "campaign")["percentiles"])


@pytest.mark.parametrize("name", ["plan", "flight", "sweep", "series", "campaign"])
def test_a_folder_gets_a_report_and_is_otherwise_left_alone(name, copy_of, cli):
    folder = copy_of(name)
    before = {file: file.read_bytes() for file in folder.glob("*.*")}
    assert cli("report", folder).status == 0
    assert "dart" in (folder / "report.html").read_text(encoding="utf-8")
    assert {file: file.read_bytes() for file in folder.glob("*.*") if file.name != "report.html"} == before


def test_the_plan_flies_as_it_flew_then():
    flight = ascentloop.fly_in_process(DART, ascentloop.read(RELEASE / "plan"), seed=1, guidance="open-loop")
    then, now = summary_of(RELEASE / "flight"), flight.summary()
    assert now["status"] == then["status"]
    for key in ("orbit", "splashdown", "propellant_left_kg", "max_heat_flux_W_m2", "max_dynamic_pressure_Pa"):
        assert now[key] == pytest.approx(then[key], rel=1e-4)


def test_the_log_reads_whole_and_replays_exactly():
    log = ascentloop.read_log(RELEASE / "flight")
    cycles = summary_of(RELEASE / "flight")["guidance"]["cycles"]
    types = ["hello", "welcome", "ready", *["state", "command"] * cycles, "bye"]
    assert [message.type for message in log.messages] == types
    assert (log.complete, log.seed, log.versions["ascentloop"]) == (True, 1, "0.2.0")
    replay = ascentloop.replay(RELEASE / "flight")
    assert (replay.identical, replay.matched) == (True, cycles)


@pytest.mark.parametrize(("name", "stored"), [("campaign", 4), ("campaign-unfinished", 2)])
def test_a_campaign_resumes_with_its_stored_runs_and_flies_the_rest(name, stored, copy_of):
    campaign = ascentloop.campaign(DART, 4, guidance="open-loop", workers=1, out=copy_of(name))
    then, now = rows_of(RELEASE / "campaign" / "runs.csv"), rows_of(campaign.folder / "runs.csv")
    assert (campaign.resumed, summary_of(campaign.folder)["status"]) == (stored, "complete")
    assert [{key: row[key] for key in then[0]} for row in now[:stored]] == then[:stored]
    assert [row["seed"] for row in now] == [row["seed"] for row in then]
    assert campaign.figures["apogee_km"] == pytest.approx([float(row["apogee_km"]) for row in then], abs=0.05)
    versions = ["0.2.0"] * stored + [ascentloop.__version__] * (4 - stored)
    assert [row.get("version", versions[0]) for row in now] == versions


def test_a_campaign_still_refuses_a_change(copy_of):
    with pytest.raises(ascentloop.InputError, match=r"\(seed was 0, and is now 1\)"):
        ascentloop.campaign(DART, 4, seed=1, guidance="open-loop", out=copy_of("campaign"))


def test_a_series_resumes_with_its_stored_runs(copy_of):
    options = {"runs": 2, "guidance": "open-loop", "workers": 1, "out": copy_of("series")}
    (point,) = ascentloop.sweep(DART, "target.apogee_km", [400], **options).points
    assert point.campaign.resumed == 2
