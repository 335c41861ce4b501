"""One re-plan: from the last good plan and a new estimate to a checked plan."""

import math
from contextlib import suppress
from dataclasses import replace

import numpy as np

from guidance.constraints.orbit import affordable_m_s
from guidance.constraints.residuals import Penalties
from guidance.navigation.estimate import StateEstimate
from guidance.onboard.kick import aimed_at, tilt_rad
from guidance.onboard.reference import ReferenceTrajectory
from guidance.onboard.remaining import RemainingAscent, UnusablePlan
from guidance.onboard.settings import FOOTPRINT, REPLAN
from guidance.onboard.solution import Solution
from guidance.problem import Evaluation, evaluate
from guidance.scp.loop import Rejected, improve
from guidance.scp.step import Scp
from guidance.transcription.trajectory import PropagationFailed, refuse_far_moves
from interfaces.constraints import Priority


class Replanner:
    def __init__(self, remaining: RemainingAscent, on_pad: StateEstimate) -> None:
        """Raises `UnusablePlan`."""
        self.remaining, mission = remaining, remaining.mission
        self._settings = mission.guidance.convex
        least_weight = self._settings.trust_weight
        self.scp = Scp(REPLAN.step._replace(least_trust_weight=least_weight), least_weight)
        self._weights, self._softness_m_s, _ = np.array(REPLAN.prices).T
        self._tolerances_m_s = [price.tolerance_m_s for price in REPLAN.prices]
        tightening = min(affordable_m_s(mission) / self._tolerances_m_s[Priority.ORBIT], 1.0)
        self._tolerances_m_s[Priority.ORBIT] *= tightening
        self._softness_m_s[Priority.ORBIT] *= tightening
        # A limit's margin may shrink to what the orbit can afford, and its softness must stay within that.
        self._softness_m_s[Priority.LIMIT] = min(
            self._softness_m_s[Priority.LIMIT], affordable_m_s(mission) / 10
        )
        remaining.margins.measure(remaining.planned, on_pad.sigmas)
        try:
            nominal = evaluate(*remaining.pose(on_pad, remaining.nominal, 0.0))
            self.solution = Solution(on_pad, remaining.nominal, nominal)
        except PropagationFailed as failure:
            raise UnusablePlan(failure) from None
        self.settle()
        for _ in range(FOOTPRINT.pad_rounds if remaining.falls.may_move_the_plan else 0):
            self.review_margins()
            self.settle()

    def settle(self) -> None:
        """Solve to the optimum from the forecast's own estimate, with all the steps that the pad allows."""
        estimate, reference = self.solution.estimate, self.solution.reference
        with suppress(Rejected, PropagationFailed):
            start = self._warm_start(estimate, reference, 0.0)
            best = self._improved(start, REPLAN.pad_steps, -math.inf)
            self.solution = _forecast(estimate, reference, best)

    def review_margins(self) -> None:
        """From what the forecast's estimate still does not know. The next re-plan answers to them."""
        solution, margins, falls = self.solution, self.remaining.margins, self.remaining.falls
        now, evaluation = solution.estimate, solution.evaluation
        margins.measure(evaluation.trajectory, now.sigmas)
        if any(goal.body.phase >= now.phase for goal in falls.goals):
            with suppress(PropagationFailed):
                reference = falls.review(solution, margins.sigmas(fewest=1.0))
                if reference is not solution.reference:
                    retimed = self._warm_start(now, reference, 0.0).trajectory
                    refuse_far_moves(evaluation.trajectory, retimed, REPLAN.step.farthest_fall_move_rad)
                    self.solution = replace(solution, reference=reference)

    def replan(self, now: StateEstimate, delay_s: float) -> None:
        """The new forecast meets every requirement, or does better than the last one would from here, or
        is the last one with nothing left to gain. Otherwise it raises `Rejected`, and the last stays."""
        reference, start = self.solution.reference.advanced(now), None
        with suppress(PropagationFailed):
            start = self._warm_start(now, reference, delay_s)
        if start is None or start.worst_m_s > self.solution.evaluation.worst_m_s + REPLAN.long_way_m_s:
            self.solution = self._from_afar(now, reference, delay_s)
        else:
            best = self._improved(start, self._settings.steps, REPLAN.enough_m_s)
            change_m_s = max(start.worst_m_s, abs(best.cost_m_s - start.cost_m_s))
            adopted = reference.adopted(best.problem, best.point)
            self.solution = Solution(now, adopted, best, confirmed=best is start, change_m_s=change_m_s)

    def _warm_start(self, now: StateEstimate, reference: ReferenceTrajectory, delay_s: float) -> Evaluation:
        return evaluate(*self.remaining.pose(now, reference, delay_s))

    def is_met(self, evaluation: Evaluation) -> bool:
        misses = zip(evaluation.violations.tolist(), evaluation.priorities, strict=True)
        return all(miss_m_s <= self._tolerances_m_s[priority] for miss_m_s, priority in misses)

    def _improved(self, start: Evaluation, steps: int, enough_m_s: float) -> Evaluation:
        """Raises `Rejected`."""
        priorities = np.array(start.priorities)
        penalties = Penalties(self._weights[priorities], self._softness_m_s[priorities])
        return improve(self.scp, start, penalties, self.is_met, steps, enough_m_s)

    def _from_afar(self, now: StateEstimate, reference: ReferenceTrajectory, delay_s: float) -> Solution:
        """For a gravity turn that, on the old steering, may not even stay in the air."""
        solution, share, cause = self._continued(now, reference, delay_s)
        if share < 1:
            with suppress(Rejected, PropagationFailed):
                return self._kicked_afresh(now, reference, delay_s)
        if solution is None:
            raise Rejected(cause)
        return solution

    def _continued(
        self, now: StateEstimate, reference: ReferenceTrajectory, delay_s: float
    ) -> tuple[Solution | None, float, str]:
        """Continuation from the estimate that the last plan expected. Returns the forecast, the share of the
        way that it covers, and the last obstacle. If it stops short, the next cycle carries on."""
        expected, missed_m_s = self.solution.expected(now), self.solution.evaluation.worst_m_s
        reached, cause = None, "the last plan is too far from the estimate"
        before, done, last_stride, stride = reference, 0.0, 1.0, 0.25
        for _ in range(REPLAN.continuation_steps):
            share = min(done + stride, 1.0)
            stride, between = share - done, now.reached_from(expected, share)
            guess = reference.extrapolated(before, stride / last_stride)
            try:
                best = self._warm_start(between, guess, delay_s)
            except PropagationFailed as failure:
                stride, cause = stride / 2, str(failure)
                continue
            if best.worst_m_s > missed_m_s + REPLAN.long_way_m_s and stride > 0.02:
                stride /= 2
                continue
            with suppress(Rejected):
                best = self._improved(best, self._settings.steps, REPLAN.enough_m_s)
            reached, missed_m_s = _forecast(between, guess, best), best.worst_m_s
            before, reference = reference, reached.reference
            done, last_stride, stride = share, stride, 4 * stride
            if done == 1:
                break
        return reached, done, cause

    def _kicked_afresh(self, now: StateEstimate, reference: ReferenceTrajectory, delay_s: float) -> Solution:
        """From a pitch-over that ends the gravity turn as the last plan did. It must meet everything."""
        kick, last = reference.basis.kick, self.solution
        problem, point = self.remaining.pose(now, reference, delay_s)
        if (
            kick is None
            or now.phase > kick
            or problem.sequence.knot_ranges[kick - now.phase, 0] + 1 in problem.held_knots
        ):
            raise Rejected("the pitch-over is past")
        wanted_rad = tilt_rad(last.evaluation.problem, last.evaluation.point, kick + 1 - last.estimate.phase)
        start = evaluate(problem, aimed_at(problem, point, kick - now.phase, wanted_rad))
        trust_weight, self.scp.trust_weight = self.scp.trust_weight, self._settings.trust_weight
        with suppress(Rejected):
            if self.is_met(best := self._improved(start, REPLAN.pad_steps, REPLAN.enough_m_s)):
                return _forecast(now, reference, best)
        self.scp.trust_weight = trust_weight
        raise Rejected("no pitch-over meets the mission")


def _forecast(now: StateEstimate, reference: ReferenceTrajectory, best: Evaluation) -> Solution:
    return Solution(now, reference.adopted(best.problem, best.point), best)
