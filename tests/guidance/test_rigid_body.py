"""Guidance on a vehicle with a normal force, and on a rigid body that its gimbals hold."""

from pathlib import Path

import numpy as np
import pytest

import ascentloop
from guidance.dynamics.aerodynamics import DRAG_AREA, MACH, NORMAL_AREA, area_tables
from guidance.dynamics.gimbal import balance_of
from guidance.laws.convex import Convex
from guidance.navigation.estimator import Estimator
from guidance.navigation.measurement_update import GATE
from guidance.onboard.remaining import RemainingAscent

LIQUID = Path(__file__).with_name("rigid-liquid.toml")
UNHURRIED = {"guidance.coast_period_s": 60.0}


def test_each_phase_has_the_aerodynamics_that_the_drops_before_it_leave():
    tables = area_tables(ascentloop.load(LIQUID).mission)
    at_mach_3 = np.array([[np.interp(3.0, table[MACH], row) for row in table] for table in tables])
    assert at_mach_3[:, DRAG_AREA] / 3.5 == pytest.approx([0.36] * 3 + [0.5] * 5)
    assert at_mach_3[:, NORMAL_AREA] / 3.5 == pytest.approx(3.5 - 1.1 * 1.8 / 3.8)


def test_a_gimbal_in_trim_adds_the_side_force_that_balances_the_airs_moment():
    """The upper stage, half full, weighs 5,050 kg at 22.5 m, and the payload 900 kg at 26 m."""
    mission, phase = ascentloop.load(LIQUID).mission, 5
    centre_m = (5050 * 22.5 + 900 * 26) / 5950
    inertia_kg_m2 = 5050 * (3 * 1.05**2 + 5**2) / 12 + 900 * (3 * 0.75**2 + 2**2) / 12
    inertia_kg_m2 += 5050 * 900 / 5950 * 3.5**2
    plain, trimmed = (area_tables(mission, trimmed)[phase, NORMAL_AREA] for trimmed in (False, True))
    assert (trimmed - plain) * (centre_m - 20) == pytest.approx(plain * (26 - centre_m))
    assert balance_of(mission, phase).swing_m == pytest.approx(inertia_kg_m2 / 5950 / (centre_m - 20))
    assert balance_of(mission, phase + 1) is None


def test_turbulence_widens_the_margin_on_q_alpha_even_if_the_autopilot_senses_the_wind():
    scenario = ascentloop.load(LIQUID, {"limits.q_alpha_Pa_deg": 2e5})
    plan = ascentloop.plan(scenario)
    remaining = RemainingAscent(scenario.mission, plan.flight_plan)
    remaining.margins.measure(remaining.planned, Estimator(scenario.mission).on_pad().sigmas)
    bounds = next(limit.bounds for limit in remaining.margins.limits if limit.declared.name == "q-alpha")
    pressure_Pa, flux_W_m2 = plan.trajectory.dynamic_pressure_Pa[1:], plan.trajectory.heat_flux_W_m2[1:]
    one_sigma = np.max(pressure_Pa * np.degrees(2.0 * pressure_Pa / flux_W_m2))  # V is the flux over q.
    assert 2e5 - bounds[2] == pytest.approx(3.5 * one_sigma, rel=0.1)


@pytest.fixture(scope="module")
def vega():
    """Fly vega-6dof under a limit of 2°, which commands made for a point mass break at the pitch-over."""
    scenario, laws, nis = (
        ascentloop.load("vega-6dof", UNHURRIED | {"limits.angle_of_attack_deg": 2.0}),
        [],
        [],
    )

    class Watched(Convex):
        def command(self, state):
            command = super().command(state)
            laws[:] = [self]
            nis.append(self.estimator.normalised_innovations.sum())
            return command

    flight = ascentloop.fly_in_process(scenario, ascentloop.plan(scenario), seed=2, guidance=Watched)
    return flight, laws[0], np.array(nis)


def test_a_rigid_vega_keeps_a_tight_angle_of_attack_with_all_its_margins(vega):
    flight, law, _ = vega
    assert flight.succeeded, flight.cause
    assert flight.max_angle_of_attack_deg < 1.5
    assert law.replanner.solution.reference.knot_layout.kick is not None, "it fell back on the nominal knots"


def test_the_filter_takes_no_gimbals_push_for_an_outlier(vega):
    assert np.count_nonzero(vega[2] > GATE) <= 1


def test_the_gimbals_are_seldom_at_their_rate_limit_and_the_fairings_drop_starts_no_swing(vega):
    path = vega[0].trajectory
    at_limit = path.attitude.control["gimbal_rate_deg_s"][1:] > 9.9
    assert np.diff(path.time_s) @ at_limit < 2.0
    near_drop = abs(path.time_s - path.time_s[path.phase.index("third-burn")]) < 2.0
    assert np.degrees(np.linalg.norm(path.attitude.body_rates_rad_s[near_drop], axis=1)).max() < 1.5


def test_the_pitch_over_ends_on_the_true_airflow_in_a_wind_that_was_not_forecast():
    """As the pitch-over ends, this wind turns the airflow by about 2.3°."""
    wind = {"altitude_km": [0.0, 0.5, 0.9, 2.0], "east": [0.0, 0.0, -2.5, 0.0], "north": [0.0, 0.0, 2.0, 0.0]}
    scenario = ascentloop.load(LIQUID, UNHURRIED | {"truth.wind_m_s": wind})
    flight = ascentloop.fly_in_process(scenario, ascentloop.plan(scenario), seed=5)
    assert flight.succeeded, flight.cause


def test_the_papers_method_finds_the_fast_methods_optimum_with_a_normal_force():
    """Delta III steers freely through the air, where this normal force is worth about 6 kg."""
    scenario = ascentloop.load("delta3-gto", {"vehicle.normal_force_per_rad": 2.5})
    fast, paper = ascentloop.plan(scenario), ascentloop.plan(scenario, method="paper")
    assert fast.converged and paper.converged
    assert paper.propellant_left_kg == pytest.approx(fast.propellant_left_kg, abs=0.1)
