"""The public face of the nominal ascent with margins, which PEG follows."""

from collections.abc import Iterable
from dataclasses import replace

from guidance.laws import peg_reference
from guidance.navigation.estimator import Estimator
from guidance.onboard.remaining import UnusablePlan
from guidance.plan import Plan, PlanStatus
from guidance.planner.verification import judge
from guidance.transcription.trajectory import PropagationFailed
from interfaces.limits import PathLimit, constraints_of
from interfaces.messages import FlightPlan
from interfaces.mission import Mission


def plan_with_margins(mission: Mission, nominal: FlightPlan, limits: Iterable[PathLimit] = ()) -> Plan:
    """Plan the nominal ascent again, with a margin inside each path limit for the scenario's dispersions.

    The margins are the convex law's, or as much of them as three quarters of the propellant left can buy.
    The result's `limits` show how near each limit it comes, and its `flight_plan` replaces `nominal`.
    """
    if mission.vehicle.payload_kg is None:
        vehicle = mission.vehicle.model_copy(update={"payload_kg": nominal.payload_kg})
        mission = mission.model_copy(update={"vehicle": vehicle})
    constraints, sigmas = constraints_of(mission, limits), Estimator(mission).on_pad().sigmas
    try:
        plan, _ = peg_reference.plan_with_margins(mission, nominal, constraints, sigmas)
    except PropagationFailed as failure:
        raise UnusablePlan(failure) from None
    if plan.converged:
        return plan
    # No limit moved the nominal, so it has only been integrated again, and has no verdict yet.
    status, shortfalls = judge(plan, PlanStatus.CONVERGED)
    return replace(plan, status=status, message="; ".join(shortfalls))
