"""Preparing a flight: its nominal plan, the simulator's setup, and the welcome that guidance gets."""

import os
from collections.abc import Sequence
from typing import TypeAlias

from threadpoolctl import threadpool_limits

from ascentloop.errors import InputError
from ascentloop.output.files import SUMMARY_FORMAT
from ascentloop.parts import NO_PARTS, Parts
from ascentloop.planning import read_plan
from ascentloop.scenario import Scenario, check_states
from guidance.client.loading import law_name
from guidance.laws import LawFactory
from guidance.plan import Plan
from interfaces.limits import PathLimit, constraints_of
from interfaces.messages import FlightPlan
from interfaces.mission import Mission
from interfaces.range_safety import refuse_range_keys
from interfaces.wire import Welcome, decode, encode
from simulator.clock import Pace
from simulator.simulation import Setup
from simulator.truth import draw_truth

PlanLike: TypeAlias = Plan | FlightPlan | str | os.PathLike[str]


class PlanFailed(RuntimeError):
    """There is no nominal plan, so there is nothing to fly."""

    def __init__(self, plan: Plan) -> None:
        super().__init__(f"{plan.mission.name}: no nominal plan to fly ({plan.status}): {plan.message}")
        self.plan = plan

    def __reduce__(self) -> tuple[object, ...]:
        return type(self), (self.plan,), vars(self)

    def summary(self) -> dict[str, object]:
        return {"format": SUMMARY_FORMAT, "status": self.plan.status.value, "cause": str(self)}


def nominal_plan(scenario: Scenario, limits: Sequence[PathLimit] = ()) -> Plan:
    """Plan a scenario, or raise `PlanFailed`. Flights and campaigns all plan here, so their plans agree."""
    check_states(scenario)
    from guidance.planner import plan_ascent  # A stored plan can be flown without its kernels.

    with threadpool_limits(1):
        plan = plan_ascent(scenario.mission, limits=limits)
    if not plan.converged:
        raise PlanFailed(plan)
    check_states(scenario, plan.flight_plan)  # The free phases now have their lengths.
    return plan


def given_plan(scenario: Scenario, plan: PlanLike) -> tuple[Plan | None, FlightPlan]:
    """Return the `Plan`, if that is what was given, and the `FlightPlan` to fly."""
    if isinstance(plan, Plan):
        if not plan.converged:
            raise PlanFailed(plan)
        return plan, plan.flight_plan
    if isinstance(plan, str | os.PathLike):
        return None, read_plan(plan, scenario.mission)
    if not isinstance(plan, FlightPlan):
        raise InputError(f"the plan must be a Plan, a FlightPlan or a plan.json, not {type(plan).__name__}")
    return None, plan


def set_up(
    scenario: Scenario,
    nominal: FlightPlan,
    seed: int | None,
    pace: Pace | None = None,
    parts: Parts = NO_PARTS,
) -> Setup:
    """Draw the truth from `seed`, and collect everything that the simulator needs."""
    check_states(scenario, nominal)
    mission = scenario.mission
    if mission.vehicle.payload_kg is None:
        vehicle = mission.vehicle.model_copy(update={"payload_kg": nominal.payload_kg})
        mission = mission.model_copy(update={"vehicle": vehicle})
    return Setup(
        mission,
        nominal,
        constraints=constraints_of(mission, parts.load_limits()),
        truth=draw_truth(mission, scenario.truth, seed),
        link=scenario.link,
        faults=scenario.faults,
        seed=seed,
        pace=pace,
        settings=scenario.simulator,
        plant=parts.load_plant(),
        environment=parts.load_environment(),
    )


def welcome_to(setup: Setup) -> Welcome:
    """Return the welcome, which is all that guidance is told before the flight."""
    return Welcome(mission=setup.mission, nominal=setup.nominal, lockstep=setup.pace is None)


def welcome_as_received(setup: Setup) -> Welcome:
    """Return a copy of the welcome for a law in this process, so that the law cannot reach the truth."""
    welcome = decode(encode(welcome_to(setup)))
    assert isinstance(welcome, Welcome)
    return welcome


def check_law_suits(law: str | LawFactory, mission: Mission) -> None:
    """Refuse a mission that a built-in law cannot fly: that is bad input, and not a failed flight."""
    if law_name(law) == "paper":
        from guidance.paper import refuse_unsupported

        refuse_unsupported(mission)
    elif law_name(law) == "peg":
        refuse_range_keys(mission, "PEG")
