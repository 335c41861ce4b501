"""A campaign's injection accuracy, its envelope and its report, for every kind of target."""

import csv
import json
import math
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import ascentloop
from ascentloop.campaigns import Comparison
from ascentloop.campaigns.files import write_campaign
from ascentloop.campaigns.gathering import gather
from ascentloop.campaigns.runs import Job, Run
from ascentloop.campaigns.side_files import trajectory_path, write_side_files
from ascentloop.campaigns.tables import campaign_text
from interfaces.trajectory import Attitude

RELEASES = Path(__file__).parents[1] / "releases"
DART = RELEASES / "0.1.0" / "dart.toml"
MU, RADIUS_KM = 398600.4418, 6378.137
FREE = dict.fromkeys(("target.perigee_km", "target.apogee_km", "target.inclination_deg"))


@pytest.fixture(scope="module")
def plan():
    return ascentloop.plan(DART)


def flights_of(plan, values, count=4):
    """The dart's own ascent, judged against another target."""
    scenario = ascentloop.load(DART, values)
    return [
        ascentloop.fly_in_process(scenario, plan.flight_plan, seed=seed, guidance="open-loop")
        for seed in range(count)
    ]


def campaign_of(flights, folder, keep=False):
    runs = [Run.of_flight(index, index, flight, keep) for index, flight in enumerate(flights)]
    for run in runs:
        write_side_files(folder, run)
    campaign = gather(Job(flights[0].scenario, None, "open-loop", 0, 60.0), folder, 0, runs, len(runs))
    write_campaign(folder, campaign)
    return campaign


def elements(flight, phase="burn"):
    path = flight.trajectory
    row = max(row for row, name in enumerate(path.phase) if name == phase)
    r, v = path.position_m[row] / 1e3, path.velocity_m_s[row] / 1e3
    h = np.cross(r, v)
    c3, e = v @ v - 2 * MU / np.linalg.norm(r), np.linalg.norm(np.cross(v, h) / MU - r / np.linalg.norm(r))
    return {
        "perigee_km": -MU / c3 * (1 - e) - RADIUS_KM,
        "apogee_km": -MU / c3 * (1 + e) - RADIUS_KM,
        "inclination_deg": math.degrees(math.acos(h[2] / np.linalg.norm(h))),
        "raan_deg": math.degrees(math.atan2(h[0], -h[1])) % 360,
        "c3_km2_s2": c3,
        "semi_major_axis_km": -MU / c3,
        "eccentricity": e,
    }


def accuracy(errors):
    return pytest.approx(
        {"mean": np.mean(errors), "sigma": np.std(errors, ddof=1), "runs": len(errors)}, abs=1e-7
    )


@pytest.mark.parametrize(
    ("target", "outcomes"),
    [
        (
            {"perigee_km": 190, "apogee_km": 420, "inclination_deg": 30},
            ["apsis_error_km", "inclination_error_deg"],
        ),
        ({"c3_km2_s2": -59}, ["c3_error_km2_s2"]),
        ({"perigee_km": 190, "c3_km2_s2": -59}, ["apsis_error_km", "c3_error_km2_s2"]),
        ({"semi_major_axis_km": 6700}, ["semi_major_axis_error_km"]),
    ],
)
def test_each_targeted_element_and_no_other_has_a_signed_mean_and_a_sample_sigma(
    target, outcomes, plan, tmp_path
):
    flights = flights_of(plan, FREE | {f"target.{key}": value for key, value in target.items()}, 3)
    campaign = campaign_of(flights, tmp_path)
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert summary["injection"] == {
        key: accuracy([elements(flight)[key] - value for flight in flights]) for key, value in target.items()
    }
    assert list(summary["percentiles"]) == [*outcomes, "propellant_left_kg", "max_heat_flux_W_m2"]
    assert np.isfinite(campaign.tolerance_used).all()
    for result in (campaign, Comparison({"a": campaign, "b": campaign}, None)):
        assert any(it.title.startswith("Injection") for it in ascentloop.report(result).figures.values())


def test_the_nodes_error_is_wrapped_and_a_lost_flight_is_no_injection(plan, tmp_path):
    node_deg = plan.orbit.raan_deg
    wanted_deg = (node_deg + math.copysign(175, node_deg - 180)) % 360  # It lies across 0° from the node.
    flights = flights_of(plan, {"target.raan_deg": wanted_deg})
    flights += flights_of(plan, {"target.raan_deg": wanted_deg, "truth.stages.upper.isp": 0.8}, 1)
    campaign = campaign_of(flights, tmp_path)
    nodes_deg = np.array([elements(flight)["raan_deg"] for flight in flights])
    errors_deg = nodes_deg - node_deg - math.copysign(175, node_deg - 180)
    assert (campaign.in_orbit, campaign.injection["raan_deg"]) == (4, accuracy(errors_deg[:4]))
    rows = list(csv.DictReader((tmp_path / "runs.csv").read_text().splitlines()))
    assert [float(row["raan_deg"]) for row in rows] == pytest.approx(nodes_deg)
    assert [float(row["raan_error_deg"]) for row in rows] == pytest.approx(errors_deg)
    (line,) = [line for line in campaign_text(campaign).splitlines() if "Node" in line and "±" in line]
    assert float(line.split()[4]) == pytest.approx(3 * np.std(errors_deg[:4], ddof=1), rel=0.01)


def test_the_target_of_another_phase_has_its_own_accuracy_and_can_make_the_worst_run(plan, tmp_path):
    values = {"phases.turn.target": {"inclination_deg": 20}, "success.apsis_km": 1000}
    flights = flights_of(plan, values)
    campaign = campaign_of(flights, tmp_path)
    errors_deg = [elements(flight, "turn")["inclination_deg"] - 20 for flight in flights]
    assert campaign.summary()["phase_injection"] == {"turn": {"inclination_deg": accuracy(errors_deg)}}
    assert campaign.worst_run == np.argmax(np.abs(errors_deg))
    assert "Inclination error after turn (°)" in campaign_text(campaign)


@pytest.mark.parametrize("release", ["0.1.0", "0.2.0"])
def test_an_older_campaign_has_an_accuracy(release):
    campaign = ascentloop.read(RELEASES / release / "campaign")
    rows = list(csv.DictReader((RELEASES / release / "campaign" / "runs.csv").read_text().splitlines()))
    assert campaign.injection["apogee_km"] == accuracy([float(row["apogee_km"]) - 400 for row in rows])


def test_new_columns_follow_those_of_the_last_release():
    folder = RELEASES / "0.2.0" / "campaign"
    header = (folder / "runs.csv").read_text().splitlines()[0].split(",")
    assert list(ascentloop.to_pandas(ascentloop.read(folder)))[: len(header)] == header


def test_a_node_that_an_older_release_did_not_record_is_not_taken_for_a_lost_flight():
    campaign = ascentloop.read(RELEASES / "0.2.0" / "campaign")
    with_node = replace(
        campaign,
        scenario=campaign.scenario.with_values({"target.raan_deg": 10}),
        figures=campaign.figures | {"raan_error_deg": np.full(campaign.runs, np.nan)},
    )
    assert (with_node.percentiles, with_node.worst_run) == (campaign.percentiles, campaign.worst_run)
    assert with_node.injection["raan_deg"]["runs"] == 0


def test_the_envelope_holds_every_kept_trajectory_for_as_long_as_it_flew(plan, tmp_path):
    crash = {"faults": [{"kind": "thrust-loss", "stage": "booster", "fraction": 0.9, "start_s": 5}]}
    flights = [*flights_of(plan, {"dispersions.stages.booster.isp": 0.02}, 2), *flights_of(plan, crash, 1)]
    campaign = campaign_of(flights, tmp_path, keep=True)
    assert campaign.trajectories[1]["vx_m_s"].tolist() == flights[1].trajectory.velocity_m_s[:, 0].tolist()
    band = ascentloop.report(campaign).figures["envelope_of_altitude"].data[0]
    for about_s, count in ((8, 3), (60, 2)):
        time_s = min(band["x"], key=lambda it: abs(it - about_s))
        altitudes_km = [
            np.interp(time_s, path.time_s, np.linalg.norm(path.position_m, axis=1) / 1e3 - RADIUS_KM)
            for path in (flight.trajectory for flight in flights[:count])
        ]
        drawn_km = [y for x, y in zip(band["x"], band["y"], strict=True) if x == time_s]
        assert drawn_km == pytest.approx([max(altitudes_km), min(altitudes_km)], rel=1e-5)

    trajectory_path(tmp_path, 1).write_text("time_s,phase\n0")
    with pytest.raises(ascentloop.InputError, match=r"run-000001\.csv: is damaged"):
        ascentloop.report(campaign)


def test_a_rigid_bodys_margins_are_worst_when_low_and_keep_their_sign(plan, tmp_path):
    (flight,) = flights_of(plan, {}, 1)
    ones = np.ones(len(flight.trajectory.time_s))

    def with_attitude(gimbal_deg, margin_dB):
        control = {"gimbal_deg": gimbal_deg * ones, "gain_margin_dB": margin_dB * ones}
        attitude = Attitude(np.outer(ones, [1, 0, 0, 0]), np.outer(ones, [0, 0.03, 0.04]), control)
        return replace(flight, trajectory=replace(flight.trajectory, attitude=attitude))

    campaign = campaign_of([with_attitude(1, 9), with_attitude(3, -2), with_attitude(2, 6)], tmp_path)
    ranks = {name: (it["min"], it["p50"], it["max"]) for name, it in campaign.percentiles.items()}
    assert (ranks["max_gimbal_deg"], ranks["min_gain_margin_dB"]) == ((1, 2, 3), (-2, 6, 9))
    assert ranks["max_body_rate_deg_s"][1] == pytest.approx(math.degrees(0.05))
    assert campaign.worst_rank("min_gain_margin_dB") == "p1"
    assert {"max_gimbal_deg", "min_gain_margin_dB"} <= ascentloop.report(campaign).figures.keys()
