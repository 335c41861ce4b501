"""The paper's cvxpy formulation in the loop. Copy this file to try a formulation of your own.

The convex law flies the climb through the air. From there on, every plan is an answer of
`guidance.paper.socp.Socp`, posed from the estimated state. The convex law's parts still estimate, keep the
margins, turn a plan into tables and time the last cut-off. They never plan in its place.
"""

from collections.abc import Iterable
from contextlib import suppress

import numpy as np

from guidance.dynamics.vehicle import AIRFLOW, LOCAL, VERTICAL
from guidance.laws.convex import Convex
from guidance.navigation.estimate import StateEstimate
from guidance.onboard.solution import Solution
from guidance.paper import refuse_throttling
from guidance.paper.reference import as_steering, sampled, with_answer, with_returns
from guidance.paper.settings import Weights
from guidance.paper.socp import Socp
from guidance.paper.tangent import TangentSocp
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
"""In m/s for each m/s missed. The orbit is given up first, then the limits, then the falls."""
ITERATIONS = 6
"""The most in one re-plan. It stops sooner, once its answer meets the mission when flown."""
RADIUS_SHARE = 0.25
"""Of the planner's trust radii, since the last answer is near. It halves with each iteration."""
BURN_SHARE, COAST_SHARE = 0.4, 0.9
"""It re-plans once this much has passed of what was left of the phase, so more often as a burn ends."""
LEAST_INTERVAL_S = 2.0
LEAST_REPLANS = 12
"""Spread evenly over the time under thrust, however short that is."""
LOSSLESS = 0.01
"""The most that an answer may leave of the thrust unused."""
LOSSY = "the relaxation is lossy, so the steering is corrected in the cone's tangent planes"


class Paper(Convex):
    """`limits` are held besides the scenario's own. The nominal plan should have been made with them."""

    buys_footprint = False

    def __init__(self, mission: Mission, nominal: FlightPlan, limits: Iterable[PathLimit] = ()) -> None:
        refuse_throttling(mission)
        super().__init__(mission, nominal, limits)
        remaining = self.replanner.solution.reference
        modes = remaining.basis.modes
        if LOCAL not in modes:
            raise InputError("phases: the paper's law needs a burn with optimal steering after the climb")
        in_climb = np.isin(modes[: np.flatnonzero(modes == LOCAL)[-1]], (VERTICAL, AIRFLOW))
        self.hand_over = int(np.flatnonzero(in_climb).max(initial=-1)) + 1
        """The first phase that it plans itself."""
        burning_s = (remaining.durations_s * (modes == LOCAL))[self.hand_over :].sum()
        self._longest_interval_s = burning_s / LEAST_REPLANS - mission.guidance.period_s  # till a state comes
        self._freeze_s = mission.guidance.convex.freeze_s
        self._burns = [bool(phase.burn) for phase in mission.phases]
        self._tried: StateEstimate | None = None
        self._in_climb, self._is_lossy = True, False

    def command(self, state: State) -> Command:
        """Of the climb's solves only the rejected are reported, so that the count is this formulation's."""
        command = super().command(state)
        report = command.report or Report()
        solve = None if self._in_climb and report.solve == "accepted" else report.solve
        notices = (*report.notices, *[LOSSY] * self._is_lossy)
        return command.model_copy(
            update={"report": report.model_copy(update={"solve": solve, "notices": notices})}
        )

    def replan_is_due(self, state: State, now: StateEstimate) -> bool:
        self._in_climb = now.phase < self.hand_over
        if self._in_climb:
            return super().replan_is_due(state, now)
        left_s = self.replanner.solution.reference.left_s(now) - state.answer_delay_s
        if not any(self._burns[now.phase :]) or (self._burns[now.phase] and left_s < self._freeze_s):
            return False
        if self._tried is None or self._tried.phase != now.phase:
            return True
        since_s = now.time_s - self._tried.time_s
        if self._burns[now.phase] and since_s >= self._longest_interval_s:
            return True
        share = BURN_SHARE if self._burns[now.phase] else COAST_SHARE
        return since_s >= max(share * (since_s + left_s), LEAST_INTERVAL_S)

    def replan(self, state: State, now: StateEstimate) -> None:
        """The answer is flown if it meets the mission, or does better than the last would from here.
        Otherwise the solve is reported as rejected, and the last answer stays."""
        self._in_climb = now.phase < self.hand_over
        if self._in_climb:
            return super().replan(state, now)
        self._tried, remaining = now, self.replanner.solution.reference.advanced(now)
        try:
            problem, point = self.replanner.remaining.pose(now, remaining, state.answer_delay_s)
            last = evaluate(problem, point, linearise=False)
            best = self._solved(last)
        except (SolverFailed, PropagationFailed) as failure:
            raise Rejected(str(failure)) from None
        if not (self.replanner.is_met(best) or merit_m_s(best) < merit_m_s(last)):
            raise Rejected("the paper's subproblem does no better than the last plan")
        self.replanner.solution = Solution(now, with_answer(remaining, best), best)

    def _solved(self, last: Evaluation) -> Evaluation:
        """The best of a few iterations. Raises `SolverFailed` or `PropagationFailed` if the first fails."""
        answers = [self._iterated(last, RADIUS_SHARE)]
        with suppress(SolverFailed, PropagationFailed):
            while len(answers) < ITERATIONS and not self.replanner.is_met(answers[-1]):
                answers.append(self._iterated(answers[-1], RADIUS_SHARE / 2 ** len(answers)))
        return min(answers, key=merit_m_s)

    def _iterated(self, last: Evaluation, radius_share: float) -> Evaluation:
        """Fly the last answer for a reference, solve the cone programme about it, and fly the new answer."""
        problem, scales = last.problem, last.problem.scales
        # With this unit of mass the cost is the speed that the mass is worth, in the unit of the buffers.
        mass_unit_kg = last.final_mass_kg * scales.speed_m_s / scales.exhaust_speed_m_s
        mesh = Transcription(problem, ascent_arcs(problem, last.point.controls.durations_s), mass_unit_kg)
        mesh, reference = with_returns(mesh, sampled(mesh, problem, last.point))
        solution = Socp(mesh, reference, radius_share, is_flown=True).solve(SOLVER, WEIGHTS)
        self._is_lossy = solution.relaxation_error > LOSSLESS
        if self._is_lossy:
            solution = TangentSocp(mesh, reference, radius_share, is_flown=True).solve(SOLVER, WEIGHTS)
        return evaluate(*as_steering(mesh, solution.iterate), linearise=False)


def merit_m_s(trajectory: Evaluation) -> float:
    """The subproblem's cost, on the true dynamics."""
    weights = [WEIGHTS.buffers[requirement.priority] for requirement in trajectory.requirements]
    return trajectory.cost_m_s + float(weights @ trajectory.violations)
