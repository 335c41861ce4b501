"""The searches that lead from a starting point to a verified plan."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import TypeVar

import numpy as np

from guidance.constraints.elements import Rows
from guidance.constraints.impact import ImpactConstraint
from guidance.constraints.orbit import OrbitConstraint, apogee_km_per_m_s
from guidance.dynamics.scales import scales_of
from guidance.dynamics.vehicle import sequence_of
from guidance.plan import Iteration, Plan, PlanStatus
from guidance.planner.disposal import timed_disposal
from guidance.planner.limits import (
    back_off,
    excess_of,
    inset_m_s,
    with_scaled_limits,
    without_unscaled_limits,
)
from guidance.planner.refinement import breaks_for, refine_throttles, remesh, required_subdivisions
from guidance.planner.routes import first_passes
from guidance.planner.settings import GUESS, PLANNER
from guidance.planner.setup import Constraints, add_air_floors, add_impact_constraints
from guidance.planner.verification import apsis_tolerance_km, judge, meets_sizes, plan_from_point, shortfalls
from guidance.problem import Evaluation, Problem, evaluate
from guidance.scp.loop import Outcome, optimise, relaxation_error
from guidance.scp.settings import SearchSettings
from guidance.transcription.smoothing import with_smooth_curves
from guidance.transcription.trajectory import PropagationFailed
from guidance.transcription.variables import Point
from interfaces.frames import wrap_degrees
from interfaces.jit import Floats1, Ints1
from interfaces.mission import Mission
from interfaces.orbits import end_rows

_FAILURE_WORDS = {
    PlanStatus.UNREACHABLE: "the mission cannot be met; at best",
    PlanStatus.STALLED: "the search stalled",
    PlanStatus.SOLVER_FAILED: "the convex solver failed",
}
T = TypeVar("T")
Homotopy = Callable[[float, Point], tuple[Problem, Point]]
"""Given a share of the way to the wanted problem and the last answer, this returns a problem and a start."""


@dataclass
class SearchLog:
    """The record of all the searches that make one plan, those of the mission's neighbours included."""

    history: list[Iteration] = field(default_factory=list)
    fallback_steps: int = 0
    effort: int = 0
    """The weighted iterations since a search first failed. A clock would make plans vary."""


@dataclass
class Solver:
    """Runs the several searches that make one plan."""

    mission: Mission
    constraints: Constraints
    log: SearchLog = field(default_factory=SearchLog)
    most_effort: int = PLANNER.most_effort
    lets_residuals_stand: bool = False
    """Whether a residual within the plan's tolerance is left if it is dear, and not forced to zero."""
    needed_penalty: float = 0.0
    """The penalty weight that the last optimum needed. With less, a search from it would leave it again."""

    @property
    def is_spent(self) -> bool:
        return self.log.effort >= self.most_effort

    def extended(self) -> "Solver":
        """Return a solver that shares this one's log, and has effort left for one more way round."""
        return replace(self, most_effort=max(self.most_effort, self.log.effort + PLANNER.least_effort))

    @cached_property
    def model(self) -> Mission:
        """The mission that the searches solve. A plan is verified with the given thrust curves."""
        return with_smooth_curves(self.mission)

    @cached_property
    def accuracy_m_s(self) -> float:
        """The error in speed that takes a fifth of the plan's tolerance on the apsides."""
        km_per_m_s = apogee_km_per_m_s(self.mission)
        return 0.2 * apsis_tolerance_km(self.mission, km_per_m_s) / km_per_m_s

    @cached_property
    def _tolerance_m_s(self) -> float:
        """The residual of an error in altitude that takes the whole of the plan's tolerance."""
        return 1e3 * self.mission.planner.apsis_tolerance_km / scales_of(self.mission).time_s

    @cached_property
    def settings(self) -> SearchSettings:
        usual, scales = PLANNER.search, scales_of(self.mission)
        # Where orbit is cheap, a little delta-v is worth much payload, so a miss needs a heavier penalty.
        factor = max(1.0, 2 * scales.exhaust_speed_m_s / scales.speed_m_s)
        strict_m_s = min(usual.violation_m_s, self.accuracy_m_s)
        return usual._replace(
            violation_m_s=self._tolerance_m_s if self.lets_residuals_stand else strict_m_s,
            first_penalty=factor * usual.first_penalty,
            most_penalty=factor * usual.most_penalty,
        )

    def search(self, problem: Problem, point: Point, settings: SearchSettings | None = None) -> Outcome:
        """Run the SCP loop from a point. Raise `PropagationFailed` if the point cannot be propagated."""
        return self._optimise(problem, point, settings) if settings else self._full_search(problem, point)

    def _full_search(self, problem: Problem, point: Point) -> Outcome:
        """Search to an optimum, or else settle for a point that meets every requirement.

        A search may crawl along a valley, or between two requirements that all but coincide. It then goes on
        once with new curvature. If it still stops short, it keeps its cause, which becomes a warning.
        """
        outcome = self._optimise(problem, point, None)
        is_near = outcome.best.worst_m_s <= self.rough_settings.violation_m_s
        if outcome.status is not PlanStatus.CONVERGED and is_near:
            again = self._optimise(problem, outcome.best.point, None)
            outcome = again if self._is_feasible(again) or not self._is_feasible(outcome) else outcome
        return self._settled(outcome)

    def _settled(self, outcome: Outcome) -> Outcome:
        return replace(outcome, status=PlanStatus.CONVERGED) if self._is_feasible(outcome) else outcome

    def _is_feasible(self, outcome: Outcome) -> bool:
        return outcome.status is PlanStatus.CONVERGED or outcome.best.worst_m_s <= self._tolerance_m_s

    def _optimise(self, problem: Problem, point: Point, settings: SearchSettings | None) -> Outcome:
        log, is_full = self.log, settings is None
        weight = PLANNER.throttled_effort if problem.schedule.is_throttled else 1
        if settings is None:
            affordable = max((self.most_effort - log.effort) // weight, PLANNER.continuation_iterations)
            settings = self.settings._replace(iterations=min(self.settings.iterations, affordable))
        settings = settings._replace(first_penalty=max(settings.first_penalty, self.needed_penalty))
        outcome = optimise(evaluate(problem, point), settings)
        log.history += outcome.history
        log.fallback_steps += outcome.fallback_steps
        if log.effort or (is_full and outcome.status is not PlanStatus.CONVERGED):
            log.effort += weight * len(outcome.history)
        return outcome

    @cached_property
    def rough_settings(self) -> SearchSettings:
        speed_m_s = scales_of(self.mission).speed_m_s
        return self.settings._replace(
            violation_m_s=GUESS.rough_violation_speeds * speed_m_s,
            reduction_m_s=GUESS.rough_reduction_speeds * speed_m_s,
            iterations=GUESS.rough_iterations,
        )

    def rough_search(self, problem: Problem, point: Point) -> Point:
        """Return a point near the optimum, from a short search to loose tolerances."""
        return self.search(without_unscaled_limits(problem), point, self.rough_settings).best.point

    def free_optimum(self, problem: Problem, point: Point) -> Outcome:
        """Optimise with no constraints on the falls. Raise `PropagationFailed`.

        The limits that declare no scale are added last. If the search with them fails, their bounds are moved
        in by continuation from where the path keeps them.
        """
        outcome = self.search(without_unscaled_limits(problem), point)
        if outcome.status is PlanStatus.CONVERGED:
            self.needed_penalty = outcome.penalty
        has_every_limit = len(outcome.best.problem.limits) == len(problem.limits)
        if outcome.status is not PlanStatus.CONVERGED or has_every_limit:
            return outcome
        limited, trajectory = with_scaled_limits(problem, outcome.best.point), outcome.best.trajectory
        direct = self.search(limited, outcome.best.point)
        if direct.status is PlanStatus.CONVERGED:
            return direct
        excesses = [
            max(limit.residuals(trajectory).values.max(), 0.0) / limit.scale_m_s for limit in limited.limits
        ]

        def homotopy(share: float, point: Point) -> tuple[Problem, Point]:
            pairs = zip(limited.limits, excesses, strict=True)
            loosened = tuple(limit.inside_by((share - 1) * excess) for limit, excess in pairs)
            return replace(limited, limits=loosened), point

        return self.continuation(outcome.best.point, homotopy) or direct

    def continuation(self, point: Point, homotopy: Homotopy) -> Outcome | None:
        """Follow a homotopy, starting each search from the last answer. Return None if it stops short."""
        settings = self.settings._replace(iterations=PLANNER.continuation_iterations)

        def advance(share: float, last: Outcome | None) -> Outcome | None:
            with suppress(PropagationFailed):
                start = last.best.point if last else point
                outcome = self.search(*homotopy(share, start), settings if share < 1 else None)
                outcome = self._into_corners(outcome)
                return outcome if outcome.best.worst_m_s <= self.rough_settings.violation_m_s else None
            return None

        outcome = self.follow(advance)
        return outcome if outcome and outcome.status is PlanStatus.CONVERGED else None

    def follow(self, advance: Callable[[float, T | None], T | None], stride: float = 0.25) -> T | None:
        """Advance from a share of 0 to 1, each time from the last answer, with shorter strides on failure."""
        done, last = 0.0, None
        for _ in range(PLANNER.continuation_steps):
            share = min(done + stride, 1.0)
            if (answer := advance(share, last)) is None:
                stride = (share - done) / 3
            elif share < 1:
                last, done, stride = answer, share, 1.5 * stride
            else:
                return answer
            if stride < PLANNER.least_stride or self.is_spent:
                break
        return None

    def search_with_falls(
        self, problem: Problem, point: Point, settings: SearchSettings | None = None
    ) -> Outcome:
        """Add the impact constraints, and search. Raise `PropagationFailed`."""
        problem = add_impact_constraints(problem, point, PLANNER.zone_inset_deg)
        return self._into_corners(self.search(problem, point, settings))

    def _into_corners(self, outcome: Outcome) -> Outcome:
        """Carry on a search that has stopped at a polygon's corner, with a residual for each edge."""
        best = outcome.best
        if outcome.status is PlanStatus.CONVERGED:
            return outcome
        falls = tuple(fall.with_edges(best.trajectory) for fall in best.problem.falls)
        if falls == best.problem.falls:
            return outcome
        return self.search(replace(best.problem, falls=falls), best.point)

    def time_disposal(self, free: Outcome) -> Outcome:
        """Move an optimum's disposal burn round its orbit, to where the stage falls nearest its zone."""
        with suppress(PropagationFailed):
            if (timed := timed_disposal(free.best)) is not None:
                outcome = self.search(*timed)
                return outcome if outcome.status is PlanStatus.CONVERGED else free
        return free

    def constrain_falls(self, free: Outcome) -> Outcome:
        """Add the splash-down and the drop zones to an optimum found without them."""
        problem, passes = free.best.problem, first_passes(free.best.trajectory)
        if not passes:
            return free
        starts = [free.best.point]
        if overshot := tuple(each.reentry for each in passes if each.overshot):
            # Bring these bodies down on their first pass, and try that start before the free optimum.
            reentering = self.search(
                replace(problem, end_constraints=problem.end_constraints + overshot), free.best.point
            )
            starts.insert(0, reentering.best.point)
        outcomes = []
        for start in starts:
            try:
                outcome = self.search_with_falls(problem, start)
            except PropagationFailed as failure:
                outcome = replace(free, status=PlanStatus.UNREACHABLE, cause=str(failure))
            if outcome.status is PlanStatus.CONVERGED and outcome.best.point.controls.payload_kg >= 0:
                return outcome
            outcomes.append(outcome)
        return next((each for each in outcomes if each.best is not free.best), outcomes[0])

    def verify(self, outcome: Outcome) -> Plan:
        """Refine an answer until its forward integration meets the mission, and return it as a plan."""
        outcome = self._refine_throttles(outcome)
        plan = self._to_plan(outcome)
        parts = np.full(len(self.mission.phases), self.mission.planner.mesh_factor)
        for attempt in range(PLANNER.refinements):
            if outcome.status is not PlanStatus.CONVERGED or not shortfalls(plan):
                break
            problem, point = outcome.best.problem, outcome.best.point
            try:
                if _needs_only_back_off(problem, plan):
                    limits = tuple(back_off(limit, plan, inset_m_s(limit)) for limit in problem.limits)
                    problem = replace(problem, limits=limits)
                elif self.model is not self.mission and attempt % 2 == 0:  # No mesh mends a smoothing error.
                    problem = _aim_off(outcome.best, plan)
                else:
                    parts = self._finer_parts(problem, point, parts, plan)
                    problem = add_air_floors(remesh(problem, point, parts), point)
                outcome = self.search(problem, point, self.settings._replace(first_trust_weight=0.3))
                outcome = self._settled(self._into_corners(outcome))
            except PropagationFailed as failure:
                outcome = replace(outcome, status=PlanStatus.STALLED, cause=f"on a finer mesh {failure}")
            plan = self._to_plan(outcome)
        plan = replace(plan, relaxation_error=relaxation_error(outcome, self.settings))
        return _with_verdict(plan, outcome)

    def _refine_throttles(self, outcome: Outcome) -> Outcome:
        """Add knots at the corners of the throttles for as long as that pays."""
        for _ in range(PLANNER.sharpenings * outcome.best.problem.schedule.is_throttled):
            if outcome.status is not PlanStatus.CONVERGED:
                break
            try:
                finer = self.search(*refine_throttles(outcome.best.problem, outcome.best.point))
            except PropagationFailed:
                break
            gain_m_s = outcome.best.cost_m_s - finer.best.cost_m_s
            if finer.status is not PlanStatus.CONVERGED or gain_m_s < PLANNER.least_sharpening_gain_m_s:
                break
            outcome = finer
        return outcome

    def _finer_parts(self, problem: Problem, point: Point, parts: Ints1, plan: Plan) -> Ints1:
        """Refine the phases whose errors make the plan miss its orbit, or all of them if there are none."""
        breaks = breaks_for(problem, point)
        needed = required_subdivisions(problem, point, breaks, parts, np.full(len(parts), self.accuracy_m_s))
        segments = needed * [len(ends) - 1 for ends in breaks]
        is_finer = (needed > parts).any() or (segments > np.diff(problem.mesh.segment_starts)).any()
        return needed if is_finer and not meets_sizes(plan) else 2 * needed

    def _to_plan(self, outcome: Outcome) -> Plan:
        best = outcome.best
        last = Iteration(best.final_mass_kg, best.worst_m_s)
        return replace(self.integrate(best.problem, best.point), history=(last,))

    def integrate(self, problem: Problem, point: Point) -> Plan:
        """Integrate a point forward with the mission's own thrust curves, and return it as a plan."""
        if self.model is not self.mission:
            measured = sequence_of(self.mission)
            sequence = problem.sequence._replace(curves=measured.curves, curve_starts=measured.curve_starts)
            problem = replace(problem, mission=self.mission, sequence=sequence)
        return plan_from_point(problem, point, self.constraints)


def _aim_off(best: Evaluation, plan: Plan) -> Problem:
    """Offset the orbits and the falls by the difference between the integration and the collocation."""
    problem, path = best.problem, plan.trajectory

    def offsets_m_s(phase: int, rows: Callable[[Floats1], Rows]) -> Floats1:
        last = end_rows(path).get(plan.mission.phases[phase].name, -1)
        integrated = np.append(path.position_m[last], path.velocity_m_s[last])
        return rows(integrated)[0] - rows(best.trajectory.end_state(phase))[0]

    def offset_orbit(target: OrbitConstraint) -> OrbitConstraint:
        rows = partial(target.rows, anomaly_rad=best.point.anomalies_rad.get(target.phase, 0.0))
        return replace(target, offsets_m_s=offsets_m_s(target.phase, rows))

    def offset(fall: ImpactConstraint) -> ImpactConstraint:
        if (found := plan.falls.get(fall.body.name)) is None or found.impact is None:
            return fall
        angles_deg = np.array([found.impact.latitude_deg, found.impact.longitude_deg])
        return replace(
            fall, offset_deg=wrap_degrees(angles_deg - best.trajectory.impact(fall.body).angles_deg)
        )

    return replace(
        problem,
        targets=tuple(map(offset_orbit, problem.targets)),
        elements=tuple(
            replace(each, offsets_m_s=offsets_m_s(each.phase, each.rows)) for each in problem.elements
        ),
        falls=tuple(map(offset, problem.falls)),
    )


def _needs_only_back_off(problem: Problem, plan: Plan) -> bool:
    """Return whether a plan meets its apsides, and passes some limits but none by more than a little."""
    excesses_m_s = [excess_of(limit, plan) * limit.scale_m_s for limit in problem.limits]
    is_slight = 0 < max(excesses_m_s, default=0.0) <= PLANNER.back_off_m_s
    return is_slight and meets_sizes(plan)


def dives(plan: Plan) -> bool:
    """Return whether a plan's path goes underground. A search that ends so says nothing of the mission."""
    return "ground-clearance" in plan.limits


def _with_verdict(plan: Plan, outcome: Outcome) -> Plan:
    """Set a plan's status and, if it has failed, the message that says why."""
    status, missed = judge(plan, outcome.status)
    if status is PlanStatus.CONVERGED:
        caveat = f"the search stopped short of an optimum ({outcome.cause})" if outcome.cause else ""
        return replace(plan, status=status, message=caveat)
    cause = outcome.cause if status is outcome.status else "no mesh agrees with the forward integration"
    if status is PlanStatus.UNREACHABLE and dives(plan):
        status, cause = PlanStatus.STALLED, "its path dives into the ground"
    opening = _FAILURE_WORDS[status]
    if status is not PlanStatus.UNREACHABLE or not missed:
        opening += f" ({cause})"
    return replace(plan, status=status, message=f"{opening}: {'; '.join(missed)}" if missed else opening)
