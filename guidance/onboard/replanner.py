"""One re-plan: from the last good plan and a new estimate to a checked plan."""

import math
import operator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from guidance.model.bodies import refuse_far_moves
from guidance.model.evaluation import Evaluation, evaluate
from guidance.model.orbit_goal import affordable_m_s
from guidance.model.propagation import Unflyable
from guidance.navigation.estimate import StateEstimate
from guidance.onboard.forecast import Forecast
from guidance.onboard.kick import aimed_at, tilt_rad
from guidance.onboard.programme import Programme
from guidance.onboard.remaining import RemainingAscent, UnusablePlan
from guidance.onboard.settings import FOOTPRINT, REPLAN
from guidance.optimiser.buffers import Penalties
from guidance.optimiser.cones import SolverFailed
from guidance.optimiser.optimality import ceiling_of
from guidance.optimiser.steps import next_trust_weight, propose, try_step
from guidance.optimiser.subproblem import Subproblem
from interfaces.constraints import Priority


class Rejected(Exception):
    """There is no new plan. The message is the cause."""


class Replanner:
    def __init__(self, remaining: RemainingAscent, on_pad: StateEstimate) -> None:
        """Raises `UnusablePlan`."""
        self.remaining, mission = remaining, remaining.mission
        self._settings = mission.guidance.convex
        self.proofs = 0
        """How often a plan has been proven still the best, with no call to the solver."""
        self._trust_weight = self._settings.trust_weight
        self._weights, self._softness_m_s, _ = np.array(REPLAN.prices).T
        self._tolerances_m_s = [price.tolerance_m_s for price in REPLAN.prices]
        self._known_terms: dict[tuple[Priority, ...], tuple[Penalties, list[float]]] = {}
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
            self.forecast = Forecast(on_pad, remaining.nominal, nominal)
        except Unflyable as failure:
            raise UnusablePlan(failure) from None
        self.settle()
        for _ in range(FOOTPRINT.pad_rounds if remaining.falls.may_move_the_plan else 0):
            self.review_margins()
            self.settle()

    def settle(self) -> None:
        """Solve to the optimum from the forecast's own estimate, with all the steps that the pad allows."""
        estimate, programme = self.forecast.estimate, self.forecast.programme
        with suppress(Rejected, Unflyable):
            start = self._warm_start(estimate, programme, 0.0)
            best = self._improved(start, REPLAN.pad_steps, -math.inf)
            self.forecast = _forecast(estimate, programme, best)

    def review_margins(self) -> None:
        """From what the forecast's estimate still does not know. The next re-plan answers to them."""
        forecast, margins, falls = self.forecast, self.remaining.margins, self.remaining.falls
        now, evaluation = forecast.estimate, forecast.evaluation
        margins.measure(evaluation.flown, now.sigmas)
        if any(goal.body.phase >= now.phase for goal in falls.goals):
            with suppress(Unflyable):
                programme = falls.review(forecast, margins.sigmas(fewest=1.0))
                if programme is not forecast.programme:
                    retimed = self._warm_start(now, programme, 0.0).flown
                    refuse_far_moves(evaluation.flown, retimed, REPLAN.step.farthest_fall_move_rad)
                    self.forecast = replace(forecast, programme=programme)

    def replan(self, now: StateEstimate, delay_s: float) -> None:
        """The new forecast meets every requirement, or does better than the last one would from here, or
        is the last one with nothing left to gain. Otherwise it raises `Rejected`, and the last stays."""
        programme, start = self.forecast.programme.advanced(now), None
        with suppress(Unflyable):
            start = self._warm_start(now, programme, delay_s)
        if start is None or start.worst_m_s > self.forecast.evaluation.worst_m_s + REPLAN.long_way_m_s:
            self.forecast = self._from_afar(now, programme, delay_s)
        else:
            best = self._improved(start, self._settings.steps, REPLAN.enough_m_s)
            change_m_s = max(start.worst_m_s, abs(best.cost_m_s - start.cost_m_s))
            adopted = programme.adopted(best.problem, best.point)
            self.forecast = Forecast(now, adopted, best, confirmed=best is start, change_m_s=change_m_s)

    def _warm_start(self, now: StateEstimate, programme: Programme, delay_s: float) -> Evaluation:
        return evaluate(*self.remaining.pose(now, programme, delay_s), near=self.forecast.evaluation.flown)

    def is_met(self, evaluation: Evaluation) -> bool:
        return all(map(operator.le, evaluation.violations.tolist(), self._terms(evaluation.priorities)[1]))

    def _terms(self, priorities: tuple[Priority, ...]) -> tuple[Penalties, list[float]]:
        """Of requirements with these priorities: the penalties and the tolerances."""
        if (terms := self._known_terms.get(priorities)) is None:
            places = list(priorities)
            penalties = Penalties(self._weights[places], self._softness_m_s[places])
            terms = self._known_terms[priorities] = penalties, [self._tolerances_m_s[i] for i in places]
        return terms

    def _improved(self, start: Evaluation, steps: int, enough_m_s: float) -> Evaluation:
        """Raises `Rejected` if the solver fails at once, or if the start misses a requirement and steps that
        predict a gain do no better."""
        penalties = self._terms(start.priorities)[0]
        best, linearised, optimal, cause = start, start, False, "no step does better than the last plan"
        for step in range(steps):
            try:
                if linearised.point is not best.point:
                    linearised = evaluate(best.problem, best.point, near=best.flown)
                subproblem = Subproblem(linearised, penalties, REPLAN.step)
                most_m_s, primer = ceiling_of(subproblem, self._trust_weight)
                if step == 0 and most_m_s < REPLAN.negligible_m_s and self.is_met(start):
                    self.proofs += 1
                    self._adapt_trust_weight(1.0)
                    break
                is_short = most_m_s < REPLAN.short_step_m_s
                curvature = subproblem.curvature_on_the_sphere(primer) if is_short else None
                proposal = propose(subproblem, self._trust_weight, curvature)
            except (SolverFailed, Unflyable) as failure:
                if step == 0:
                    raise Rejected(str(failure)) from None
                break
            predicted_m_s = proposal.step.predicted_m_s
            negligible = predicted_m_s < REPLAN.negligible_m_s
            optimal = predicted_m_s * self._trust_weight < 5 * REPLAN.negligible_m_s
            if negligible and self.is_met(best):
                self._adapt_trust_weight(1.0)
                break
            trial = try_step(subproblem, proposal, linearise=False)
            saving_m_s = predicted_m_s - penalties.of(best.violations)
            self._adapt_trust_weight(1.0 if negligible else trial.ratio)
            if trial.result is not None and trial.actual_m_s > 0:
                best = trial.result
            cause = trial.cause or cause
            if negligible or (saving_m_s < enough_m_s and trial.actual_m_s > 0 and self.is_met(best)):
                break
        if best is start and not optimal and not self.is_met(best):
            if self._trust_weight >= REPLAN.most_trust_weight:  # short steps have not helped either
                self._trust_weight = self._settings.trust_weight
            raise Rejected(cause)
        return best

    def _adapt_trust_weight(self, ratio: float) -> None:
        weight = next_trust_weight(self._trust_weight, ratio, REPLAN.step)
        self._trust_weight = min(max(weight, self._settings.trust_weight), REPLAN.most_trust_weight)

    def _from_afar(self, now: StateEstimate, programme: Programme, delay_s: float) -> Forecast:
        """For a gravity turn that, on the old steering, may not even stay in the air."""
        forecast, share, cause = self._continued(now, programme, delay_s)
        if share < 1:
            with suppress(Rejected, Unflyable):
                return self._kicked_afresh(now, programme, delay_s)
        if forecast is None:
            raise Rejected(cause)
        return forecast

    def _continued(
        self, now: StateEstimate, programme: Programme, delay_s: float
    ) -> tuple[Forecast | None, float, str]:
        """Continuation from the estimate that the last plan expected. Returns the forecast, the share of the
        way that it covers, and the last obstacle. If it stops short, the next cycle carries on."""
        expected, missed_m_s = self.forecast.expected(now), self.forecast.evaluation.worst_m_s
        reached, cause = None, "the last plan is too far from the estimate"
        before, done, last_stride, stride = programme, 0.0, 1.0, 0.25
        for _ in range(REPLAN.continuation_steps):
            share = min(done + stride, 1.0)
            stride, between = share - done, now.reached_from(expected, share)
            guess = programme.extrapolated(before, stride / last_stride)
            try:
                best = self._warm_start(between, guess, delay_s)
            except Unflyable as failure:
                stride, cause = stride / 2, str(failure)
                continue
            if best.worst_m_s > missed_m_s + REPLAN.long_way_m_s and stride > 0.02:
                stride /= 2
                continue
            with suppress(Rejected):
                best = self._improved(best, self._settings.steps, REPLAN.enough_m_s)
            reached, missed_m_s = _forecast(between, guess, best), best.worst_m_s
            before, programme = programme, reached.programme
            done, last_stride, stride = share, stride, 4 * stride
            if done == 1:
                break
        return reached, done, cause

    def _kicked_afresh(self, now: StateEstimate, programme: Programme, delay_s: float) -> Forecast:
        """From a pitch-over that ends the gravity turn as the last plan did. It must meet everything."""
        kick, last = programme.basis.kick, self.forecast
        problem, point = self.remaining.pose(now, programme, delay_s)
        if (
            kick is None
            or now.phase > kick
            or problem.sequence.knot_ranges[kick - now.phase, 0] + 1 in problem.held_knots
        ):
            raise Rejected("the pitch-over is past")
        wanted_rad = tilt_rad(last.evaluation.problem, last.evaluation.point, kick + 1 - last.estimate.phase)
        start = evaluate(problem, aimed_at(problem, point, kick - now.phase, wanted_rad))
        trust_weight, self._trust_weight = self._trust_weight, self._settings.trust_weight
        with suppress(Rejected):
            if self.is_met(best := self._improved(start, REPLAN.pad_steps, REPLAN.enough_m_s)):
                return _forecast(now, programme, best)
        self._trust_weight = trust_weight
        raise Rejected("no pitch-over meets the mission")


def _forecast(now: StateEstimate, programme: Programme, best: Evaluation) -> Forecast:
    return Forecast(now, programme.adopted(best.problem, best.point), best)
