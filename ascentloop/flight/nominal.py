"""The nominal plan that a flight starts from."""

import os
from collections.abc import Sequence
from typing import TypeAlias

from threadpoolctl import threadpool_limits

from ascentloop.errors import InputError
from ascentloop.output.files import SUMMARY_FORMAT
from ascentloop.planning import read_plan
from ascentloop.scenario import Scenario, check_states
from guidance.plan import Plan
from interfaces.limits import PathLimit
from interfaces.messages import FlightPlan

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
