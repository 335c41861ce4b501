"""From a starting point to a verified plan: the free optimum, then the falls, then the mesh."""

import math
import time
from dataclasses import dataclass, field, replace

from guidance.kernels.ascent import LOG_DYNAMIC_PRESSURE, LOG_HEAT_FLUX
from guidance.model.evaluation import Evaluation, evaluate
from guidance.model.fall_goals import fall_goals
from guidance.model.problem import Point, Problem
from guidance.optimiser.search import Outcome, Tolerances, optimise
from guidance.plan import Iteration, Plan, PlanStatus
from guidance.planner.passes import first_passes
from guidance.planner.setup import remeshed
from guidance.planner.shortfalls import LIMIT_TOLERANCE, apogee_km_per_m_s, apsis_tolerance_km, shortfalls
from guidance.planner.verification import written_up

ZONE_INSET_DEG = 0.02
"""Keeps an impact on the edge of its zone inside it when integrated another way."""
_MOST_REFINEMENTS = 6


@dataclass
class Solver:
    """Keeps the iterations and the clock across the several searches that make one plan."""

    began_s: float = field(default_factory=time.perf_counter)
    history: list[Iteration] = field(default_factory=list)

    def search(self, problem: Problem, point: Point, damping: float = 1.0) -> Outcome | None:
        """None if the point cannot be flown."""
        start, mission = evaluate(problem, point), problem.mission
        if start is None:
            return None
        violation_m_s = min(2e-3, 0.2 * apsis_tolerance_km(mission) / apogee_km_per_m_s(mission))
        outcome = optimise(start, Tolerances(violation_m_s=violation_m_s), damping)
        self.history += outcome.history
        return outcome

    def hold_falls(self, free: Outcome) -> Outcome:
        """Add the splash-down and the drop zones to an optimum found without them."""
        problem, passes = free.best.problem, first_passes(free.best)
        if not passes:
            return free
        overshot = tuple(each.reentry for each in passes if each.overshot)
        shortened = self.search(replace(problem, reentries=overshot), free.best.point) if overshot else None
        outcomes = []
        for start in (shortened, free):
            held = None if start is None else with_falls(problem, start.best.point)
            if held is not None and (outcome := self.search(held.problem, held.point)) is not None:
                if outcome.status is PlanStatus.CONVERGED and outcome.best.point.controls.payload_kg >= 0:
                    return outcome
                outcomes.append(outcome)
        return outcomes[0] if outcomes else replace(free, status=PlanStatus.UNREACHABLE)

    def verified(self, outcome: Outcome) -> Plan:
        """Refine the mesh until the forward integration agrees. A plan that never does is not converged."""
        refinement, plan = outcome.best.problem.mission.planner.mesh_factor, self.write_up(outcome)
        for _ in range(_MOST_REFINEMENTS):
            if outcome.status is not PlanStatus.CONVERGED or not shortfalls(plan):
                break
            problem = outcome.best.problem
            backed_off = _backed_off(problem, plan)
            if backed_off is None or plan.apsis_error_km > apsis_tolerance_km(plan.mission):
                refinement *= 2
                problem = remeshed(problem, outcome.best.point, refinement)
            else:
                problem = backed_off
            if (again := self.search(problem, outcome.best.point, damping=0.3)) is None:
                break
            outcome = replace(again, relaxation_error=outcome.relaxation_error)
            plan = self.write_up(outcome)
        missed = shortfalls(plan)
        if outcome.status is PlanStatus.CONVERGED and not missed:
            return replace(plan, status=PlanStatus.CONVERGED)
        status = PlanStatus.STALLED if outcome.status is PlanStatus.CONVERGED else outcome.status
        opening = {
            PlanStatus.UNREACHABLE: "the mission cannot be met; at best",
            PlanStatus.STALLED: "the search stalled",
            PlanStatus.SOLVER_FAILED: "the convex solver failed",
        }[status]
        return replace(
            plan, status=status, message=f"{opening}: {'; '.join(missed) or 'the answer is not yet optimal'}"
        )

    def write_up(self, outcome: Outcome) -> Plan:
        best = outcome.best
        return written_up(
            best.problem, best.point, "fast", self.history, outcome.relaxation_error, self.began_s
        )


def with_falls(problem: Problem, point: Point, inset_deg: float = ZONE_INSET_DEG) -> Evaluation | None:
    """The point under the mission's fall goals, each weighted by how fast its impact moves here."""
    goals = tuple(fall_goals(problem.mission, inset_deg))
    trial = evaluate(replace(problem, falls=goals), point)
    if trial is None or not goals:
        return trial
    weighted = tuple(goal.weighted(trial.impacts[goal.body.name][1]) for goal in goals)
    return evaluate(replace(problem, falls=weighted), point)


def _backed_off(problem: Problem, plan: Plan) -> Problem | None:
    """Lower each limit by the little that its peak between nodes exceeds it. None if that is not
    the trouble."""
    limits = problem.mission.limits
    ratios = {
        LOG_HEAT_FLUX: plan.max_heat_flux_W_m2 / (limits.heat_flux_W_m2 or math.inf),
        LOG_DYNAMIC_PRESSURE: plan.max_dynamic_pressure_Pa / (limits.dynamic_pressure_Pa or math.inf),
    }
    if not 1 + LIMIT_TOLERANCE < max(ratios.values()) < 1.005:
        return None
    lowered = [
        each._replace(bound=each.bound - math.log(max(ratios.get(each.quantity, 1.0), 1.0)))
        for each in problem.limits
    ]
    return replace(problem, limits=tuple(lowered))
