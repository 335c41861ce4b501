"""A cycle that has left every requirement met leaves the rest of the saving to the next."""

import math

import pytest

import ascentloop
from guidance.onboard import replanner


def test_a_short_cycle_spares_solves_and_costs_no_propellant(monkeypatch, vega_flight, vega_flight_plan):
    laws = []

    def law(mission, nominal):
        laws.append(ascentloop.laws.Convex(mission, nominal))
        return laws[-1]

    early = ascentloop.fly_in_process(vega_flight, vega_flight_plan, seed=2, guidance=law)
    monkeypatch.setattr(replanner, "ENOUGH_M_S", -math.inf)
    thorough = ascentloop.fly_in_process(vega_flight, vega_flight_plan, seed=2, guidance=law)
    assert early.succeeded and thorough.succeeded
    assert laws[0].replanner.scp.solves < 0.7 * laws[1].replanner.scp.solves
    assert early.propellant_left_kg == pytest.approx(thorough.propellant_left_kg, abs=0.1)
