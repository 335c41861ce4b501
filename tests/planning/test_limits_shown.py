"""A limit that no report, table or command has heard of is shown in all of them."""

import csv
import dataclasses
import json
import re

import numpy as np
import pytest

import ascentloop
from interfaces import limits
from interfaces.constraints import PathConstraint


@pytest.fixture
def declared(monkeypatch):
    """A floor on the mass in the last burn, which the dart keeps: its least is the final mass."""

    def floor(mission):
        return PathConstraint(
            "burn-mass", "burn_mass_kg", "kg", lambda it: it.mass_kg, 500.0, frozenset([4]), is_floor=True
        )

    monkeypatch.setattr(limits, "DECLARED", (*limits.DECLARED, floor))


def first_row(file):
    return next(csv.DictReader(file.read_text().splitlines()))


def test_a_new_declaration_shows_in_a_campaign(declared, cli, dart_file, flown_here, tmp_path):
    out = cli(
        "campaign", dart_file, "--runs", 2, "--guidance", "open-loop", "--workers", 1, "--out", "here"
    ).out
    assert "Least burn mass (kg)" in out
    row = first_row(tmp_path / "here" / "runs.csv")
    final_kg = pytest.approx(float(row["propellant_left_kg"]) + 200 + 150)  # the dry stage and the payload
    assert float(row["min_burn_mass_kg"]) == final_kg
    result = ascentloop.read("here")
    assert result.percentiles["min_burn_mass_kg"]["p1"] == final_kg
    assert ascentloop.report(result).figures["limit_burn-mass"].data[-1]["x"] == [500, 500]


def test_a_new_declaration_shows_in_a_plan_and_in_a_sweep(declared, cli, dart_file, tmp_path):
    assert re.search(r"least burn mass +[\d.]+ kg, limit 500", cli("plan", dart_file, "--out", "plan").out)
    summary = json.loads((tmp_path / "plan" / "summary.json").read_text())
    assert (
        summary["min_burn_mass_kg"]
        == summary["limits"]["burn-mass"]["worst"]
        == pytest.approx(summary["final_mass_kg"])
    )
    sweep = ascentloop.sweep(dart_file, "target.apogee_km", [400], out="sweep")
    assert list(first_row(tmp_path / "sweep" / "sweep.csv"))[-1] == "min_burn_mass_kg"
    assert {"limit_burn-mass", "limit_burn-mass_profiles"} <= {*ascentloop.report(sweep).figures}


def test_a_users_limit_is_drawn_where_it_applies_under_its_own_name_as_text(dart):
    name = "<b>map</b>"
    mine = ascentloop.PathLimit(name, lambda it: it.mass_kg, at_most=1e3, phases=["pitch", "burn"], unit="kg")
    flight = ascentloop.fly_in_process(dart, ascentloop.plan(dart), guidance="open-loop", limits=[mine])
    report = ascentloop.report(flight)
    figure = report.figures[f"limit_{name}"]
    assert figure.data[-1]["x"] == pytest.approx([4, 10, None, 180, flight.trajectory.time_s[-1]], abs=0.01)
    # The row at 180 s that still has the fairing, 20 kg more, is the coast's.
    assert (
        max(y for x, y in zip(figure.data[0]["x"], figure.data[0]["y"], strict=True) if x > 20 and y) == 2550
    )
    assert (f"Peak {name} (kg)", "22927.1", "at most 1000", "NO") in report.tables[0].rows
    assert name not in report.html() and "&lt;b&gt;" in figure.layout["yaxis"]["title"]["text"]


def test_a_report_has_the_throttle_the_polygons_and_geodetic_altitudes(dart):
    plan = ascentloop.plan(dart)
    hole = {"latitude_deg": [1, 1, 2], "longitude_deg": [1, 2, 2]}
    area = {"latitude_deg": [0, 0, 5, 5], "longitude_deg": [0, 5, 5, 0], "holes": [hole]}
    data = dart.model_dump() | {"earth": {"shape": "wgs84"}, "drop_zones": {"booster": {"outside": [area]}}}
    at_the_pole = np.tile([0.0, 0.0, 6356752.314 + 100e3], (len(plan.trajectory.time_s), 1))
    levels = {"upper": 0.7 * (np.array(plan.trajectory.phase) == "burn")}
    path = dataclasses.replace(plan.trajectory, position_m=at_the_pole, throttle=levels)
    changed = dataclasses.replace(plan, mission=ascentloop.Scenario.model_validate(data), trajectory=path)
    figures = ascentloop.report(changed).figures
    assert set(figures["altitude"].data[0]["y"]) == {100} and set(figures["throttle"].data[0]["y"]) == {70}
    (zone,) = [trace for trace in figures["map"].data if trace["name"] == "booster must fall outside"]
    assert {(5, 5), (2, 1)} <= {*zip(zone["x"], zone["y"], strict=True)}


def test_another_body_has_no_coasts_and_no_land_to_warn_of(vega_flight_plan):
    mission = vega_flight_plan.mission
    venus = mission.earth.model_copy(update={"radius_m": 6051800.0, "mu_m3_s2": 3.24859e14})
    there = dataclasses.replace(vega_flight_plan, mission=mission.model_copy(update={"earth": venus}))
    for plan, is_ours in ((vega_flight_plan, True), (there, False)):
        report = ascentloop.report(plan)
        has_land = any(trace["name"] == "land" for trace in report.figures["map"].data)
        assert plan.mission.earth.is_the_earth == has_land == bool(report.warnings) == is_ours


def test_plan_and_sweep_hold_a_users_limit_and_store_it_without_its_code(dart, tmp_path):
    bound = 0.95 * ascentloop.plan(dart).max_dynamic_pressure_Pa
    gentle = [ascentloop.PathLimit("q", lambda it: it.density_kg_m3 * it.airspeed_m_s**2 / 2, at_most=bound)]
    ascentloop.plan(dart, limits=gentle, out=tmp_path / "plan")
    ascentloop.sweep(dart, "target.apogee_km", [400], limits=gentle, out=tmp_path / "sweep")
    assert ascentloop.read(tmp_path / "plan").limits["q"].worst == pytest.approx(bound, rel=5e-3)
    assert ascentloop.read(tmp_path / "sweep").column("max_q") == pytest.approx([bound], rel=5e-3)


def test_a_sweeps_campaigns_keep_a_users_limit_and_show_it_when_read_back(dart, tmp_path):
    heavy = ascentloop.PathLimit("mass", lambda it: it.mass_kg, at_least=500.0, unit="kg")
    options = {"runs": 1, "guidance": "open-loop", "workers": 1, "out": tmp_path}
    ascentloop.sweep(dart, "target.apogee_km", [400], limits=heavy, **options)
    result = ascentloop.read(tmp_path)
    campaign = result.points[0].campaign
    final_kg = campaign.figures["propellant_left_kg"][0] + 200 + 150  # the dry stage and the payload
    assert campaign.percentiles["min_mass"]["p1"] == pytest.approx(final_kg)
    assert ascentloop.report(campaign).figures["limit_mass"].data[-1]["x"] == [500, 500]
    assert ascentloop.report(result).figures["flown_min_mass"].data[-1]["y"] == [500]
