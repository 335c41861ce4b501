"""Our own guidance against the shipped fault scenarios."""

from typing import get_args

import numpy as np
import pytest

import ascentloop
from ascentloop.flight.suites import unmet_expectations
from simulator.conditions import FaultKind

FAULTS = [name for name in ascentloop.shipped_scenarios() if name.startswith("faults/")]


def test_every_kind_of_fault_has_a_scenario():
    assert {fault.kind for name in FAULTS for fault in ascentloop.load(name).faults} == {*get_args(FaultKind)}


@pytest.mark.parametrize("name", FAULTS)
def test_a_fault_scenario_ends_as_it_expects(name, vega_flight_plan):
    scenario = ascentloop.load(name)
    flight = ascentloop.fly_in_process(scenario, vega_flight_plan.flight_plan, seed=1)
    assert {fault.kind for fault in scenario.faults} <= {event.kind for event in flight.events}
    assert list(unmet_expectations(flight)) == []


def test_the_convex_law_repeats_itself_exactly_over_sockets_in_process_and_in_replay(
    vega_flight_plan, tmp_path
):
    scenario = ascentloop.load("faults/bad-link", {"guidance": {"period_s": 10.0, "coast_period_s": 60.0}})
    apart = ascentloop.fly(scenario, seed=2, nominal=vega_flight_plan, out=tmp_path)
    together = ascentloop.fly_in_process(scenario, vega_flight_plan.flight_plan, seed=2)
    replay = ascentloop.replay(tmp_path)
    assert len(apart.solves) > 20
    assert np.array_equal(apart.trajectory.position_m, together.trajectory.position_m)
    assert (replay.difference, replay.matched) == (None, len(apart.cycles))
