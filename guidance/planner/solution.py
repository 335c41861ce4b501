"""From a starting point to a verified plan: the free optimum, then the other limits and the falls, then
the mesh."""

import math
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from guidance.constraints.impact import impact_constraints
from guidance.constraints.orbit import apogee_km_per_m_s
from guidance.constraints.path import NodalConstraint
from guidance.dynamics.propagation import SampledPath
from guidance.dynamics.scales import scales_of
from guidance.jit import Ints1
from guidance.plan import Iteration, Plan, PlanStatus
from guidance.planner.passes import first_passes
from guidance.planner.refinement import breaks_for, needed_parts, remeshed, sharpened
from guidance.planner.settings import GUESS, PLANNER
from guidance.planner.setup import Constraints, with_air_floors
from guidance.planner.shortfalls import apsis_tolerance_km, shortfalls
from guidance.planner.verification import written_up
from guidance.problem import Problem, evaluate, propagate
from guidance.scp.loop import Outcome, optimise, relaxation_error
from guidance.scp.settings import SearchSettings
from guidance.transcription.trajectory import PropagationFailed
from guidance.transcription.variables import Point
from interfaces.mission import Mission

_OPENINGS = {
    PlanStatus.UNREACHABLE: "the mission cannot be met; at best",
    PlanStatus.STALLED: "the search stalled",
    PlanStatus.SOLVER_FAILED: "the convex solver failed",
}
Between = Callable[[float, Point], tuple[Problem, Point]]
"""The problem at a share of the way from one that is solved to one that is wanted, and a start for it."""


@dataclass
class Solver:
    """Keeps count across the several searches that make one plan."""

    mission: Mission
    constraints: Constraints
    history: list[Iteration] = field(default_factory=list)
    fallback_steps: int = 0

    @cached_property
    def exact_m_s(self) -> float:
        """An error that takes a fifth of the plan's tolerance on the apsides."""
        return 0.2 * apsis_tolerance_km(self.mission) / apogee_km_per_m_s(self.mission)

    @cached_property
    def settings(self) -> SearchSettings:
        usual, scales = PLANNER.search, scales_of(self.mission)
        # Where orbit is cheap, a little speed is worth much payload, and a miss must cost more still.
        worth = max(1.0, 2 * scales.exhaust_speed_m_s / scales.speed_m_s)
        return usual._replace(
            violation_m_s=min(usual.violation_m_s, self.exact_m_s),
            first_penalty=worth * usual.first_penalty,
            most_penalty=worth * usual.most_penalty,
        )

    def search(self, problem: Problem, point: Point, settings: SearchSettings | None = None) -> Outcome:
        """Raises `PropagationFailed` if the point cannot be flown."""
        outcome = optimise(evaluate(problem, point), settings or self.settings)
        self.history += outcome.history
        self.fallback_steps += outcome.fallback_steps
        return outcome

    @cached_property
    def rough_settings(self) -> SearchSettings:
        speed_m_s = scales_of(self.mission).speed_m_s
        return self.settings._replace(
            violation_m_s=GUESS.rough_violation_speeds * speed_m_s,
            reduction_m_s=GUESS.rough_reduction_speeds * speed_m_s,
            iterations=GUESS.rough_iterations,
        )

    def roughly(self, problem: Problem, point: Point) -> Point:
        return self.search(_without_unpriced(problem), point, self.rough_settings).best.point

    def free_optimum(self, problem: Problem, point: Point) -> Outcome:
        """With no goals for the falls. A limit that declares no price is added last, since only near the
        optimum does its gradient say what it costs."""
        outcome = self.search(_without_unpriced(problem), point)
        if outcome.status is not PlanStatus.CONVERGED or len(outcome.best.problem.limits) == len(
            problem.limits
        ):
            return outcome
        limited, trajectory = with_priced_limits(problem, outcome.best.point), outcome.best.trajectory
        direct = self.search(limited, outcome.best.point)
        if direct.status is PlanStatus.CONVERGED:
            return direct
        excesses = [
            max(goal.residuals(trajectory).values.max(), 0.0) / goal.price_m_s for goal in limited.limits
        ]

        def between(share: float, point: Point) -> tuple[Problem, Point]:
            goals = (
                goal.inside_by((share - 1) * by) for goal, by in zip(limited.limits, excesses, strict=True)
            )
            return replace(limited, limits=tuple(goals)), point

        return self.continued(outcome.best.point, between) or direct

    def continued(self, point: Point, between: Between) -> Outcome | None:
        """Continuation: each search starts from the last answer. None if it does not get all the way."""
        done, stride = 0.0, 0.25
        settings = self.settings._replace(iterations=PLANNER.continuation_iterations)
        for _ in range(PLANNER.continuation_steps):
            share, outcome = min(done + stride, 1.0), None
            with suppress(PropagationFailed):
                outcome = self.search(*between(share, point), settings if share < 1 else None)
            if outcome is None or outcome.best.worst_m_s > self.rough_settings.violation_m_s:
                stride = (share - done) / 3
                if stride < PLANNER.least_stride:
                    break
            elif share < 1:
                point, done, stride = outcome.best.point, share, 1.5 * stride
            else:
                return outcome if outcome.status is PlanStatus.CONVERGED else None
        return None

    def hold_falls(self, free: Outcome) -> Outcome:
        """Add the splash-down and the drop zones to an optimum found without them."""
        problem, passes = free.best.problem, first_passes(free.best.trajectory)
        if not passes:
            return free
        starts = [free.best.point]
        if overshot := tuple(each.reentry for each in passes if each.overshot):
            starts.insert(
                0, self.search(replace(problem, end_constraints=overshot), free.best.point).best.point
            )
        outcomes = []
        for start in starts:
            try:
                outcome = self.search(with_falls(problem, start, PLANNER.zone_inset_deg), start)
            except PropagationFailed as failure:
                outcome = replace(free, status=PlanStatus.UNREACHABLE, cause=str(failure))
            if outcome.status is PlanStatus.CONVERGED and outcome.best.point.controls.payload_kg >= 0:
                return outcome
            outcomes.append(outcome)
        return next((each for each in outcomes if each.best is not free.best), outcomes[0])

    def _sharpened(self, outcome: Outcome) -> Outcome:
        for _ in range(PLANNER.sharpenings * outcome.best.problem.schedule.is_throttled):
            if outcome.status is not PlanStatus.CONVERGED:
                break
            finer = outcome
            with suppress(PropagationFailed):
                finer = self.search(*sharpened(outcome.best.problem, outcome.best.point))
            gain_m_s = outcome.best.cost_m_s - finer.best.cost_m_s
            if finer.status is not PlanStatus.CONVERGED or gain_m_s < PLANNER.least_sharpening_gain_m_s:
                break
            outcome = finer
        return outcome

    def verified(self, outcome: Outcome) -> Plan:
        """Refine until the forward integration agrees. A plan that never does is not converged."""
        outcome = self._sharpened(outcome)
        parts, plan = (
            np.full(len(self.mission.phases), self.mission.planner.mesh_factor),
            self._written_up(outcome),
        )
        for _ in range(PLANNER.refinements):
            if outcome.status is not PlanStatus.CONVERGED or not shortfalls(plan):
                break
            problem, point = outcome.best.problem, outcome.best.point
            try:
                if plan.apsis_error_km <= apsis_tolerance_km(self.mission) and (
                    lowered := backed_off(problem, plan)
                ):
                    problem = lowered
                else:
                    parts = self._finer(problem, point, parts, plan)
                    problem = with_air_floors(remeshed(problem, point, parts), point)
                outcome = self.search(problem, point, self.settings._replace(first_trust_weight=0.3))
            except PropagationFailed as failure:
                outcome = replace(outcome, status=PlanStatus.STALLED, cause=f"on a finer mesh {failure}")
            plan = self._written_up(outcome)
        plan, missed = (
            replace(plan, relaxation_error=relaxation_error(outcome, self.settings)),
            shortfalls(plan),
        )
        if outcome.status is PlanStatus.CONVERGED and not missed:
            return replace(plan, status=PlanStatus.CONVERGED)
        if outcome.status is PlanStatus.CONVERGED:
            outcome = replace(
                outcome, status=PlanStatus.STALLED, cause="no mesh agrees with the forward integration"
            )
        opening = _OPENINGS[outcome.status]
        if outcome.status is not PlanStatus.UNREACHABLE or not missed:
            opening += f" ({outcome.cause})"
        return replace(
            plan, status=outcome.status, message=": ".join(filter(None, (opening, "; ".join(missed))))
        )

    def _finer(self, problem: Problem, point: Point, parts: Ints1, plan: Plan) -> Ints1:
        """In the phases whose errors miss the orbit, or if there are none, in all."""
        errors_m_s = np.full(len(parts), self.exact_m_s)
        breaks = breaks_for(problem, point)
        needed = needed_parts(problem, point, breaks, parts, errors_m_s)
        is_new = (needed > parts).any() or (
            needed * [len(ends) - 1 for ends in breaks] > np.diff(problem.mesh.segment_starts)
        ).any()
        return needed if is_new and plan.apsis_error_km > apsis_tolerance_km(self.mission) else 2 * needed

    def _written_up(self, outcome: Outcome) -> Plan:
        best = outcome.best
        ending = Iteration(best.final_mass_kg, best.worst_m_s)
        return replace(written_up(best.problem, best.point, self.constraints), history=(ending,))


def _without_unpriced(problem: Problem) -> Problem:
    return replace(problem, limits=tuple(goal for goal in problem.limits if goal.declared.price_m_s))


def with_priced_limits(problem: Problem, point: Point) -> Problem:
    """Raises `PropagationFailed`."""
    if all(goal.declared.price_m_s for goal in problem.limits):
        return problem
    return replace(problem, limits=priced_limits(problem.limits, propagate(problem, point).samples))


def priced_limits(
    goals: Iterable[NodalConstraint], track: SampledPath, looseness: float = 1.0
) -> tuple[NodalConstraint, ...]:
    """Each limit that declares no price gets one here. Each that has no tolerance is aimed inside."""
    priced = (goal.scaled(track) for goal in goals)
    return tuple(goal.inside_by(looseness * _inset(goal)) for goal in priced)


def _inset(goal: NodalConstraint) -> float:
    return PLANNER.limit_inset_m_s / goal.price_m_s * (goal.declared.margin.price_m_s > 0)


def with_falls(problem: Problem, point: Point, inset_deg: float) -> Problem:
    """Under the mission's fall goals, each priced by how fast its impact moves here. Raises `PropagationFailed`."""
    if not (goals := impact_constraints(problem.mission, inset_deg)):
        return problem
    trajectory = propagate(problem, point, linearise=True)
    return replace(problem, falls=tuple(goal.scaled(trajectory) for goal in goals))


def backed_off(problem: Problem, plan: Plan) -> Problem | None:
    """Each limit lowered by the little that its peak between nodes passes it. None if that is not
    the trouble."""
    goals = list(problem.limits)
    for index, goal in enumerate(goals):
        limit, constraint = plan.limits.get(goal.declared.name), goal.declared
        if limit is None or limit.kept or limit.worst is None or limit.bound is None:
            continue
        excess = abs(
            math.log(limit.worst / limit.bound) if constraint.logarithmic else limit.worst - limit.bound
        )
        if excess * goal.price_m_s > PLANNER.back_off_m_s:
            return None
        goals[index] = goal.inside_by(excess + max(_inset(goal), excess / 10))
    return None if goals == list(problem.limits) else replace(problem, limits=tuple(goals))
