"""The planner solves varied launchers, sites and targets, and the simulator flies each answer."""

from pathlib import Path

import numpy as np
import pytest

import ascentloop
from guidance.problem import Evaluation
from guidance.scp import subproblem
from guidance.scp.socp import HardRows, solve_socp

KEPT = sorted(Path(__file__).with_name("missions").glob("*.toml"))
VARIANTS = {
    "equatorial": {"target.inclination_deg": 0},
    "retrograde": {"target.inclination_deg": 140, "site.latitude_deg": -30},
    "from the pole": {"site.latitude_deg": 90},
    "node": {"target.raan_deg": 3},
    "argument of perigee": {"target.apogee_km": 3000, "target.argument_of_perigee_deg": 200},
    "splash-down point": {"splashdown.latitude_deg": -62, "splashdown.longitude_deg": -58},
    "two drop zones": {
        "drop_zones.second.latitude_deg": [13, 14],
        "drop_zones.fairing.latitude_deg": [10, 13.3],
    },
    "zone across the date line": {
        "site.longitude_deg": -177,
        "drop_zones.third.longitude_deg": [179.8, -179.5],
    },
    "dynamic pressure": {"limits.dynamic_pressure_Pa": 60000},
    "thrust against time": {
        "stages.third.time_s": [0, 2, 30, 100, 110],
        "stages.third.vacuum_thrust_kN": [100, 300, 310, 230, 120],
        "stages.third.mass_flow_kg_s": [100, 300, 310, 230, 120],
    },
}


def assert_flies(scenario, fly_open_loop):
    flight = fly_open_loop(scenario, ascentloop.plan(scenario))
    limits = {
        "heat-flux": scenario.limits.heat_flux_W_m2,
        "dynamic-pressure": scenario.limits.dynamic_pressure_Pa,
    }
    peaks = {"heat-flux": flight.max_heat_flux_W_m2, "dynamic-pressure": flight.max_dynamic_pressure_Pa}
    assert flight.errors.apsis_km < 0.5
    # An optimum rides its limits, so the simulator may find them slightly passed.
    assert [miss for miss in flight.misses if miss.requirement not in limits] == []
    assert all(peaks[name] < 1.01 * limit for name, limit in limits.items() if limit)


@pytest.mark.parametrize("name", VARIANTS)
def test_a_variant_converges_from_cold(name, vega_polar, fly_open_loop):
    assert_flies(vega_polar.with_values(VARIANTS[name]), fly_open_loop)


@pytest.mark.parametrize("path", KEPT, ids=lambda path: path.stem)
def test_a_random_launcher_converges_from_cold(path, fly_open_loop):
    assert_flies(ascentloop.load(path), fly_open_loop)


@pytest.mark.parametrize("name", ["delta3-gto", "vega-sso", "two-stage-liquid"])
def test_a_shipped_scenario_converges_from_cold(name, fly_open_loop):
    assert_flies(ascentloop.load(name), fly_open_loop)


def test_a_stage_left_in_orbit_has_no_impact_point(vega_polar):
    plan = ascentloop.plan(vega_polar.with_values({"target.apogee_km": 5000, "target.perigee_km": 300}))
    assert [name for name, fall in plan.falls.items() if fall.impact is None] == ["third"]
    assert {*plan.falls} == {"first", "second", "fairing", "third"}


@pytest.mark.parametrize("payload_kg", [1200, 800])
def test_spare_performance_does_not_move_the_splashdown_beyond_the_pole(payload_kg, vega_flight):
    plan = ascentloop.plan(vega_flight.with_values({"vehicle.payload_kg": payload_kg}))
    assert plan.converged
    assert plan.falls["third"].impact.longitude_deg == pytest.approx(vega_flight.site.longitude_deg, abs=10)


def test_a_tighter_tolerance_refines_the_mesh(vega_polar, vega_polar_plan):
    plan = ascentloop.plan(vega_polar.with_values({"planner.apsis_tolerance_km": 0.008}))
    assert plan.converged
    assert plan.apsis_error_km < 0.008 < vega_polar_plan.apsis_error_km
    assert plan.mesh_segments > vega_polar_plan.mesh_segments


def test_too_heavy_a_payload_is_told_the_most_it_can_carry(vega_flight):
    plan = ascentloop.plan(vega_flight.with_values({"vehicle.payload_kg": 1500}))
    assert plan.status == "unreachable"
    assert "the most it can carry on this mission is 140" in plan.message
    assert plan.payload_kg == pytest.approx(1400.97, abs=0.3)  # independent IPOPT solution


@pytest.mark.parametrize(
    ("values", "named"),
    [
        ({"target.perigee_km": 20000, "target.apogee_km": 20000}, "m/s short"),
        ({"limits.dynamic_pressure_Pa": 30000}, "dynamic pressure reached"),
        ({"splashdown.latitude_deg": 5}, "splash-down latitude of third"),
    ],
)
def test_an_impossible_mission_names_what_cannot_be_met(values, named, vega_polar):
    plan = ascentloop.plan(vega_polar.with_values(values))
    assert plan.status == "unreachable"
    assert named in plan.message


def test_a_failing_solver_is_reported_with_its_status(delta3, monkeypatch):
    def with_a_contradiction(cost, scale, soft, limits, *others):
        """Require the first variable's step to be both at most -1 and at least 1."""
        rows = np.outer([1.0, -1.0], np.eye(len(scale))[0])
        return solve_socp(cost, scale, soft, HardRows(rows, np.array([-1.0, -1.0])), *others)

    monkeypatch.setattr(subproblem, "solve_socp", with_a_contradiction)
    plan = ascentloop.plan(delta3)
    assert plan.status == "solver-failed"
    assert "Clarabel ended with" in plan.message


def test_steps_that_never_help_are_a_stall_and_not_convergence(delta3, monkeypatch):
    moved = Evaluation.moved
    monkeypatch.setattr(Evaluation, "moved", lambda self, step: moved(self, -step))
    plan = ascentloop.plan(delta3)
    assert plan.status == "stalled"
    assert "no step helps" in plan.message
