"""A cycle that has left every requirement met leaves the rest of the saving to the next."""

import math
from collections import Counter

import pytest

import ascentloop
from guidance.onboard import replanner
from guidance.scp.step import Scp


def test_a_short_cycle_spares_steps_and_costs_no_propellant(monkeypatch, vega_flight, vega_flight_plan):
    step, steps_by_problem = Scp.step, Counter()

    def counted(scp, iterate, *arguments):
        steps_by_problem[iterate.problem] += 1
        return step(scp, iterate, *arguments)

    def fly():
        """Return the flight, and the number of steps that followed a re-plan's first."""
        steps_by_problem.clear()
        flight = ascentloop.fly_in_process(vega_flight, vega_flight_plan, seed=2)
        return flight, steps_by_problem.total() - len(steps_by_problem)

    monkeypatch.setattr(Scp, "step", counted)
    early, early_steps = fly()
    monkeypatch.setattr(replanner, "ENOUGH_M_S", -math.inf)
    thorough, thorough_steps = fly()
    assert early.succeeded and thorough.succeeded
    assert early_steps < 0.7 * thorough_steps
    assert early.propellant_left_kg == pytest.approx(thorough.propellant_left_kg, abs=0.1)
