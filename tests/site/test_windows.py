import csv
import json
from datetime import date, datetime, timedelta

import numpy as np
import pytest
from skyfield.api import EarthSatellite, load, wgs84

import ascentloop

DAY = "2019-12-12"


@pytest.fixture(scope="module")
def to_the_station(small, station):
    elements = {"line_1": station[0], "line_2": station[1]}
    return small.with_values(
        {"target.inclination_deg": None, "target.plane_of": elements, "site.launch_time": f"{DAY}T00:00:00Z"}
    )


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("windows")


@pytest.fixture(scope="module")
def windows(to_the_station, folder):
    return ascentloop.window(to_the_station.with_values({"vehicle.payload_kg": None}), DAY, out=folder)


def planned_at(scenario, instant):
    return ascentloop.plan(scenario.with_values({"site.launch_time": instant}))


def test_each_best_time_is_just_before_the_pad_passes_under_the_plane(windows, station):
    clock = load.timescale()
    minutes = np.arange(1440)
    times = clock.utc(*date.fromisoformat(DAY).timetuple()[:3], 0, minutes)
    there, pad = EarthSatellite(*station, ts=clock).at(times), wgs84.latlon(10.0, -50.0).at(times).position.km
    normals = np.cross(there.position.km, there.velocity.km_per_s, axis=0)
    crossings = np.flatnonzero(np.diff(np.sign((normals * pad).sum(axis=0))))
    assert len(crossings) == len(windows.windows) == 2
    for minute, window in zip(crossings, windows.windows, strict=True):
        assert 0 <= minute + 1 - (window.best.hour * 60 + window.best.minute) <= 5
        is_northward = np.cross(normals[:, minute], pad[:, minute])[2] > 0
        assert window.direction == ("north" if is_northward else "south")


def test_a_window_ends_where_a_fresh_plan_has_lost_a_twentieth_of_the_best_payload(windows):
    best_kg = max(window.payload_kg for window in windows.windows)
    for instant in (windows.windows[0].opens, windows.windows[1].closes):
        assert planned_at(windows.scenario, instant).payload_kg == pytest.approx(0.95 * best_kg, rel=2e-3)


def test_the_folder_reads_back_and_its_report_plots_both_directions(windows, folder):
    summary = json.loads((folder / "summary.json").read_text())
    assert datetime.fromisoformat(summary["windows"][0]["opens"]) == windows.windows[0].opens
    with (folder / "window.csv").open() as file:
        header, *rows = csv.reader(file)
    assert header[:4] == ["launch_time", "status", "payload_kg", "propellant_left_kg"]
    assert len(rows) == len(windows.lift_offs)
    again = ascentloop.read(folder)
    assert (again.day, again.windows, again.lift_offs) == (windows.day, windows.windows, windows.lift_offs)
    names = [trace["name"] for trace in ascentloop.report(again).figures["payload"].data]
    assert names[:2] == ["to the north", "to the south"]


def test_a_given_payloads_window_is_cut_at_midnight_and_goes_on_at_the_days_other_end(small):
    # At 50° W and 22:30 local time it is 01:50 UTC, so a node at 20:40 is overhead near midnight.
    values = {"target.inclination_deg": 90, "target.ltan": "20:40", "site.launch_time": f"{DAY}T00:00:00Z"}
    scenario = small.with_values(values | {"vehicle.payload_kg": 540})
    first, _, last = ascentloop.window(scenario, DAY).windows
    assert (f"{first.opens:%T}", f"{last.closes:%T}") == ("00:00:00", "23:59:59")
    assert first.direction == last.direction == "north"
    assert planned_at(scenario, first.closes - timedelta(seconds=10)).converged
    heaviest = planned_at(
        scenario.with_values({"vehicle.payload_kg": None}), first.closes + timedelta(seconds=10)
    )
    assert heaviest.payload_kg < scenario.vehicle.payload_kg


def test_a_day_with_no_window_says_why(cli, small, tmp_path):
    (tmp_path / "small.toml").write_text(small.to_toml())
    values = ("--set", "target.ltan=10:30", "--set", "vehicle.payload_kg=2000")
    outcome = cli("window", "small.toml", "--day", DAY, *values, "--json")
    assert outcome.status == 1
    assert json.loads(outcome.out)["windows"] == []
    assert outcome.err.count("too heavy") == 2


@pytest.mark.parametrize(("day", "cause"), [("20 March", "must be a date"), (DAY, "Give target.ltan")])
def test_a_bad_day_or_a_plane_that_no_time_changes_is_bad_input(cli, day, cause):
    outcome = cli("window", "vega-polar", "--day", day)
    assert (outcome.status, cause in outcome.err) == (2, True)
