"""Preparing a flight: the simulator's setup, and the welcome that guidance gets."""

from collections.abc import Iterable

from ascentloop.scenario import Scenario, check_states
from interfaces.limits import PathLimit, constraints_of
from interfaces.messages import FlightPlan
from interfaces.wire import Welcome, decode, encode
from simulator.clock import Pace
from simulator.simulation import Setup
from simulator.truth import draw_truth


def set_up(
    scenario: Scenario,
    nominal: FlightPlan,
    seed: int | None,
    pace: Pace | None = None,
    limits: Iterable[PathLimit] = (),
) -> Setup:
    """Draw the truth from `seed`, and collect everything that the simulator needs."""
    check_states(scenario, nominal)
    mission = scenario.mission
    if mission.vehicle.payload_kg is None:
        vehicle = mission.vehicle.model_copy(update={"payload_kg": nominal.payload_kg})
        mission = mission.model_copy(update={"vehicle": vehicle})
    constraints = constraints_of(mission, limits)
    truth = draw_truth(mission, scenario.truth, seed)
    return Setup(mission, nominal, constraints, truth, scenario.link, scenario.faults, seed, pace)


def welcome_to(setup: Setup) -> Welcome:
    """Return the welcome, which is all that guidance is told before the flight."""
    return Welcome(mission=setup.mission, nominal=setup.nominal, lockstep=setup.pace is None)


def welcome_as_received(setup: Setup) -> Welcome:
    """Return a copy of the welcome for a law in this process, so that the law cannot reach the truth."""
    welcome = decode(encode(welcome_to(setup)))
    assert isinstance(welcome, Welcome)
    return welcome
