"""Plans agree with published optima, and with an independent CasADi and IPOPT solution."""

import numpy as np
import pytest

import ascentloop


def test_vega_polar_reaches_the_independent_optimum(vega_polar_plan):
    plan, durations_s = vega_polar_plan, vega_polar_plan.flight_plan.durations_s
    assert plan.payload_kg == pytest.approx(1401.2, abs=0.3)
    assert plan.falls["third"].impact.latitude_deg == pytest.approx(65.8, abs=0.3)
    assert durations_s["transfer-burn"] == pytest.approx(359.66, abs=0.3)
    assert durations_s["transfer-coast"] == pytest.approx(2586.3, abs=10)
    assert plan.relaxation_error < 1e-4


def test_vega_polar_passes_the_independent_altitudes(vega_polar_plan):
    path = vega_polar_plan.trajectory
    altitudes_km = np.linalg.norm(path.position_m, axis=1) / 1e3 - 6378.137
    starts = [path.phase.index(name) for name in ("third-burn", "third-coast")]
    assert altitudes_km[starts] == pytest.approx([119.1, 139.2], abs=0.3)


def test_vega_polar_integrated_forward_keeps_its_orbit_and_its_flux(
    vega_polar, vega_polar_plan, fly_open_loop
):
    flight = fly_open_loop(vega_polar, vega_polar_plan)
    assert flight.errors.apsis_km < 0.5
    assert flight.max_heat_flux_W_m2 == pytest.approx(900, rel=0.01)
    assert flight.splashdown.latitude_deg == pytest.approx(65.8, abs=0.3)


def test_the_heat_flux_limit_costs_39_kilograms():
    plan = ascentloop.plan(ascentloop.load("vega-polar", {"limits.heat_flux_W_m2": None}))
    assert plan.payload_kg == pytest.approx(1440.06, abs=0.3)


def test_vega_flight_leaves_the_independent_reserve(vega_flight, vega_flight_plan):
    with_margin = ascentloop.plan(vega_flight.with_values({"limits.heat_flux_W_m2": 900 / 1.35}))
    assert vega_flight_plan.propellant_left_kg == pytest.approx(55.4, abs=0.2)
    assert with_margin.propellant_left_kg == pytest.approx(49.9, abs=0.2)


def test_delta_iii_reaches_the_published_optimum(delta3):
    plan = ascentloop.plan(delta3)
    assert plan.converged
    assert plan.final_mass_kg == pytest.approx(7529.712, abs=0.05)
    assert plan.final_time_s == pytest.approx(924.139, abs=0.01)


def test_the_papers_method_reaches_the_same_payload(vega_polar):
    plan = ascentloop.plan(vega_polar, method="paper")
    assert plan.converged
    assert plan.payload_kg == pytest.approx(1401.2, abs=0.6)
    assert plan.relaxation_error < 1e-3


def test_the_papers_return_phase_moves_the_splashdown(vega_polar, vega_polar_plan):
    moved = vega_polar.with_values({"splashdown.latitude_deg": 60})
    plan = ascentloop.plan(moved, method="paper", start=vega_polar_plan)
    assert plan.converged
    assert plan.payload_kg == pytest.approx(1400.53, abs=0.6)
    assert plan.falls["third"].impact.latitude_deg == pytest.approx(60, abs=0.3)


def test_a_solver_without_cones_is_a_solver_failure(vega_polar):
    assert ascentloop.plan(vega_polar, method="paper", solver="osqp").status == "solver-failed"
