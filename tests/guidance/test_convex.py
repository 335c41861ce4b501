"""The convex law in closed loop, judged on the simulator's truth."""

from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

import ascentloop
from guidance.onboard.margins import next_margin_scale

SIGMAS = {"first": (0.01, 0.002), "second": (0.01, 0.002), "third": (0.01, 0.002), "fourth": (0.01, 0.003)}
TWO_SIGMA_SIGNS = {"all weak": "--------", "all strong": "++++++++", "mixed": "+--+-++-"}
UNHURRIED = {"guidance": {"period_s": 3.0, "coast_period_s": 60.0}}


def two_sigma(name):
    signs = iter(TWO_SIGMA_SIGNS[name])
    return {
        f"truth.stages.{stage}.{key}": 1 + float(f"{next(signs)}2") * sigma
        for stage, sigmas in SIGMAS.items()
        for key, sigma in zip(("burn_rate", "isp"), sigmas, strict=True)
    }


def assert_steers_calmly(flight):
    """Check the rate of turn after the pitch-over, across the ends of phases too."""
    path = flight.trajectory
    burning = path.direction.any(axis=1)
    pairs = burning[1:] & burning[:-1] & (path.time_s[1:] > 15)
    turns_deg = np.degrees(np.linalg.norm(np.diff(path.direction, axis=0), axis=1))
    assert (turns_deg - 2.5 * np.diff(path.time_s))[pairs].max() < 0.2


@pytest.mark.parametrize("name", TWO_SIGMA_SIGNS)
def test_every_motor_two_sigma_off_is_found_and_flown_to_the_target(name, fly_vega):
    errors = two_sigma(name)
    flight = fly_vega(errors)
    assert flight.succeeded, flight.cause
    assert flight.errors.apsis_km < 1
    assert abs(flight.errors.inclination_deg) < 0.02
    assert abs(flight.errors.splashdown_km) < 50
    assert flight.max_heat_flux_W_m2 < 900
    assert_steers_calmly(flight)
    estimates = flight.cycles[-1].report.estimates
    assert {key: estimates[key.removeprefix("truth.")] for key in errors} == pytest.approx(errors, abs=5e-4)


@pytest.mark.parametrize("name", TWO_SIGMA_SIGNS)
def test_the_same_vehicles_miss_in_open_loop(name, fly_vega):
    flight = fly_vega(two_sigma(name) | UNHURRIED, "open-loop")
    assert not flight.succeeded
    assert flight.errors.apsis_km > 5


@pytest.mark.parametrize("burn_rate", [0.97, 1.03])
def test_a_first_stage_three_sigma_off_costs_little_against_foresight(burn_rate, fly_vega, vega_flight):
    flight = fly_vega({"truth.stages.first.burn_rate": burn_rate})
    phases = [phase.model_dump(mode="json", exclude_none=True) for phase in vega_flight.phases]
    phases[2]["duration_s"] += 102 / burn_rate - 102
    true_vehicle = {
        "stages.first.burn_time_s": 102 / burn_rate,
        "stages.first.vacuum_thrust_kN": [2827.37 * burn_rate, 1884.91 * burn_rate],
        "phases": phases,
    }
    foresight = ascentloop.plan(vega_flight.with_values(true_vehicle))
    assert flight.succeeded, flight.cause
    assert flight.propellant_left_kg == pytest.approx(foresight.propellant_left_kg, abs=8)
    assert_steers_calmly(flight)


def test_the_heat_flux_margin_covers_upper_air_three_sigma_too_dense(fly_vega):
    assert fly_vega({"truth.upper_density": 1.3} | UNHURRIED).max_heat_flux_W_m2 < 900


def test_out_of_reach_it_keeps_the_splashdown_gives_up_the_orbit_and_says_so(fly_vega):
    flight = fly_vega({"truth.stages.second.isp": 0.92} | UNHURRIED)
    assert "apsis" in {miss.requirement for miss in flight.misses}
    assert abs(flight.errors.splashdown_km) < 50
    assert flight.max_heat_flux_W_m2 < 900
    assert any("orbit is out of reach" in notice for notice in flight.notices)


@pytest.mark.parametrize("name", [name for name in ascentloop.shipped_scenarios() if "/" not in name])
def test_it_flies_every_shipped_scenario(name):
    scenario = ascentloop.load(name, {"guidance": {"period_s": 2.0, "coast_period_s": 60.0}})
    flight = ascentloop.fly_in_process(scenario, ascentloop.plan(scenario).flight_plan, seed=1)
    assert flight.succeeded, flight.cause


@pytest.mark.parametrize(("name", "seed"), [("sensitive-turn.toml", 45), ("slow-lift-off.toml", 230)])
def test_it_flies_a_launcher_whose_gravity_turn_magnifies_every_error(name, seed):
    scenario = ascentloop.load(Path(__file__).with_name(name), {"guidance.coast_period_s": 60.0})
    flight = ascentloop.fly_in_process(scenario, ascentloop.plan(scenario).flight_plan, seed=seed)
    assert flight.succeeded, flight.cause


@pytest.mark.parametrize("burn_rate", [1.015, 1.02, 1.022])
def test_it_spends_propellant_to_keep_a_tight_dynamic_pressure_limit(burn_rate):
    values = {"limits.dynamic_pressure_Pa": 34000, "truth.stages.booster.burn_rate": burn_rate} | UNHURRIED
    scenario = ascentloop.load("two-stage-liquid", values)
    flight = ascentloop.fly_in_process(scenario, ascentloop.plan(scenario).flight_plan)
    assert flight.succeeded, flight.cause
    assert flight.max_dynamic_pressure_Pa < 34000


@pytest.mark.parametrize("burn_rate", [1.0, 1.01])
def test_no_plan_counts_on_more_angle_of_attack_than_it_may_command(burn_rate):
    """Under this limit the turn is worth lofting, so every step presses on the 2° allowed."""
    values = {"limits.dynamic_pressure_Pa": 34000, "truth.stages.booster.burn_rate": burn_rate} | UNHURRIED
    scenario, tangents = ascentloop.load("two-stage-liquid", values | {"guidance.convex.attack_cost": 0}), []

    class Watched(ascentloop.laws.Convex):
        def command(self, state):
            command = super().command(state)
            reference = self.replanner.solution.reference
            tangents.extend(np.linalg.norm(reference.knots[reference.knot_layout.attack_knots], axis=1))
            return command

    flight = ascentloop.fly_in_process(scenario, ascentloop.plan(scenario).flight_plan, guidance=Watched)
    assert flight.succeeded, flight.cause
    assert 1.9 < np.degrees(np.arctan(max(tangents))) <= 2.0


def test_a_flight_owes_nothing_to_those_that_this_process_flew_before(vega_flight, vega_flight_plan):
    """The first flight reduces its margins. `fly` gives the expected flight, from a fresh process."""
    scenario, nominal = vega_flight.with_values(UNHURRIED), vega_flight_plan.flight_plan
    short = ascentloop.fly_in_process(scenario.with_values({"truth.stages.second.isp": 0.92}), nominal)
    assert any("margins" in notice for notice in short.notices)
    after = ascentloop.fly_in_process(scenario, nominal, seed=3)
    fresh = ascentloop.fly(scenario, nominal=nominal, seed=3)
    assert np.array_equal(after.trajectory.velocity_m_s, fresh.trajectory.velocity_m_s)


@pytest.mark.parametrize(
    ("left_kg", "phase", "wanted"),
    [(-1.0, 1, 0.4), (-1.0, 2, 0.4), (0.5, 2, 0.5), (50.0, 1, 0.5), (50.0, 2, 0.6)],
)
def test_margins_shrink_when_short_and_grow_when_ample_but_not_in_the_pitch_over(left_kg, phase, wanted):
    solution = SimpleNamespace(
        propellant_left_kg=left_kg,
        evaluation=SimpleNamespace(final_mass_kg=2000.0),
        estimate=SimpleNamespace(phase=phase),
        reference=SimpleNamespace(knot_layout=SimpleNamespace(kick=1)),
    )
    assert next_margin_scale(solution, 0.5, 0.0) == pytest.approx(wanted)
