"""What the first release stored opens whole, and its programs can read what ours send."""

import csv
import json
import shutil
from pathlib import Path

import jsonschema
import msgpack
import pytest

import ascentloop
from ascentloop.flight.preparation import set_up, welcome_to
from ascentloop.planning import read_plan
from guidance.client.loading import load_law
from interfaces import wire

RELEASE = Path(__file__).with_name("0.1.0")
DART = RELEASE / "dart.toml"


def rows_of(path):
    with path.open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


def summary_of(folder):
    return json.loads((folder / "summary.json").read_text())


def resume(name, tmp_path, **changes):
    folder = shutil.copytree(RELEASE / name, tmp_path / name, dirs_exist_ok=True)
    return ascentloop.campaign(DART, 4, **{"guidance": "open-loop", "workers": 1, "out": folder} | changes)


@pytest.fixture(scope="module")
def flown_again(tmp_path_factory):
    folder = tmp_path_factory.mktemp("flown-again")
    ascentloop.fly(DART, seed=1, guidance="open-loop", nominal=RELEASE / "plan", out=folder)
    return folder


@pytest.fixture(scope="module")
def its_decoder():
    return jsonschema.Draft202012Validator(json.loads((RELEASE / "wire" / "schema.json").read_text()))


def as_sent(message):
    fields = msgpack.unpackb(wire.encode(message))
    assert fields.pop("version") == 1
    return fields


def test_its_plan_flies_as_it_flew_then(flown_again):
    then, now = summary_of(RELEASE / "flight"), summary_of(flown_again)
    assert (now["status"], now["truth"]) == (then["status"], then["truth"])
    for key in ("orbit", "splashdown", "propellant_left_kg", "max_heat_flux_W_m2", "max_dynamic_pressure_Pa"):
        assert now[key] == pytest.approx(then[key], rel=1e-4)


def test_its_keys_and_columns_are_still_written_and_come_first(flown_again):
    assert summary_of(RELEASE / "flight").keys() <= summary_of(flown_again).keys()
    then, now = (list(rows_of(folder / "trajectory.csv")[0]) for folder in (RELEASE / "flight", flown_again))
    assert now[: len(then)] == then


def test_its_log_reads_whole_and_replays_exactly(tmp_path):
    log, cycles = (
        ascentloop.read_log(RELEASE / "flight"),
        summary_of(RELEASE / "flight")["guidance"]["cycles"],
    )
    types = ["hello", "welcome", "ready", *["state", "command"] * cycles, "bye"]
    assert [message.type for message in log.messages] == types
    assert (log.complete, log.seed, log.versions["ascentloop"]) == (True, 1, "0.1.0")
    (tmp_path / "logged.toml").write_text(log.scenario_toml, encoding="utf-8")
    assert ascentloop.load(tmp_path / "logged.toml").model_dump() == ascentloop.load(DART).model_dump()
    replay = ascentloop.replay(RELEASE / "flight")
    assert (replay.identical, replay.matched) == (True, cycles)


def test_its_finished_campaign_opens_with_every_cell_and_flies_nothing(tmp_path):
    campaign = resume("campaign", tmp_path)
    assert campaign.resumed == 4
    then, now = rows_of(RELEASE / "campaign" / "runs.csv"), rows_of(campaign.folder / "runs.csv")
    assert [{key: row[key] for key in then[0]} for row in now] == then


def test_its_unfinished_campaign_resumes_and_says_which_release_flew_each_run(tmp_path, caplog):
    campaign = resume("campaign-unfinished", tmp_path)
    then, now = rows_of(RELEASE / "campaign" / "runs.csv"), rows_of(campaign.folder / "runs.csv")
    assert (campaign.resumed, summary_of(campaign.folder)["status"]) == (2, "complete")
    assert [row["seed"] for row in now] == [row["seed"] for row in then]
    assert campaign.figures["apogee_km"] == pytest.approx([float(row["apogee_km"]) for row in then], abs=0.05)
    assert "ascentloop 0.1.0 began this campaign" in caplog.text
    assert [row["version"] for row in now] == ["0.1.0"] * 2 + [ascentloop.__version__] * 2
    assert any("0.1.0" in warning for warning in summary_of(campaign.folder)["warnings"])


def test_its_campaign_still_refuses_a_change(tmp_path):
    with pytest.raises(ascentloop.InputError, match=r"\(seed was 0, and is now 1\)"):
        resume("campaign", tmp_path, seed=1)


def test_a_later_releases_campaign_is_refused_by_name(tmp_path):
    manifest = (RELEASE / "campaign" / "campaign.json").read_text()
    (tmp_path / "campaign.json").write_text(manifest.replace('"0.1.0"', '"0.10.0"'))
    with pytest.raises(ascentloop.InputError, match=r"version was 0\.10\.0"):
        ascentloop.campaign(DART, 4, guidance="open-loop", out=tmp_path)


@pytest.mark.parametrize("path", sorted(RELEASE.glob("wire/*.msgpack")), ids=lambda path: path.stem)
def test_its_message_is_read_and_written_again_unchanged(path):
    data = path.read_bytes()
    assert msgpack.unpackb(wire.encode(wire.decode(data))) == msgpack.unpackb(data)


def test_its_decoder_refuses_a_key_that_it_does_not_know(its_decoder):
    state = as_sent(wire.decode((RELEASE / "wire" / "state.msgpack").read_bytes()))
    assert its_decoder.is_valid(state)
    assert not its_decoder.is_valid(state | {"state": state["state"] | {"throttle": {}}})


@pytest.mark.parametrize("law", ["convex", "peg", "open-loop"])
def test_with_no_new_key_in_the_scenario_it_accepts_every_state_and_command(law, its_decoder):
    class Checked:
        def __init__(self, mission, nominal):
            self._law = load_law(law)(mission, nominal)

        def command(self, state):
            command = self._law.command(state)
            its_decoder.validate(as_sent(wire.Observation(state=state)))
            its_decoder.validate(as_sent(wire.Answer(seq=state.seq, command=command)))
            return command

    scenario = ascentloop.load(DART)
    nominal = read_plan(RELEASE / "plan", scenario.mission)
    flight = ascentloop.fly_in_process(scenario, nominal, seed=1, guidance=Checked)
    assert flight.status in ("success", "missed") and len(flight.cycles) > 10, flight.cause


def test_with_no_new_key_in_the_scenario_it_accepts_the_welcome(its_decoder, vega_flight, vega_flight_plan):
    dart = ascentloop.load(DART)
    for scenario, plan in ((vega_flight, vega_flight_plan), (dart, ascentloop.plan(dart))):
        its_decoder.validate(as_sent(welcome_to(set_up(scenario, plan.flight_plan, seed=1))))
