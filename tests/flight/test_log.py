"""The log as a viewer sees it, and what is left of it after a kill or on a full disk."""

import csv
import errno
import json
import os
import shutil
import subprocess
import sys
from collections import defaultdict
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import jsonschema
import numpy as np
import pytest
from mcap.exceptions import EndOfFile
from mcap.reader import NonSeekingReader, SeekingReader
from scipy.spatial.transform import Rotation

import ascentloop
from ascentloop.flight.recording import Recorder
from interfaces import wire
from interfaces.messages import Command, Report, Steering, Throttle
from interfaces.trajectory import Attitude

TOPICS = {"/flight/state", "/flight/truth", "/flight/command", "/flight/guidance"}
DRAWN = {
    "/flight/pose": "foxglove.PoseInFrame",
    "/flight/transform": "foxglove.FrameTransform",
    "/flight/location": "foxglove.LocationFix",
}
NOISE_M = 500.0


@pytest.fixture(scope="module")
def run(hopper, nominal, tmp_path_factory):
    """A flight, and in `killed.mcap` its log as the disk held it when the state of 50 s had been sent."""
    folder = tmp_path_factory.mktemp("run")

    def watch(message, _):
        if message.type == "command" and message.time_s == 50:
            shutil.copy(folder / "flight.mcap", folder / "killed.mcap")

    outage = {"kind": "outage", "start_s": 30.5, "duration_s": 5.0}
    scenario = hopper.with_values({"sensors.position_m": NOISE_M, "faults": [outage]})
    ascentloop.fly(scenario, seed=3, guidance="open-loop", nominal=nominal, out=folder, watch=watch)
    return folder


def plotted(path, reader=SeekingReader, **options):
    """The JSON messages by topic, each checked against its channel's schema and its time."""
    found, validators = defaultdict(list), {}
    with path.open("rb") as file, suppress(EndOfFile):
        for schema, channel, message in reader(file, validate_crcs=True).iter_messages(**options):
            if channel.message_encoding == "json":
                assert schema.encoding == "jsonschema"
                if schema.id not in validators:
                    jsonschema.Draft7Validator.check_schema(json.loads(schema.data))
                    validators[schema.id] = jsonschema.Draft7Validator(json.loads(schema.data))
                fields = json.loads(message.data)
                validators[schema.id].validate(fields)
                stamp = fields.get("timestamp")
                time_ns = 10**9 * stamp["sec"] + stamp["nsec"] if stamp else round(1e9 * fields["time_s"])
                assert message.log_time == message.publish_time == time_ns
                assert schema.name == DRAWN.get(channel.topic, schema.name)
                found[channel.topic].append(fields)
    return found


def test_a_viewer_can_seek_each_channel_by_flight_time(run):
    with (run / "flight.mcap").open("rb") as file:
        summary = SeekingReader(file).get_summary()
    final_time_s = json.loads((run / "summary.json").read_text())["final_time_s"]
    assert len(summary.chunk_indexes) > 1 and all(it.message_index_offsets for it in summary.chunk_indexes)
    assert summary.statistics.message_start_time == 0
    assert summary.statistics.message_end_time == pytest.approx(1e9 * final_time_s)
    assert all(channel.schema_id in summary.schemas for channel in summary.channels.values())
    window = plotted(run / "flight.mcap", starting_at=10 * 10**9, ending_before=13 * 10**9)
    assert window.keys() == {*TOPICS, *DRAWN}
    assert [state["time_s"] for state in window["/flight/state"]] == [10, 11, 12]


def test_the_truth_is_the_trajectory_and_the_state_is_what_guidance_was_told(run):
    channels = plotted(run / "flight.mcap")
    with (run / "trajectory.csv").open(encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    truth, states = channels["/flight/truth"], channels["/flight/state"]
    assert [it["position_m"] for it in truth] == [[float(row[f"{axis}_m"]) for axis in "xyz"] for row in rows]
    assert [it["angle_of_attack_deg"] for it in truth] == [float(row["angle_of_attack_deg"]) for row in rows]
    assert truth[0]["altitude_m"] == pytest.approx(0, abs=1e-6)

    told = [message.state for message in ascentloop.read_log(run).messages if message.type == "state"]
    assert [tuple(it["position_m"]) for it in states] == [state.position_m for state in told]
    true_m = {it["time_s"]: it["position_m"] for it in truth}
    noise_m = [np.subtract(it["position_m"], true_m[it["time_s"]]) for it in states]
    assert np.std(noise_m) == pytest.approx(NOISE_M, rel=0.15)


def noses(poses):
    """Return each pose's time, and where its rotation takes the x axis."""
    turns = Rotation.from_quat([[it["pose"]["orientation"][key] for key in "xyzw"] for it in poses])
    return [it["timestamp"]["sec"] + it["timestamp"]["nsec"] / 1e9 for it in poses], turns.apply([1, 0, 0])


def test_a_viewer_gets_foxgloves_own_messages_for_the_vehicle_and_the_map(run):
    channels, path = plotted(run / "flight.mcap"), ascentloop.read(run).trajectory
    poses, transforms, locations = (channels[topic] for topic in DRAWN)
    # These are the required fields of the JSON schemas in foxglove/foxglove-sdk.
    assert " ".join(sorted(poses[0])) == "frame_id pose timestamp"
    assert " ".join(sorted(transforms[0])) == "child_frame_id parent_frame_id rotation timestamp translation"
    assert " ".join(sorted(locations[0])) == (
        "altitude frame_id latitude longitude position_covariance position_covariance_type timestamp"
    )
    times_s, axes = noses(poses)
    rows = path.time_s.searchsorted(np.subtract(times_s, 1e-10))
    assert times_s[-1] == pytest.approx(path.time_s[-1]) and max(np.diff(times_s)) <= 5.0
    positions_m = [[it["pose"]["position"][key] for key in "xyz"] for it in poses]
    assert positions_m == path.position_m[rows].tolist()
    burns = path.direction[rows].any(axis=1)
    assert axes[burns] == pytest.approx(path.direction[rows][burns])
    assert [(it["translation"], it["rotation"]) for it in transforms] == [
        (*it["pose"].values(),) for it in poses
    ]

    x, y, z = positions_m[-1]
    east_deg = np.degrees(np.arctan2(y, x) - 7.292115e-5 * times_s[-1])
    last = np.degrees(np.arctan2(z, np.hypot(x, y))), east_deg - 40, np.linalg.norm([x, y, z]) - 6378137
    places = [(it["latitude"], it["longitude"], it["altitude"]) for it in locations]
    assert (places[0], places[-1]) == (pytest.approx((30, -40, 0), abs=1e-6), pytest.approx(last))


def test_a_rigid_bodys_pose_is_its_attitude_and_another_planet_has_no_map(hopper, nominal, tmp_path):
    path = ascentloop.fly_in_process(hopper, nominal, guidance="open-loop").trajectory
    turns = Rotation.from_rotvec(np.outer(path.time_s, [0.01, 0.02, -0.03]))
    rates, gimbal = np.tile([0.01, 0.02, -0.03], (len(path.time_s), 1)), {"gimbal_deg": path.time_s / 100}
    recorder = Recorder(tmp_path / "flight.mcap", hopper.with_values({"earth.radius_m": 6e6}), None)
    recorder.index(replace(path, attitude=Attitude(turns.as_quat(scalar_first=True), rates, gimbal)))
    channels = plotted(tmp_path / "flight.mcap")
    times_s, axes = noses(channels["/flight/pose"])
    assert axes == pytest.approx(Rotation.from_rotvec(np.outer(times_s, rates[0])).apply([1, 0, 0]))
    assert "/flight/location" not in channels
    last = channels["/flight/truth"][-1]
    assert (last["body_rates_rad_s"], last["gimbal_deg"]) == ([0.01, 0.02, -0.03], last["time_s"] / 100)


def test_a_killed_flights_log_holds_all_that_had_passed_and_the_truth_through_an_outage(run):
    log, whole = ascentloop.read_log(run / "killed.mcap"), ascentloop.read_log(run)
    assert (log.complete, log.messages) == (False, whole.messages[: len(log.messages)])
    assert log.messages[-1].state.time_s == 50
    assert ascentloop.replay(run / "killed.mcap").identical
    channels = plotted(run / "killed.mcap", NonSeekingReader, log_time_order=False)
    assert channels.keys() == TOPICS
    assert [it["time_s"] for it in channels["/flight/truth"]] == list(range(51))
    assert 33 not in [it["time_s"] for it in channels["/flight/state"]]


@pytest.mark.parametrize("lost_bytes", [0, 10])
def test_the_manuals_copy_of_a_killed_flights_log_has_a_summary(run, lost_bytes, tmp_path, monkeypatch):
    page = (Path(__file__).parents[2] / "docs" / "hardware-in-the-loop.md").read_text(encoding="utf-8")
    code = page.partition("### A killed flight's log")[2].split("```")[1].removeprefix("python")
    monkeypatch.chdir(tmp_path)
    Path("flown").mkdir()
    Path("flown/flight.mcap").write_bytes((run / "killed.mcap").read_bytes()[: -lost_bytes or None])
    exec(code, {})
    with Path("indexed.mcap").open("rb") as file:
        assert SeekingReader(file).get_summary().chunk_indexes
    channels = plotted(Path("indexed.mcap"))
    assert channels.keys() == TOPICS
    assert [it["time_s"] for it in channels["/flight/truth"]][:50] == list(range(50))


def test_orders_stay_in_force_and_the_schema_names_a_key_that_comes_late(run, hopper, nominal, tmp_path):
    states = [message for message in ascentloop.read_log(run).messages if message.type == "state"][4:6]
    assert [(it.state.phase, it.time_s) for it in states] == [("pitch", 4), ("pitch", 5)]
    first = Command(
        steering={"pitch": Steering(time_s=(0.0, 4.0), vectors=((1.0, 0.0, 0.0), (1.0, 2.0, 0.0)))},
        throttle={"pitch": {"booster": Throttle(time_s=(0.0, 2.0), levels=(1.0, 0.5))}},
    )
    second = Command(report=Report(solve="accepted", predictions={"orbit.apogee_km": 200.0}))
    recorder = Recorder(tmp_path / "flight.mcap", hopper, None)
    for state, command in zip(states, (first, second), strict=True):
        for message in (state, wire.Answer(time_s=1e300, seq=state.state.seq, command=command)):
            recorder.record(message, wire.encode(message))
    recorder.index(ascentloop.fly_in_process(hopper, nominal, guidance="open-loop").trajectory)

    channels = plotted(tmp_path / "flight.mcap", topics=["/flight/command", "/flight/guidance"])
    later = channels["/flight/command"][1]
    assert (later["steering"]["vector"], later["throttle"]) == ([1, 0.5, 0], {"booster": 0.75})
    assert [it["solve"] for it in channels["/flight/guidance"]] == ["none", "accepted"]
    with (tmp_path / "flight.mcap").open("rb") as file:
        schemas = {it.name: it.data for it in SeekingReader(file).get_summary().schemas.values()}
    predictions = json.loads(schemas["ascentloop.Guidance"])["properties"]["predictions"]
    assert predictions["properties"] == {"orbit_apogee_km": {"type": "number"}}


@pytest.mark.skipif(sys.platform == "win32", reason="it has no limit on a file's size")
def test_on_a_full_disk_the_flight_goes_on_names_each_file_and_keeps_the_rest(
    hopper_file, plan_file, tmp_path
):
    limited = "import resource as r; r.setrlimit(r.RLIMIT_FSIZE, (60_000,) * 2)"
    limited += "; from ascentloop.cli import main; raise SystemExit(main())"
    options = ("--plan", plan_file, "--guidance", "open-loop", "--out", tmp_path)
    done = subprocess.run(
        [sys.executable, "-B", "-c", limited, "fly", hopper_file, *options],
        capture_output=True,
        text=True,
        timeout=120,
    )
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert (done.returncode, summary["status"], "Traceback" in done.stderr) == (1, "success", False)
    assert f"{tmp_path / 'flight.mcap'}: {os.strerror(errno.EFBIG)}" in done.stderr
    assert {"flight.mcap", "trajectory.csv", "report.html"} <= summary["unwritten"].keys()
    assert all(name in done.stderr for name in summary["unwritten"])
    assert {path.name for path in tmp_path.iterdir()} == {"summary.json", "flight.mcap", "tracks.kml"}
    assert ascentloop.replay(tmp_path).matched > 5
