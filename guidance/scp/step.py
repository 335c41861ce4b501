"""One SCP step: linearise, solve the convex subproblem, propagate its answer, and accept or reject it."""

import math
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from guidance.constraints.residuals import Penalties
from guidance.problem import Evaluation, evaluate
from guidance.scp.correction import correct_step
from guidance.scp.duality import reduction_bound_m_s
from guidance.scp.settings import StepSettings
from guidance.scp.socp import SolverFailed
from guidance.scp.subproblem import Step, Subproblem
from guidance.scp.trust_region import next_trust_weight
from guidance.transcription.trajectory import PropagationFailed, refuse_far_moves
from interfaces.jit import Floats2


class Trial(NamedTuple):
    """A step checked against the nonlinear problem."""

    step: Step
    result: Evaluation | None
    reduction_m_s: float
    """The actual reduction in merit."""
    cause: str = ""
    """Why there is no result."""


class StepResult(NamedTuple):
    iterate: Evaluation
    """The new iterate if the step was accepted, or else the old one."""
    subproblem: Subproblem
    predicted_m_s: float
    """The reduction in merit that the subproblem predicted, or the duality bound if it was not solved."""
    trial: Trial | None = None
    """None if too little was predicted to try the step."""
    is_accepted: bool = False


class Scp:
    """Takes SCP steps, and carries the trust region's weight from each to the next."""

    def __init__(self, settings: StepSettings, trust_weight: float) -> None:
        self.settings, self.trust_weight = settings, trust_weight
        self.solves = 0
        """How many steps have called the cone solver."""
        self.fallbacks = 0
        """How many of them were taken in the tangent planes, since the relaxation was lossy or failed."""
        self._binding: set[int] = set()

    def step(
        self, iterate: Evaluation, penalties: Penalties, least_m_s: float, curvature: Floats2 | None = None
    ) -> StepResult:
        """Take one step, unless it is predicted to gain less than `least_m_s`.

        A `curvature` replaces the thrust cones. Raise `SolverFailed`, or `PropagationFailed` if the iterate
        cannot be linearised.
        """
        settings = self.settings
        if not iterate.trajectory.is_linearised:
            iterate = evaluate(iterate.problem, iterate.point)
        subproblem = Subproblem(iterate, penalties, settings, self._binding)
        if settings.tries_duality_bound and least_m_s > 0:
            bound_m_s = reduction_bound_m_s(subproblem, self.trust_weight)
            if bound_m_s < least_m_s:
                self._adapt(ratio=1.0)
                return StepResult(iterate, subproblem, bound_m_s)

        step, curvature = self._solve(subproblem, curvature)
        self._binding = subproblem.binding
        if step.predicted_m_s < least_m_s:
            self._adapt(ratio=1.0)
            return StepResult(iterate, subproblem, step.predicted_m_s)

        predicted_m_s = max(step.predicted_m_s, 1e-12)
        trial = self._try_with_corrections(subproblem, step, predicted_m_s, curvature)
        ratio = trial.reduction_m_s / predicted_m_s
        self._adapt(1.0 if predicted_m_s < settings.negligible_m_s else ratio)
        if trial.result is not None and ratio > settings.accept_ratio:
            return StepResult(trial.result, subproblem, step.predicted_m_s, trial, is_accepted=True)
        return StepResult(iterate, subproblem, step.predicted_m_s, trial)

    def _solve(self, subproblem: Subproblem, curvature: Floats2 | None) -> tuple[Step, Floats2 | None]:
        """Return the step, and the curvature that it was found with."""
        self.solves += 1
        if curvature is not None:
            return subproblem.solve(subproblem.working_set, self.trust_weight, curvature), curvature
        with suppress(SolverFailed):
            step = subproblem.solve(subproblem.working_set, self.trust_weight, None)
            if step.relaxation_error <= self.settings.lossless:
                return step, None
        # In place of a lossy cone, use what turning the thrust would cost if all of it were wanted.
        diagonal = subproblem.sizes.copy()
        diagonal[subproblem.at.problem.layout.scalars] = 0.0
        curvature = np.diag(diagonal)
        step = subproblem.solve(subproblem.working_set, self.trust_weight, curvature)
        self.fallbacks += 1
        return step, curvature

    def _try_with_corrections(
        self, subproblem: Subproblem, step: Step, predicted_m_s: float, curvature: Floats2 | None
    ) -> Trial:
        """Propagate a step, and correct a poor one to second order before it is given up."""
        settings, best = self.settings, self._try(subproblem, step)
        for _ in range(settings.corrections):
            shortfall_m_s = predicted_m_s - best.reduction_m_s
            is_good = best.reduction_m_s > settings.good_ratio * predicted_m_s
            if best.result is None or is_good or shortfall_m_s < settings.close_enough_m_s:
                break
            try:
                step = correct_step(subproblem, best.step, best.result, self.trust_weight, curvature)
            except SolverFailed:
                break
            trial = self._try(subproblem, step)
            if trial.reduction_m_s <= best.reduction_m_s:
                break
            best = trial
            if predicted_m_s - trial.reduction_m_s > settings.slow_correction * shortfall_m_s:
                break
        return best

    def _try(self, subproblem: Subproblem, step: Step) -> Trial:
        at = subproblem.at
        try:
            result = evaluate(at.problem, at.moved(step.change), self.settings.linearises_result)
            refuse_far_moves(at.trajectory, result.trajectory, self.settings.farthest_fall_move_rad)
        except PropagationFailed as failure:
            return Trial(step, None, -math.inf, str(failure))
        return Trial(step, result, subproblem.merit(at) - subproblem.merit(result))

    def _adapt(self, ratio: float) -> None:
        weight = next_trust_weight(self.trust_weight, ratio)
        self.trust_weight = min(
            max(weight, self.settings.least_trust_weight), self.settings.most_trust_weight
        )
