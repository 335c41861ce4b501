"""A flight that misses its target is either in orbit or lost, and every result says which."""

import csv
import json
from pathlib import Path

import pytest

import ascentloop

RELEASES = Path(__file__).parents[1] / "releases"
DART = RELEASES / "0.1.0" / "dart.toml"
"""It flies to 200 by 400 km, and its booster burns for 70 s."""


def column(path, name):
    with path.open(encoding="utf-8") as file:
        return [row[name] for row in csv.DictReader(file)]


@pytest.fixture(scope="module")
def plan():
    return ascentloop.plan(DART)


def flown(plan, values):
    return ascentloop.fly_in_process(ascentloop.load(DART, values), plan, guidance="open-loop")


@pytest.mark.parametrize(
    ("values", "status", "in_orbit", "verdict"),
    [
        ({}, "success", True, "Success"),
        ({"limits.dynamic_pressure_Pa": 1000}, "missed", True, "but in orbit"),
        ({"truth.stages.upper.isp": 0.8}, "missed", False, "payload lost"),
        (
            {"faults": [{"kind": "thrust-loss", "stage": "booster", "fraction": 0.9, "start_s": 5}]},
            "crashed",
            False,
            "payload lost",
        ),
    ],
)
def test_a_flight_says_whether_it_is_in_orbit(plan, values, status, in_orbit, verdict):
    flight = flown(plan, values)
    assert flight.status == status
    assert flight.in_orbit is flight.summary()["in_orbit"] is in_orbit
    assert verdict in ascentloop.report(flight).verdict


def test_a_perigee_under_the_safe_one_is_an_orbit_only_if_the_flight_succeeded(plan):
    weak = {"truth.stages.upper.isp": 0.98, "success.safe_perigee_km": 200}
    missed, excused = flown(plan, weak), flown(plan, weak | {"success.apsis_km": 1000})
    assert missed.orbit.perigee_km < 200
    assert (missed.in_orbit, excused.succeeded, excused.in_orbit) == (False, True, True)


def test_a_sweep_over_a_faults_time_counts_and_plots_the_flights_in_orbit(cli, tmp_path):
    fault = 'faults=[{kind="thrust-loss", stage="booster", fraction=0.5, keeps_flow=true}]'
    options = ("--runs", 1, "--guidance", "open-loop", "--workers", 1, "--out", tmp_path / "out")
    result = cli(
        "sweep",
        DART,
        "faults.0.start_s",
        40,
        69.99,
        100,
        "--set",
        fault,
        "--set",
        "success.apsis_km=1",
        "--set",
        "dispersions.drag=0",
        "--set",
        "dispersions.stages.upper.isp=0",
        *options,
    )
    assert (result.status, "In orbit" in result.out, "Lost" in result.out) == (0, True, True)
    assert column(tmp_path / "out" / "sweep.csv", "in_orbit") == ["0", "1", "1"]
    assert column(tmp_path / "out" / "campaigns" / "at-40" / "runs.csv", "in_orbit") == ["0"]
    succeeded, in_orbit = ascentloop.report(ascentloop.read(tmp_path / "out")).figures["success"].data
    assert (succeeded["y"], in_orbit["y"]) == ([0, 0, 100], [0, 100, 100])


def test_a_comparison_counts_the_flights_in_orbit(tmp_path):
    scenario = ascentloop.load(DART, {"success.apsis_km": 1e-6})
    ascentloop.compare(scenario, 1, laws=["open-loop", "peg"], workers=1, out=tmp_path)
    assert [column(tmp_path / "compare.csv", name) for name in ("successes", "in_orbit")] == [
        ["0", "0"],
        ["1", "1"],
    ]
    assert json.loads((tmp_path / "summary.json").read_text())["laws"]["peg"]["in_orbit"] == 1


@pytest.mark.parametrize("release", ["0.1.0", "0.2.0"])
def test_an_older_release_gets_in_orbit_from_what_it_stored(release):
    perigees_km = column(RELEASES / release / "campaign" / "runs.csv", "perigee_km")
    assert (
        ascentloop.read(RELEASES / release / "campaign").in_orbit
        == sum(float(km) >= 150 for km in perigees_km)
        > 0
    )
    assert ascentloop.read(RELEASES / release / "flight").summary()["in_orbit"] is True
