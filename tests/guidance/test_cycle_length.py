"""A cycle that has left every requirement met leaves the rest of the saving to the next."""

import math
from collections import Counter

import pytest

import ascentloop
from guidance.onboard import replanner


def test_a_short_cycle_spares_solves_and_costs_no_propellant(monkeypatch, vega_flight, vega_flight_plan):
    solves, propose, flights = Counter(), replanner.propose, []

    def counted(*arguments):
        solves[len(flights)] += 1
        return propose(*arguments)

    monkeypatch.setattr(replanner, "propose", counted)
    for settings in (replanner.REPLAN, replanner.REPLAN._replace(enough_m_s=-math.inf)):
        monkeypatch.setattr(replanner, "REPLAN", settings)
        flights.append(ascentloop.fly_in_process(vega_flight, vega_flight_plan, seed=2))
    early, thorough = flights
    assert early.succeeded and thorough.succeeded
    assert solves[0] < 0.7 * solves[1]
    assert early.propellant_left_kg == pytest.approx(thorough.propellant_left_kg, abs=0.1)
