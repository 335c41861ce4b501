"""The re-plan: from the last solution and a new estimate to a new solution. The first is made on the pad."""

import math
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from guidance.constraints.orbit import affordable_m_s
from guidance.constraints.residuals import Penalties
from guidance.dynamics.propagation import integrate, path_points, rough_steps_s
from guidance.navigation.estimate import StateEstimate
from guidance.numerics.roots import last_true
from guidance.numerics.vectors import unit_rows
from guidance.onboard.margins import FEWEST_SIGMAS, NO_MARGINS
from guidance.onboard.reference import ReferenceTrajectory, Solution
from guidance.onboard.remaining import RemainingAscent, UnusablePlan
from guidance.onboard.rescue import Aim, Rescue
from guidance.problem import Evaluation, Problem, evaluate
from guidance.scp.loop import Rejected, improve
from guidance.scp.settings import StepSettings
from guidance.scp.step import Scp
from guidance.transcription.trajectory import PropagationFailed, refuse_far_moves
from guidance.transcription.variables import PITCH, Point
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
_FIRST_STRIDE, _SHORTEST_STRIDE = 0.25, 0.02
"""The continuation's strides, as shares of the way from the predicted estimate to the real one."""

_PAD_STEPS = 30
"""The most SCP steps in a solve that has to reach the optimum at once."""
_PAD_REVIEWS = 4
"""The insets and the final turns depend on the plan that they change, so the pad alternates the two."""
_PAD_SCALE_STEP = 0.2
_ACCEPTED_SHORTFALL = 3.0
"""The delta-v shortfall that is accepted before the last margins go, as a multiple of `affordable_m_s`."""
_LARGEST_SHORTFALL = 4.5
"""With a shortfall above this multiple the orbit is missed anyway, so the last margins are kept."""

_WIDEST_KICK_OFFSET, _KICK_BISECTIONS = 0.2, 24
"""The range of the search for a new pitch-over, as a tangent of the angle of attack, and its depth."""
_TILT_SAMPLES = 40
_DIVING_RAD = 2.0
"""A gravity turn whose airflow is farther than this from the vertical is diving."""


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
        if start is None or start.worst_m_s > self.solution.evaluation.worst_m_s + _FAR_M_S:
            self.solution = self._recover(now, reference, delay_s)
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
        return evaluate(*self._pose(now, reference, delay_s))

    def _pose(
        self, now: StateEstimate, reference: ReferenceTrajectory, delay_s: float
    ) -> tuple[Problem, Point]:
        problem, point = self.remaining.pose(now, reference, delay_s)
        return problem if self.aim is Aim.TARGET else self.rescue.problem(problem, self.aim), point

    def _penalties(self, evaluation: Evaluation) -> Penalties:
        priorities = np.fromiter(evaluation.priorities, int)
        return Penalties(self._weights[priorities], self._softness_m_s[priorities])

    def _improve(self, start: Evaluation, steps: int, enough_m_s: float) -> Evaluation:
        return improve(self.scp, start, self._penalties(start), self.is_met, steps, enough_m_s)

    def _recover(self, now: StateEstimate, reference: ReferenceTrajectory, delay_s: float) -> Solution:
        """Re-plan after a large change in the estimate, on which the old steering may not even stay aloft."""
        solution, share, cause = self._continuation(now, reference, delay_s)
        if share < 1:
            with suppress(Rejected, PropagationFailed):
                return self._solve_from_new_kick(now, reference, delay_s)
        if solution is None:
            raise Rejected(cause)
        return solution

    def _continuation(
        self, now: StateEstimate, reference: ReferenceTrajectory, delay_s: float
    ) -> tuple[Solution | None, float, str]:
        """Solve a series of problems, from the estimate that the last solution predicted to the real one.

        Return the last solution, the share of the way that it covers, and the last obstacle. If it stops
        short, the next cycle carries on from there.
        """
        predicted, worst_m_s = self.solution.predict_estimate(now), self.solution.evaluation.worst_m_s
        solution, cause = None, "the last plan is too far from the estimate"
        before, done, last_stride, stride = reference, 0.0, 1.0, _FIRST_STRIDE
        for _ in range(_CONTINUATION_STEPS):
            share = min(done + stride, 1.0)
            stride, between = share - done, now.reached_from(predicted, share)
            guess = reference.extrapolate(before, stride / last_stride)
            try:
                best = self._warm_start(between, guess, delay_s)
            except PropagationFailed as failure:
                stride, cause = stride / 2, str(failure)
                continue
            is_far = best.worst_m_s > worst_m_s + _FAR_M_S
            if is_far and stride > _SHORTEST_STRIDE:
                stride /= 2
                continue
            if is_far and before is not reference:
                # The stride is short, so the extrapolation is at fault: try without it. The pitch-over's
                # knots can trade against one another at no cost, and extending such a move loses the plan.
                before = reference
                continue
            with suppress(Rejected):
                best = self._improve(best, self._settings.steps, ENOUGH_M_S)
            solution, worst_m_s = _solution(between, guess, best), best.worst_m_s
            before, reference = reference, solution.reference
            done, last_stride, stride = share, stride, 4 * stride
            if done == 1:
                break
        return solution, done, cause

    def _solve_from_new_kick(
        self, now: StateEstimate, reference: ReferenceTrajectory, delay_s: float
    ) -> Solution:
        """Start again from a pitch-over that tilts the gravity turn as far as the last solution did.

        This is for a turn too sensitive for continuation. Raise `Rejected` unless every requirement is met.
        """
        kick, last = reference.knot_layout.kick, self.solution
        problem, point = self._pose(now, reference, delay_s)
        if (
            kick is None
            or now.phase > kick
            or problem.sequence.knot_ranges[kick - now.phase, 0] + 1 in problem.held_knots
        ):
            raise Rejected("the pitch-over is past")
        wanted_rad = _tilt_rad(last.evaluation.problem, last.evaluation.point, kick + 1 - last.estimate.phase)
        start = evaluate(problem, _aim_kick(problem, point, kick - now.phase, wanted_rad))
        trust_weight, self.scp.trust_weight = self.scp.trust_weight, self._settings.trust_weight
        with suppress(Rejected):
            if self.is_met(best := self._improve(start, _PAD_STEPS, ENOUGH_M_S)):
                return _solution(now, reference, best)
        self.scp.trust_weight = trust_weight
        raise Rejected("no pitch-over meets the mission")


def _solution(now: StateEstimate, reference: ReferenceTrajectory, best: Evaluation) -> Solution:
    return Solution(now, reference.with_solution(best.problem, best.point), best)


def _tilt_rad(problem: Problem, point: Point, turn: int) -> float:
    """Return the airflow's largest angle from the vertical in the phase `turn`. Backwards is negative."""
    intervals = np.append(np.ones(turn, dtype=np.int64), _TILT_SAMPLES)
    steps_s = rough_steps_s(problem.scales, problem.sequence, point.controls.durations_s) / 4
    nodes, _ = integrate(problem.world, problem.sequence, point.controls, intervals, steps_s)
    path = path_points(problem.world, nodes[-_TILT_SAMPLES - 1 :])
    with np.errstate(all="ignore"):
        up, airflow = unit_rows(path.position_m), path.air_velocity_m_s
        along = np.cross(problem.world.normal, up)
        tilts = np.nan_to_num(np.arctan2((along * airflow).sum(axis=1), (up * airflow).sum(axis=1)))
    diving = np.abs(tilts) > _DIVING_RAD  # The path after a dive means nothing.
    return float(tilts[diving.argmax() if diving.any() else np.abs(tilts).argmax()])


def _aim_kick(problem: Problem, point: Point, kick: int, wanted_rad: float) -> Point:
    """Deepen or ease a point's pitch-over, by bisection, until the gravity turn has the wanted tilt."""
    first, count = problem.sequence.knot_ranges[kick]

    def with_offset(offset: float) -> Point:
        knots = point.controls.knots.copy()
        knots[first + 1 : first + count - 1, PITCH] -= offset
        return point._replace(controls=point.controls._replace(knots=knots))

    def tilts_less(offset: float) -> bool:
        return _tilt_rad(problem, with_offset(offset), kick + 1) < wanted_rad

    return with_offset(last_true(tilts_less, -_WIDEST_KICK_OFFSET, _WIDEST_KICK_OFFSET, _KICK_BISECTIONS))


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
