"""Where stages fall in flight: polygons, margins by probability, and the turn that shrinks a footprint."""

import json

import numpy as np
import pytest

import ascentloop

UNHURRIED = {"guidance": {"period_s": 2.0, "coast_period_s": 60.0}}


def box(tmp_path, south, north, west, east):
    ring = [[west, south], [east, south], [east, north], [west, north], [west, south]]
    (file := tmp_path / "zone.geojson").write_text(json.dumps({"type": "Polygon", "coordinates": [ring]}))
    return str(file)


def test_a_polygon_costs_what_the_same_latitude_costs(vega_polar, tmp_path):
    """The free fall is at 65.8°, and the independent optimum for 57° carries 1395.28 kg."""
    plan = ascentloop.plan(
        vega_polar.with_values({"drop_zones.third.inside": box(tmp_path, 40, 57, -70, -45)})
    )
    assert plan.converged, plan.message
    assert plan.falls["third"].impact.latitude_deg == pytest.approx(57, abs=0.05)
    assert plan.payload_kg == pytest.approx(1395.28, abs=0.3)


def test_a_fall_leaves_a_forbidden_polygon_by_the_cheap_way(vega_polar, tmp_path):
    """Its nearest edge is to the side, but the impact moves far more easily along the track."""
    zone = box(tmp_path, 57, 68, -70, -56.5)
    plan = ascentloop.plan(vega_polar.with_values({"drop_zones.third.outside": zone}))
    assert plan.converged, plan.message
    assert plan.payload_kg == pytest.approx(1401.13, abs=0.15)  # independent optimum for 68°


def test_a_zone_is_aimed_inside_by_as_much_as_the_fall_is_uncertain(vega_flight, tmp_path):
    values = {"splashdown.latitude_deg": None, "drop_zones.third.inside": box(tmp_path, 40, 57, -70, -45)}
    scenario = vega_flight.with_values(values | UNHURRIED)
    plan, insets_deg = ascentloop.plan(scenario), []
    for fall_drag in (0.0, 0.2):
        flight = ascentloop.fly_in_process(scenario.with_values({"dispersions.fall_drag": fall_drag}), plan)
        assert flight.succeeded, flight.cause
        insets_deg.append(57 - flight.splashdown.latitude_deg)
    # 20% of drag moves this fall by some tens of kilometres, and the margin is 3.5 of those.
    assert 0 < insets_deg[0] < 0.3 and 0.7 < insets_deg[1] < 3


@pytest.fixture(scope="module")
def harsh():
    scenario = ascentloop.load("vega-harsh", {"guidance.coast_period_s": 60.0})
    return scenario, ascentloop.plan(scenario)


def last_pitch_and_fastest_turn(flight):
    path = flight.trajectory
    rows = np.flatnonzero(np.array(path.phase) == "third-burn")
    up = path.position_m[rows[-1]] / np.linalg.norm(path.position_m[rows[-1]])
    turns_deg = np.degrees(np.linalg.norm(np.diff(path.direction[rows], axis=0), axis=1))
    return np.degrees(np.arcsin(path.direction[rows[-1]] @ up)), (
        turns_deg / np.diff(path.time_s[rows])
    ).max()


def test_a_final_turn_lands_a_stage_whose_burn_out_is_unknown(harsh):
    """The stage weighs the same but holds more propellant. With no turn it would miss by about 150 km."""
    scenario, plan = harsh
    truth = {"truth.stages.third.propellant_mass": 1.0012, "truth.stages.third.dry_mass": 0.991}
    flight = ascentloop.fly_in_process(scenario.with_values(truth), plan)
    pitch_deg, fastest_deg_s = last_pitch_and_fastest_turn(flight)
    assert flight.succeeded, flight.cause
    assert -80 < pitch_deg < -25
    assert fastest_deg_s < 4.95  # so the autopilot was never left behind


def test_no_turn_is_bought_for_a_tolerance_that_does_not_need_it(harsh):
    scenario, plan = harsh
    flight = ascentloop.fly_in_process(scenario.with_values({"success.splashdown_km": 500} | UNHURRIED), plan)
    assert last_pitch_and_fastest_turn(flight)[0] > -15
    assert flight.propellant_left_kg > plan.propellant_left_kg - 10


def test_the_turn_never_spends_the_orbits_reserve_and_the_risk_is_told(harsh):
    scenario = harsh[0].with_values({"vehicle.payload_kg": 1375, "success.splashdown_km": 30} | UNHURRIED)
    flight = ascentloop.fly_in_process(scenario, ascentloop.plan(scenario))
    assert flight.errors.apsis_km < 1
    assert flight.propellant_left_kg > 1
    assert any("footprint is too large" in notice for notice in flight.notices)


def test_a_miss_that_guidance_predicts_is_told_before_the_release(vega_flight, vega_flight_plan):
    """With a third of its thrust the stage cannot be thrown as far as it is meant to go."""
    flight = ascentloop.fly_in_process(
        vega_flight.with_values({"truth.stages.third.isp": 0.3} | UNHURRIED), vega_flight_plan
    )
    assert "splashdown" in {miss.requirement for miss in flight.misses}
    told_s = [time_s for text, time_s in flight.notices.items() if "splash-down" in text]
    assert told_s and min(told_s) < 330


def test_a_cut_off_is_early_by_half_its_tail_off(vega_flight, vega_flight_plan):
    """Two seconds of tail-off add 1.1 m/s, which would lift the apogee by 4 km."""
    flight = ascentloop.fly_in_process(
        vega_flight.with_values({"stages.fourth.tail_off_s": 2.0} | UNHURRIED), vega_flight_plan
    )
    assert flight.errors.apsis_km < 0.2
