"""The re-plan: from the last solution and a new estimate to a new solution. The first is made on the pad."""

import math
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from guidance.constraints.orbit import affordable_m_s
from guidance.constraints.residuals import Penalties
from guidance.navigation.estimate import StateEstimate
from guidance.onboard.gravity_turn import aim_gravity_turn
from guidance.onboard.margins import FEWEST_SIGMAS, NO_MARGINS
from guidance.onboard.reference import ReferenceTrajectory, Solution
from guidance.onboard.remaining import RemainingAscent, UnusablePlan
from guidance.onboard.rescue import Aim, Rescue
from guidance.problem import Evaluation, Problem, evaluate
from guidance.scp.loop import Rejected, improve
from guidance.scp.settings import StepSettings
from guidance.scp.step import Scp
from guidance.transcription.trajectory import PropagationFailed, refuse_far_moves
from guidance.transcription.variables import Point
from interfaces.constraints import Priority
from interfaces.limits import PathLimit
from interfaces.messages import FlightPlan
from interfaces.mission import Mission


class Penalty(NamedTuple):
    """How a re-plan treats a violation of the requirements of one priority."""

    weight: float
    """The cost of each m/s of violation. The requirement with the least weight is given up first."""
    softness_m_s: float
    """The Huber softness. A small residual may stand when little steering is left, so burns end calmly."""
    tolerance_m_s: float
    """The violation up to which a requirement counts as met."""


PENALTIES = {
    Priority.FOOTPRINT: Penalty(3.0, 0.2, math.inf),
    Priority.DISPOSAL: Penalty(4.0, 0.006, 0.3),
    Priority.ORBIT: Penalty(10.0, 0.006, 0.3),
    Priority.LIMIT: Penalty(25.0, 0.02, 1.0),
    Priority.FALL: Penalty(60.0, 0.05, 1.0),
}
STEP_SETTINGS = StepSettings(
    most_trust_weight=1e5,
    accept_ratio=0.0,
    negligible_m_s=0.02,  # A smaller gain is not worth disturbing the steering for.
    tries_duality_bound=True,
    linearises_result=False,
    corrections=2,
    close_enough_m_s=0.02,
    accuracy_m_s=1e-4,
    cone_room=1e-6,
    least_impulse_m_s=20.0,
    reach_m_s=50.0,
    good_ratio=0.7,
    farthest_fall_move_rad=0.3,
)
ENOUGH_M_S = 50.0
"""A step that meets every requirement and saves less than this ends the cycle, as the next one carries on."""

_FAR_M_S = 100.0
"""A warm start whose worst violation has grown by more than this is too poor to linearise about."""
_CONTINUATION_STEPS = 14
_STRIDE_FACTOR, _SHORTEST_STRIDE = 4.0, 0.02
"""A stride is a share of the way from the predicted estimate to the real one. It grows or shrinks by this."""

_MOST_URGENCY = 64.0
"""The largest factor on the penalty weights, for a requirement that needs the spare propellant."""
_URGENT_MISS = 12.0
"""A smaller miss of an orbit, as a multiple of `affordable_m_s`, may stand so that a burn stays calm. In the
altitude, which is the dear part, it takes 60% of the tolerance on the apsides."""

_PAD_STEPS = 30
"""The most SCP steps in a solve that has to reach the optimum at once."""
_PAD_REVIEWS = 4
"""The insets and the final turns depend on the plan that they change, so the pad alternates the two."""
_PAD_SCALE_STEP = 0.2
_ACCEPTED_SHORTFALL = 3.0
"""The delta-v shortfall that is accepted before the last margins go, as a multiple of `affordable_m_s`."""
_LARGEST_SHORTFALL = 4.5
"""With a shortfall above this multiple the orbit is missed anyway, so the last margins are kept."""


class Replanner:
    """Holds the last good solution, and replaces it at each re-plan."""

    def __init__(self, remaining: RemainingAscent, on_pad: StateEstimate) -> None:
        """Solve the whole ascent from the pad. Raise `UnusablePlan` if the nominal cannot be propagated."""
        self.remaining, self._settings = remaining, remaining.mission.guidance.convex
        least_weight, affordable = self._settings.trust_weight, affordable_m_s(remaining.mission)
        self.scp = Scp(STEP_SETTINGS._replace(least_trust_weight=least_weight), least_weight)
        self._weights, self._softness_m_s, tolerances_m_s = np.array([PENALTIES[p] for p in Priority]).T
        # A tight tolerance on the orbit tightens its penalty.
        tightening = min(affordable / tolerances_m_s[Priority.ORBIT], 1.0)
        tolerances_m_s[Priority.ORBIT] *= tightening
        self._softness_m_s[Priority.ORBIT] *= tightening
        # A limit's margin may shrink to what the orbit can afford, and its softness must stay within that.
        self._softness_m_s[Priority.LIMIT] = min(self._softness_m_s[Priority.LIMIT], affordable / 10)
        self._tolerances_m_s: list[float] = tolerances_m_s.tolist()
        self._urgency = 1.0
        self._urgent_m_s = {
            Priority.DISPOSAL: self._tolerances_m_s[Priority.DISPOSAL],
            Priority.ORBIT: _URGENT_MISS * affordable,
        }
        self.aim, self.rescue = Aim.TARGET, Rescue(remaining.mission)

        remaining.margins.measure(remaining.planned, on_pad.sigmas)
        try:
            nominal = self._warm_start(on_pad, remaining.nominal, 0.0)
        except PropagationFailed as failure:
            raise UnusablePlan(failure) from None
        self.solution = Solution(on_pad, remaining.nominal, nominal)
        self.converge()
        while remaining.reserve_attack(self.solution.reference):
            self.converge()
        while remaining.range and remaining.range.fit_to(self.solution.spare_m_s):
            self.converge()
        for _ in range(_PAD_REVIEWS if remaining.falls.may_move_the_plan() else 0):
            self.review_margins()
            self.converge()

    def replan(self, now: StateEstimate, delay_s: float) -> None:
        """Replace `solution` with one from a new estimate, or raise `Rejected` and keep it.

        The new solution has a lower merit than the last plan has from this estimate, or else it is the last
        plan, confirmed. After a large change in the estimate, it may cover only a part of that change.
        """
        if self.aim is not Aim.TARGET and now.phase > self.remaining.mission.payload_phase:
            self.aim_for(Aim.TARGET, delay_s, now)  # Whatever a rescue has left goes to the disposal.
        reference, start = self.solution.reference.advance(now), None
        with suppress(PropagationFailed):
            start = self._warm_start(now, reference, delay_s)
        if start is None or _is_far(start, self.solution):
            self.solution = self._continuation(now, reference, delay_s)
        else:
            best = self._improve(start, self._settings.steps, ENOUGH_M_S)
            change_m_s = max(start.worst_m_s, abs(best.cost_m_s - start.cost_m_s))
            reference = reference.with_solution(best.problem, best.point)
            self.solution = Solution(now, reference, best, confirmed=best is start, change_m_s=change_m_s)

    def converge(self, delay_s: float = 0.0) -> None:
        """Solve to the optimum from the last solution's estimate. This is too slow for every cycle."""
        estimate, reference = self.solution.estimate, self.solution.reference
        with suppress(Rejected, PropagationFailed):
            best = self._improve(self._warm_start(estimate, reference, delay_s), _PAD_STEPS, -math.inf)
            self.solution = _solution(estimate, reference, best)

    def aim_for(self, aim: Aim, delay_s: float, now: StateEstimate | None = None) -> None:
        """Change the aim of this and every later re-plan, and solve from `now` or the last estimate."""
        last, trajectory = self.solution, self.solution.evaluation.trajectory
        now, reference = (
            (last.estimate, last.reference) if now is None else (now, last.reference.advance(now))
        )
        # A rescue does not keep track of where the targets would be joined.
        ahead = (each for each in self.remaining.targets if each.phase >= now.phase)
        anomalies_rad = {each.phase: each.nearest_anomaly(trajectory.end_state(each.phase)) for each in ahead}
        reference = replace(reference, anomalies_rad=anomalies_rad)
        self.aim, self.scp.trust_weight = aim, self._settings.trust_weight
        with suppress(PropagationFailed):
            self.solution = _solution(now, reference, self._warm_start(now, reference, delay_s))
        self.converge(delay_s)

    def carried_forward(self, solution: Solution, now: StateEstimate, delay_s: float) -> Solution:
        """Return an earlier solution as it would fly from this estimate. Raise `PropagationFailed`."""
        reference = solution.reference.advance(now)
        return _solution(now, reference, self._warm_start(now, reference, delay_s))

    def merit_m_s(self, evaluation: Evaluation) -> float:
        """Return the cost plus the penalties, without the cost of the angles of attack."""
        return evaluation.cost_m_s + self._penalties(evaluation).of(evaluation.violations)

    def review_margins(self) -> None:
        """Renew the margins and the final turns from the estimate's covariance, for the next re-plan."""
        solution, margins, falls = self.solution, self.remaining.margins, self.remaining.falls
        now, trajectory = solution.estimate, solution.evaluation.trajectory
        margins.measure(trajectory, now.sigmas)
        if any(fall.body.phase >= now.phase for fall in falls.constraints):
            with suppress(PropagationFailed):
                reference = falls.review(solution, margins.sigma_count(fewest=1.0))
                if reference is not solution.reference:
                    retimed = self._warm_start(now, reference, 0.0).trajectory
                    refuse_far_moves(trajectory, retimed, STEP_SETTINGS.farthest_fall_move_rad)
                    self.solution = replace(solution, reference=reference)

    def is_met(self, evaluation: Evaluation) -> bool:
        """Return whether every requirement is within its tolerance."""
        pairs = zip(evaluation.violations.tolist(), evaluation.priorities, strict=True)
        return all(violation_m_s <= self._tolerances_m_s[priority] for violation_m_s, priority in pairs)

    @property
    def shortfall_m_s(self) -> float:
        """The delta-v that the solution lacks: its missing propellant, plus its worst unmet requirement."""
        evaluation = self.solution.evaluation
        return max(-self.solution.spare_m_s, 0.0) + (0.0 if self.is_met(evaluation) else evaluation.worst_m_s)

    def _warm_start(self, now: StateEstimate, reference: ReferenceTrajectory, delay_s: float) -> Evaluation:
        """Raise `PropagationFailed`.

        A disposal that stays in orbit has no impact to aim, but that must not stop the payload's guidance.
        Its zone is left out until its target has brought it down again.
        """
        problem, point = self._pose(now, reference, delay_s)
        earlier = tuple(fall for fall in problem.falls if fall.phase <= problem.mission.payload_phase)
        if len(earlier) < len(problem.falls):
            with suppress(PropagationFailed):
                return evaluate(problem, point)
            problem = replace(problem, falls=earlier)
        return evaluate(problem, point)

    def _pose(
        self, now: StateEstimate, reference: ReferenceTrajectory, delay_s: float
    ) -> tuple[Problem, Point]:
        problem, point = self.remaining.pose(now, reference, delay_s)
        return problem if self.aim is Aim.TARGET else self.rescue.problem(problem, self.aim), point

    def _penalties(self, evaluation: Evaluation) -> Penalties:
        priorities = np.fromiter(evaluation.priorities, int)
        return Penalties(
            self._urgency * self._weights[priorities], self._softness_m_s[priorities] / self._urgency
        )

    def _improve(self, start: Evaluation, steps: int, enough_m_s: float) -> Evaluation:
        best = improve(self.scp, start, self._penalties(start), self.is_met, steps, enough_m_s)
        self._fit_urgency(start, best)
        return best

    def _fit_urgency(self, start: Evaluation, best: Evaluation) -> None:
        """Raise all the weights while re-plans leave an orbit or the disposal unmet to save spare propellant.

        Those two have low weights so that they give way to the limits and the falls, and that order stays.
        """
        spare_m_s = self.solution.spare_m_s
        if spare_m_s < 0:
            self._urgency = max(self._urgency / 2, 1.0)
        elif any(
            max(start.worst_of_m_s(priority) / 2, least_m_s) < best.worst_of_m_s(priority) < spare_m_s
            for priority, least_m_s in self._urgent_m_s.items()
        ):
            self._urgency = min(2 * self._urgency, _MOST_URGENCY)

    def _continuation(self, now: StateEstimate, reference: ReferenceTrajectory, delay_s: float) -> Solution:
        """Re-plan after a large change in the estimate, on which the old steering may not even stay aloft.

        It solves a series of problems, from the estimate that the last solution predicted to the real one.
        If it stops short, the next cycle carries on from there. Raise `Rejected` if it solves none.
        """
        predicted, solution = self.solution.predict_estimate(now), self.solution
        cause = "the last plan is too far from the estimate"
        before, done, last_stride, stride = reference, 0.0, 1.0, 1.0
        for _ in range(_CONTINUATION_STEPS):
            share = min(done + stride, 1.0)
            stride, between = share - done, now.reached_from(predicted, share)
            try:
                guess, best = self._aimed_start(
                    between, reference.extrapolate(before, stride / last_stride), delay_s, solution
                )
            except PropagationFailed as failure:
                stride, cause = stride / _STRIDE_FACTOR, str(failure)
                continue
            if _is_far(best, solution) and stride > _SHORTEST_STRIDE:
                stride /= _STRIDE_FACTOR
                continue
            if _is_far(best, solution) and before is not reference:
                # The stride is short, so the extrapolation is at fault: try without it. The pitch-over's
                # knots can trade against one another at no cost, and extending such a move loses the plan.
                before = reference
                continue
            with suppress(Rejected):
                best = self._improve(best, self._settings.steps, ENOUGH_M_S)
            solution = _solution(between, guess, best)
            before, reference = reference, solution.reference
            done, last_stride, stride = share, stride, _STRIDE_FACTOR * stride
            if done == 1:
                break
        if solution is self.solution:
            raise Rejected(cause)
        return solution

    def _aimed_start(
        self, now: StateEstimate, reference: ReferenceTrajectory, delay_s: float, last: Solution
    ) -> tuple[ReferenceTrajectory, Evaluation]:
        """Return a warm start, with its gravity turn aimed again if need be. Raise `PropagationFailed`."""
        with suppress(PropagationFailed):
            if not _is_far(start := self._warm_start(now, reference, delay_s), last):
                return reference, start
        problem, point = self._pose(now, reference, delay_s)
        reference = aim_gravity_turn(problem, point, reference, last.evaluation.trajectory) or reference
        return reference, self._warm_start(now, reference, delay_s)


def _solution(now: StateEstimate, reference: ReferenceTrajectory, best: Evaluation) -> Solution:
    return Solution(now, reference.with_solution(best.problem, best.point), best)


def _is_far(start: Evaluation, last: Solution) -> bool:
    return start.worst_m_s > last.evaluation.worst_m_s + _FAR_M_S


def plan_on_pad(
    mission: Mission, nominal: FlightPlan, limits: Iterable[PathLimit], on_pad: StateEstimate, may_turn: bool
) -> Replanner:
    """Choose the knots and the margins before lift-off, since the pitch-over commits the vehicle to them.

    A plan with no reserve, or with very sensitive steering, may reach its orbit only on the ground plan's
    knots and with next to no margins. That fallback is flown only if it saves the orbit.
    """
    usual, affordable = None, affordable_m_s(mission)
    limits = tuple(limits) if isinstance(limits, Iterator) else limits  # They may be read twice.

    def plan(least_scale: float, keep_nominal_knots: bool) -> Replanner:
        """Reduce the margins until the plan has enough propellant, or the scale is at its least."""
        remaining = RemainingAscent(
            mission, nominal, limits, keep_nominal_knots, on_pad if may_turn else None
        )
        replanner, margins = Replanner(remaining, on_pad), remaining.margins
        while margins.scale > least_scale:
            accepted_m_s = _ACCEPTED_SHORTFALL * affordable if margins.scale <= FEWEST_SIGMAS else 0.0
            if replanner.shortfall_m_s <= accepted_m_s:
                break
            margins.set_scale(max(margins.scale - _PAD_SCALE_STEP, least_scale))
            replanner.converge()
        return replanner

    with suppress(UnusablePlan):
        usual = plan(FEWEST_SIGMAS, keep_nominal_knots=False)
        if usual.shortfall_m_s <= affordable:
            return usual
    fallback = plan(NO_MARGINS, keep_nominal_knots=True)
    if usual is None or fallback.shortfall_m_s <= min(_LARGEST_SHORTFALL * affordable, usual.shortfall_m_s):
        return fallback
    return usual
