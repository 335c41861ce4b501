"""The nominal plan that a flight starts from."""

from threadpoolctl import threadpool_limits

from ascentloop.output.files import SUMMARY_FORMAT
from ascentloop.scenario import Scenario
from guidance.plan import Plan


class PlanFailed(RuntimeError):
    """There is no nominal plan, so there is nothing to fly."""

    def __init__(self, plan: Plan) -> None:
        super().__init__(f"{plan.mission.name}: no nominal plan to fly ({plan.status}): {plan.message}")
        self.plan = plan

    def summary(self) -> dict[str, object]:
        return {"format": SUMMARY_FORMAT, "status": self.plan.status.value, "cause": str(self)}


def nominal_plan(scenario: Scenario) -> Plan:
    """Flights and campaigns all plan here, so that a seed gives them the same flight."""
    from guidance.planner import plan_ascent  # compiled kernels, which a stored plan does without

    with threadpool_limits(1):
        plan = plan_ascent(scenario.mission)
    if not plan.converged:
        raise PlanFailed(plan)
    return plan
