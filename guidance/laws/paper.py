"""The paper's cvxpy formulation in the loop. Copy this file to try a formulation of your own.

The convex law flies the climb through the air. From there on, every plan is a solution of
`guidance.paper.socp.Socp`, posed from the estimated state. The convex law still supplies the estimator, the
margins, the tables, the last cut-off and the flight rules. Its solver stands in for the paper's only
when the target is out of reach, since the paper's formulation has no rescue orbit.
"""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace

import numpy as np

from guidance.dynamics.steering import knot_ranges
from guidance.dynamics.vehicle import AIRFLOW, LOCAL, VERTICAL
from guidance.laws.convex import Convex
from guidance.navigation.estimate import StateEstimate
from guidance.onboard.reference import ReferenceTrajectory, Solution
from guidance.onboard.rescue import Aim
from guidance.paper import refuse_unsupported
from guidance.paper.reference import append_returns, fit_steering, sample_on_mesh
from guidance.paper.settings import Weights
from guidance.paper.socp import Socp, TangentSocp
from guidance.paper.transcription import Transcription, ascent_arcs
from guidance.problem import Evaluation, evaluate
from guidance.scp.loop import Rejected
from guidance.scp.socp import SolverFailed
from guidance.transcription.trajectory import PropagationFailed
from interfaces.constraints import Priority
from interfaces.errors import InputError
from interfaces.limits import PathLimit
from interfaces.messages import Command, FlightPlan, Report, State
from interfaces.mission import Mission

SOLVER = "CLARABEL"
WEIGHTS = Weights(buffers={Priority.ORBIT: 10.0, Priority.LIMIT: 25.0, Priority.FALL: 60.0})
"""The penalty weights on the virtual buffers (eq. 56). The orbit is given up first, and the falls last."""
ITERATIONS = 6
"""The most iterations in one re-plan. It stops sooner once a propagated solution meets the mission."""
RADIUS_SHARE = 0.25
"""The share of the planner's trust radii (eqs. 47 and 48) in the first iteration. Each next one halves it."""
BURN_SHARE, COAST_SHARE = 0.4, 0.9
"""A re-plan is due after this share of the phase's time to go, so they come more often as a burn ends."""
LEAST_INTERVAL_S = 2.0
LEAST_REPLANS = 12
"""The fewest re-plans over the time under thrust, however short that is."""
LOSSLESS = 0.01
"""The relaxation (eq. 36) counts as lossless if a solution leaves at most this share of the thrust unused."""
LOSSY = "the relaxation is lossy, so the steering is corrected in the cone's tangent planes"
RESCUE = "the convex law plans the rescue, since the paper's formulation has none"


class Paper(Convex):
    """The paper's law. It keeps `limits` besides the scenario's own. Plan `nominal` with them too."""

    buys_footprint = False

    def __init__(self, mission: Mission, nominal: FlightPlan, limits: Iterable[PathLimit] = ()) -> None:
        refuse_unsupported(mission)
        super().__init__(mission, nominal, limits)
        reference = self.replanner.solution.reference
        modes = reference.knot_layout.modes
        if LOCAL not in modes:
            raise InputError("phases: the paper's law needs a burn with optimal steering after the climb")
        in_climb = np.isin(modes[: np.flatnonzero(modes == LOCAL)[-1]], (VERTICAL, AIRFLOW))
        self.hand_over = int(np.flatnonzero(in_climb).max(initial=-1)) + 1
        """The first phase that the paper's formulation plans."""
        burning_s = (reference.durations_s * (modes == LOCAL))[self.hand_over :].sum()
        # A re-plan that is due may wait up to one period for the next state.
        self._longest_interval_s = burning_s / LEAST_REPLANS - mission.guidance.period_s
        self._freeze_s = mission.guidance.convex.freeze_s
        self._burns = [bool(phase.burn) for phase in mission.phases]
        self._last_attempt: StateEstimate | None = None
        self._is_convex, self._is_lossy = True, False

    def command(self, state: State) -> Command:
        """Leave the convex law's accepted solves out of the report, so that it counts the paper's alone."""
        command = super().command(state)
        report = command.report or Report()
        solve = None if self._is_convex and report.solve == "accepted" else report.solve
        is_rescue = self.replanner.aim is not Aim.TARGET
        notices = (*report.notices, *([RESCUE] if is_rescue else [LOSSY] * self._is_lossy))
        report = report.model_copy(update={"solve": solve, "notices": notices})
        return command.model_copy(update={"report": report})

    def replan_is_due(self, state: State, now: StateEstimate) -> bool:
        self._is_convex = now.phase < self.hand_over or self.replanner.aim is not Aim.TARGET
        if self._is_convex:
            return super().replan_is_due(state, now)
        left_s = self.replanner.solution.reference.left_s(now) - state.answer_delay_s
        if not any(self._burns[now.phase :]) or (self._burns[now.phase] and left_s < self._freeze_s):
            return False
        if self._burns[now.phase] and self._rules.is_short(self.replanner.solution):
            return True  # The flight rules act only at a re-plan, and a rescue gains by starting early.
        if self._last_attempt is None or self._last_attempt.phase != now.phase:
            return True
        since_s = now.time_s - self._last_attempt.time_s
        if self._burns[now.phase] and since_s >= self._longest_interval_s:
            return True
        share = BURN_SHARE if self._burns[now.phase] else COAST_SHARE
        return since_s >= max(share * (since_s + left_s), LEAST_INTERVAL_S)

    def replan(self, state: State, now: StateEstimate) -> None:
        """Accept a solution that meets the mission or has a lower merit than the last. Reject any other."""
        self._is_convex = now.phase < self.hand_over or self.replanner.aim is not Aim.TARGET
        if self._is_convex:
            return super().replan(state, now)
        self._last_attempt, reference = now, self.replanner.solution.reference.advance(now)
        try:
            problem, point = self.replanner.remaining.pose(now, reference, state.answer_delay_s)
            last = evaluate(problem, point, linearise=False)
            best = self._solve(last)
        except (SolverFailed, PropagationFailed) as failure:
            raise Rejected(str(failure)) from None
        if not (self.replanner.is_met(best) or merit_m_s(best) < merit_m_s(last)):
            raise Rejected("the paper's subproblem does no better than the last plan")
        self.replanner.solution = Solution(now, _adopt(reference, best), best)

    def _solve(self, last: Evaluation) -> Evaluation:
        """Return the best of a few iterates. Only a failure of the first one is raised."""
        iterates = [self._iterate(last, RADIUS_SHARE)]
        with suppress(SolverFailed, PropagationFailed):
            while len(iterates) < ITERATIONS and not self.replanner.is_met(iterates[-1]):
                iterates.append(self._iterate(iterates[-1], RADIUS_SHARE / 2 ** len(iterates)))
        return min(iterates, key=merit_m_s)

    def _iterate(self, last: Evaluation, radius_share: float) -> Evaluation:
        """Solve the SOCP about the last trajectory, and propagate its solution."""
        problem, scales = last.problem, last.problem.scales
        # This unit of mass makes the cost a delta-v, in the same unit as the virtual buffers.
        mass_unit_kg = last.final_mass_kg * scales.speed_m_s / scales.exhaust_speed_m_s
        mesh = Transcription(problem, ascent_arcs(problem, last.point.controls.durations_s), mass_unit_kg)
        mesh, reference = append_returns(mesh, sample_on_mesh(mesh, problem, last.point))
        solution = Socp(mesh, reference, radius_share, is_propagated=True).solve(SOLVER, WEIGHTS)
        self._is_lossy = solution.relaxation_error > LOSSLESS
        if self._is_lossy:
            solution = TangentSocp(mesh, reference, radius_share, is_propagated=True).solve(SOLVER, WEIGHTS)
        return evaluate(*fit_steering(mesh, solution.iterate), linearise=False)


def merit_m_s(evaluation: Evaluation) -> float:
    """Return the augmented cost (eq. 57) on the nonlinear dynamics."""
    weights = [WEIGHTS.buffers[requirement.priority] for requirement in evaluation.requirements]
    return evaluation.cost_m_s + float(weights @ evaluation.violations)


def _adopt(reference: ReferenceTrajectory, answer: Evaluation) -> ReferenceTrajectory:
    """Replace what is left of the reference trajectory in flight by an answer, on that answer's knots."""
    counts = [0] * reference.phase + answer.problem.sequence.knot_ranges[:, 1].tolist()
    knot_layout = replace(reference.knot_layout, ranges=knot_ranges(counts), kick=None, attack_knots=[])
    return replace(reference, knot_layout=knot_layout).with_solution(answer.problem, answer.point)
