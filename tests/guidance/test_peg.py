"""PEG flies stagings with no coast, and keeps every kind of limit that its nominal plan only just keeps."""

from pathlib import Path

import pytest

import ascentloop
from interfaces.limits import PathLimit

# A weak upper stage, bound for a high apogee, sinks for a while before it climbs away.
DIPPING = {
    "target.apogee_km": 20000.0,
    "vehicle.payload_kg": 5000.0,
    "stages.centaur.vacuum_thrust_kN": 100.0,
    "stages.centaur.burn_time_s": 815.0,
}


def planned(name, values, limits=()):
    path = Path(__file__).parent / "peg" / f"{name}.toml"
    scenario = ascentloop.load(path, values | {"guidance.period_s": 2.0})
    return scenario, ascentloop.plan(scenario, limits=limits)


@pytest.mark.parametrize(
    ("values", "seed"),
    [
        ({}, 1),
        ({"truth.stages.core.burn_rate": 1.03}, None),  # The core is empty before the upper stage lights.
        ({"stages.core.can_cut_off": True, "stages.core.min_throttle": 0.6}, 2),
    ],
)
def test_a_hot_staging_reaches_its_orbit(values, seed):
    flight = ascentloop.fly_in_process(*planned("hot-staging", values), seed=seed, guidance="peg")
    assert flight.succeeded, flight.cause
    assert flight.errors.apsis_km < 0.5


@pytest.mark.parametrize(
    ("name", "values", "limit", "seeds"),
    [
        ("throttled-core", {}, "acceleration", (None, 1)),
        ("throttled-core", {"limits.dynamic_pressure_Pa": 45000.0}, "dynamic-pressure", (1,)),
        ("hot-staging", {"limits.q_alpha_Pa_deg": 15000.0}, "q-alpha", (3, 5)),
        ("throttled-core", DIPPING | {"limits.min_altitude_km": 176.0}, "altitude", (3,)),
    ],
)
def test_a_limit_that_binds_the_plan_is_kept(name, values, limit, seeds):
    scenario, plan = planned(name, values)
    assert plan.limits[limit].worst == pytest.approx(plan.limits[limit].bound, rel=0.01)
    for seed in seeds:
        flight = ascentloop.fly_in_process(scenario, plan, seed=seed, guidance="peg")
        assert flight.succeeded, flight.cause


def test_a_users_limit_is_kept():
    limits = [PathLimit("pressure", lambda path: path.density_kg_m3 * path.airspeed_m_s**2 / 2, at_most=45e3)]
    scenario, plan = planned("throttled-core", {}, limits)
    flight = ascentloop.fly_in_process(scenario, plan, seed=1, guidance="peg", limits=limits)
    assert flight.succeeded, flight.cause
