import csv
import json
from dataclasses import replace

import numpy as np
import pytest

import ascentloop
from guidance.plan import PlanStatus

# An independent CasADi and IPOPT solution of vega-polar on the paper's mesh.
PAYLOAD_KG_BY_SPLASHDOWN_DEG = {
    55: 1386.13,
    57: 1395.28,
    60: 1400.53,
    62: 1400.97,
    68: 1401.13,
    72: 1400.60,
    76: 1399.61,
    80.79: 1398.16,
}


def rows_in(folder):
    return list(csv.DictReader((folder / "sweep.csv").read_text().splitlines()))


@pytest.fixture
def scripted(monkeypatch, vega_flight_plan):
    """Sweeps the payload with a planner whose outcome is `status_of(payload, the start's payload)`."""

    def run(values, status_of, **options):
        def planner(mission, start):
            status = status_of(mission.vehicle.payload_kg, start and start.payload_kg)
            return replace(vega_flight_plan, status=PlanStatus(status), payload_kg=mission.vehicle.payload_kg)

        monkeypatch.setattr("ascentloop.sweeps.running.planner_for", lambda *_: planner)
        return ascentloop.sweep("vega-flight", "vehicle.payload_kg", values, **options)

    return run


def test_payload_against_splashdown_matches_the_independent_table(cli, tmp_path):
    latitudes, payloads_kg = zip(*PAYLOAD_KG_BY_SPLASHDOWN_DEG.items(), strict=True)
    status, _, err = cli("sweep", "vega-polar", "splashdown.latitude_deg", *latitudes, "--out", "here")
    rows = rows_in(tmp_path / "here")
    assert (status, list(rows[0])[:3]) == (0, ["value", "status", "payload_kg"])
    assert [float(row["payload_kg"]) for row in rows] == pytest.approx(payloads_kg, abs=0.5)
    assert [float(row["splashdown_latitude_deg"]) for row in rows] == pytest.approx(latitudes, abs=0.02)
    assert [row["started_from"] for row in rows] == ["", *map(str, latitudes[:-1])]
    assert "8/8" in err
    assert (tmp_path / "here" / "report.html").exists()


def test_points_that_fail_lose_no_other_and_exit_1(cli, tmp_path):
    status, out, _ = cli("sweep", "vega-flight", "vehicle.payload_kg", 1300, 2000, 1e6, 1250, "--out", "here")
    rows = rows_in(tmp_path / "here")
    assert status == 1
    assert [row["status"] for row in rows] == ["converged", "unreachable", "invalid", "converged"]
    assert [bool(row["propellant_left_kg"]) for row in rows] == [True, False, False, True]
    assert "too heavy to lift off" in out


def test_each_point_starts_from_the_nearest_value_that_converged(scripted):
    result = scripted(
        np.array([100, 900, 500, 200, 600]), lambda kg, _: "stalled" if kg == 500 else "converged"
    )
    assert [point.started_from for point in result.points] == [None, 100, None, 100, 900]
    assert result.payload_kg == pytest.approx([100, 900, np.nan, 200, 600], nan_ok=True)


def test_a_point_misled_by_its_neighbour_is_tried_from_cold(scripted):
    assert scripted([100, 200], lambda _, start: "stalled" if start else "converged").converged


def test_points_that_fail_from_cold_are_reached_from_later_neighbours(scripted):
    def status_of(kg, start):
        return "converged" if kg == 300 or start == kg + 100 else "stalled"

    assert [point.started_from for point in scripted([100, 200, 300], status_of).points] == [200, 300, None]


def test_a_planner_that_raises_fails_only_its_point(scripted):
    result = scripted([100, 0, 200], lambda kg, _: 1 / kg and "converged")
    assert [point.status for point in result.points] == ["converged", "error", "converged"]
    assert "ZeroDivisionError" in result.points[1].message


def test_an_interrupted_sweep_keeps_its_points_and_does_not_look_finished(scripted, tmp_path):
    def status_of(kg, _):
        if kg == 200:
            raise KeyboardInterrupt
        return "converged"

    with pytest.raises(KeyboardInterrupt):
        scripted([100, 200], status_of, out=tmp_path)
    assert [row["status"] for row in rows_in(tmp_path)] == ["converged", "pending"]
    assert json.loads((tmp_path / "summary.json").read_text())["status"] == "unfinished"


def test_keys_joined_by_commas_move_together():
    result = ascentloop.sweep("vega-polar", "target.perigee_km,target.apogee_km", [650])
    orbit = result.points[0].plan.orbit
    assert (orbit.perigee_km, orbit.apogee_km) == pytest.approx((650, 650), abs=0.5)


def test_with_runs_each_value_flies_the_same_seeds_and_a_second_command_only_what_is_new(
    cli, dart_file, flown_here, tmp_path
):
    options = ("--runs", 2, "--seed", 3, "--guidance", "open-loop", "--workers", 1, "--out", "here")
    assert cli("sweep", dart_file, "dispersions.stages.upper.isp", 0, *options).status == 0
    assert cli("sweep", dart_file, "dispersions.stages.upper.isp", 0.05, 0, *options).status == 0
    assert len(flown_here) == 5  # One stored run is flown again, to see that nothing has changed.
    rows = rows_in(tmp_path / "here")
    assert list(rows[0])[-3:] == ["runs", "successes", "in_orbit"]
    assert [(row["runs"], row["successes"]) for row in rows] == [("2", "0"), ("2", "2")]
    result = ascentloop.read("here")
    assert result.points[0].campaign.seeds.tolist() == result.points[1].campaign.seeds.tolist()
    rates, _ = ascentloop.report(result).figures["success"].data
    assert (rates["x"], rates["y"]) == ([0, 0.05], [100, 0])
    assert rates["error_y"]["arrayminus"][0] == pytest.approx(100 * (1 - 0.025**0.5))  # two out of two
    assert "differ in: the swept key" in cli("sweep", dart_file, "dispersions.drag", 0, *options).err


def test_with_runs_a_value_with_no_plan_is_kept_and_has_no_flights(dart, flown_here):
    result = ascentloop.sweep(dart, "vehicle.payload_kg", [1e6, 150], runs=1, guidance="open-loop", workers=1)
    assert (result.status, result.column("runs").tolist()) == ("partial", [0, 1])
    assert ascentloop.report(result).figures["success"].data[2]["x"] == [1e6]


@pytest.mark.parametrize("option", ["--guidance", "--environment", "--plant"])
def test_a_campaigns_option_without_runs_is_refused(option, cli):
    status, _, err = cli("sweep", "vega-flight", "dispersions.drag", 0, option, "mine:Own")
    assert (status, err) == (2, f"{option} needs --runs: without it a sweep only plans\n")


def test_two_keys_give_a_curve_and_a_column_for_each_value_of_the_second(cli, dart_file, dart, tmp_path):
    circular = "target.perigee_km,target.apogee_km"
    second = ("--by", "target.inclination_deg", 30, 60, "--unset", "vehicle.payload_kg")
    status, out, _ = cli("sweep", dart_file, circular, 220, 200, *second, "--out", "here")
    rows = rows_in(tmp_path / "here")
    pairs = [(int(row["value"]), int(row["by_value"])) for row in rows]
    assert (status, pairs) == (0, [(220, 30), (200, 30), (220, 60), (200, 60)])
    alone_kg = [
        ascentloop.plan(
            dart.with_values(
                {
                    "target": {"perigee_km": km, "apogee_km": km, "inclination_deg": deg},
                    "vehicle.payload_kg": None,
                }
            )
        ).payload_kg
        for km, deg in pairs
    ]
    assert [float(row["payload_kg"]) for row in rows] == pytest.approx(alone_kg, abs=0.1)
    assert [float(word) for word in out.splitlines()[2].split()] == pytest.approx(
        [220, *alone_kg[::2]], abs=0.2
    )
    plot = ascentloop.report(ascentloop.read("here")).figures["payload"]
    assert [(curve["name"], curve["x"]) for curve in plot.data] == [("30", [200, 220]), ("60", [200, 220])]
    assert plot.data[1]["y"] == pytest.approx(alone_kg[:1:-1], abs=0.1)
    assert plot.layout["xaxis"]["title"]["text"] == "Circular altitude (km)"


def test_with_two_keys_each_pair_has_its_own_campaign_and_resumes(dart, flown_here, tmp_path):
    def run(by_key, by_values):
        options = {"runs": 1, "guidance": "open-loop", "workers": 1, "out": tmp_path}
        return ascentloop.sweep(dart, "vehicle.payload_kg", [150, 1e6], by=(by_key, by_values), **options)

    run("truth.stages.upper.isp", [1.0])
    run("truth.stages.upper.isp", [0.8, 1.0])
    result = ascentloop.read(tmp_path)
    assert (len(flown_here), result.column("in_orbit").tolist()) == (3, [0, 0, 1, 0])
    assert [curve["y"] for curve in ascentloop.report(result).figures["in_orbit"].data] == [[0], [100]]
    with pytest.raises(ascentloop.InputError, match="differ in: the swept key"):
        run("truth.drag", [1.0])


@pytest.mark.parametrize(
    ("second", "message"),
    [
        (("target.inclination_deg",), "needs at least one value"),
        (("target.perigee_km,target.apogee_km", 300), "target.apogee_km is the swept key already"),
        (("target.inclinaton_deg", 30), "unknown key"),
        (("truth.drag", 1, "--by", "truth.density", 1), "at most two keys"),
    ],
)
def test_a_bad_second_key_is_refused_before_anything_is_written(second, message, cli, dart_file, tmp_path):
    status, _, err = cli("sweep", dart_file, "target.apogee_km", 400, "--by", *second, "--out", "here")
    assert (status, message in err, (tmp_path / "here").exists()) == (2, True, False)
