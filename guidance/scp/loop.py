"""The SCP loop, with its two stopping rules: `optimise` on the ground, and `improve` in flight."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from guidance.constraints.residuals import Penalties
from guidance.plan import Iteration, PlanStatus
from guidance.problem import Evaluation
from guidance.scp.bfgs import first_curvature, updated_curvature
from guidance.scp.settings import SearchSettings
from guidance.scp.socp import SolverFailed
from guidance.scp.step import Scp
from guidance.scp.subproblem import Step, Subproblem
from guidance.transcription.trajectory import PropagationFailed
from interfaces.jit import Floats2


class Rejected(Exception):
    """A re-plan has found no new plan. The message is the cause."""


def improve(
    scp: Scp,
    start: Evaluation,
    penalties: Penalties,
    is_met: Callable[[Evaluation], bool],
    steps: int,
    enough_m_s: float,
) -> Evaluation:
    """Take a few steps from a warm start, and return the best iterate: the start itself if none gains.

    The loop ends once every requirement is met and a step has saved less than `enough_m_s` besides, since the
    next re-plan carries on. Raise `Rejected` if the first step fails, or if the start misses a requirement
    and the steps that predict a gain do no better.
    """
    negligible_m_s = scp.settings.negligible_m_s
    best, is_stationary, cause = start, False, "no step does better than the last plan"
    for index in range(steps):
        trust_weight = scp.trust_weight
        try:
            result = scp.step(best, penalties, negligible_m_s if is_met(best) else -math.inf)
        except (SolverFailed, PropagationFailed) as failure:
            if index == 0:
                raise Rejected(str(failure)) from None
            break
        if result.trial is None:
            return best
        is_stationary = result.predicted_m_s * trust_weight < 5 * negligible_m_s
        saving_m_s = result.predicted_m_s - penalties.of(best.violations)
        best, cause = result.iterate, result.trial.cause or cause
        is_done = result.is_accepted and saving_m_s < enough_m_s and is_met(best)
        if is_done or result.predicted_m_s < negligible_m_s:
            break
    if best is start and not is_stationary and not is_met(best):
        if scp.trust_weight >= scp.settings.most_trust_weight:  # Short steps have not helped either.
            scp.trust_weight = scp.settings.least_trust_weight
        raise Rejected(cause)
    return best


@dataclass(frozen=True)
class Outcome:
    status: PlanStatus
    cause: str
    """What stopped a search that did not converge."""
    best: Evaluation
    history: list[Iteration]
    fallback_steps: int
    penalty: float
    """The penalty weight on the virtual buffers at the end."""


def optimise(start: Evaluation, settings: SearchSettings) -> Outcome:
    """Take steps until the iterate is a local optimum (in place of eq. 69), or until no step helps."""
    search, ending = _Search(start, settings), None
    while ending is None:
        ending = search.iterate()
    return Outcome(*ending, search.current, search.history, search.scp.fallbacks, search.penalty)


def relaxation_error(outcome: Outcome, settings: SearchSettings) -> float:
    """Return how far inside the unit sphere the relaxed subproblem at the answer puts any direction.

    It is solved with the lightest trust region, since a heavy one would hold the directions on the sphere.
    The result is NaN if the solver fails.
    """
    subproblem = Subproblem(outcome.best, _exact_penalties(outcome.best, outcome.penalty), settings.step)
    try:
        step = subproblem.solve(subproblem.working_set, settings.step.least_trust_weight, None)
    except SolverFailed:
        return math.nan
    return max(step.relaxation_error, 0.0)


def _exact_penalties(at: Evaluation, weight: float) -> Penalties:
    return Penalties(np.full(len(at.violations), weight), np.zeros(len(at.violations)))


class _Search:
    """What `optimise` carries between steps: the penalty weight, the BFGS curvature and the progress."""

    def __init__(self, start: Evaluation, settings: SearchSettings) -> None:
        self.current, self.penalty = start, settings.first_penalty
        self.scp = Scp(settings.step, settings.first_trust_weight)
        self.history: list[Iteration] = []
        self._settings = settings
        self._curvature: Floats2 | None = None
        self._updates = self._solver_failures = 0
        self._reductions_m_s: list[float] = []

    def iterate(self) -> tuple[PlanStatus, str] | None:
        """Take one step. Return the status and its cause if the search ends with it."""
        settings, before = self._settings, self.current
        # The trust region shortens a step, and its reduction with it, by about its weight.
        shortening = max(1.0, self.scp.trust_weight)
        is_feasible = before.worst_m_s <= settings.violation_m_s
        least_m_s = settings.reduction_m_s / shortening if is_feasible else -math.inf
        curvature = self._curvature if self._updates >= settings.cone_steps else None
        try:
            result = self.scp.step(before, _exact_penalties(before, self.penalty), least_m_s, curvature)
        except SolverFailed as failure:
            self._solver_failures += 1
            self._start_afresh()
            is_last = self._solver_failures >= settings.solver_failures
            return (PlanStatus.SOLVER_FAILED, str(failure)) if is_last else None
        self.current, self._solver_failures = result.iterate, 0
        self.history.append(Iteration(self.current.final_mass_kg, self.current.worst_m_s))
        if (trial := result.trial) is None:
            return PlanStatus.CONVERGED, ""

        uses_buffers = trial.step.violation_m_s > settings.violation_m_s
        if result.is_accepted:
            self._learn(result.subproblem, trial.step, uses_buffers)
        self._reductions_m_s.append(trial.reduction_m_s if result.is_accepted else 0.0)
        return self._ending(result.predicted_m_s * shortening, uses_buffers, trial.cause)

    def _learn(self, subproblem: Subproblem, step: Step, uses_buffers: bool) -> None:
        # A buffer in use has the penalty weight as its multiplier, so learning waits for a step with none.
        if self._curvature is None and not uses_buffers:
            self._curvature = first_curvature(subproblem, step)
        if self._curvature is not None:
            self._curvature = updated_curvature(self._curvature, subproblem.at, self.current, step)
            self._updates += 1

    def _start_afresh(self) -> None:
        self.scp.trust_weight *= 10
        self._curvature, self._updates, self._reductions_m_s = None, 0, []

    def _ending(self, available_m_s: float, uses_buffers: bool, cause: str) -> tuple[PlanStatus, str] | None:
        settings, violation_m_s = self._settings, self.current.worst_m_s
        # Progress of under a hundredth of what the violation costs counts as none.
        little_m_s = 0.01 * self.penalty * violation_m_s
        recent_m_s = self._reductions_m_s[-settings.patience :]
        is_idle = len(recent_m_s) == settings.patience
        is_idle &= sum(recent_m_s) < 5 * settings.reduction_m_s + little_m_s
        is_stationary = available_m_s < settings.reduction_m_s * (100 if is_idle else 1)
        if is_stationary and violation_m_s <= settings.violation_m_s:
            return PlanStatus.CONVERGED, ""
        if uses_buffers and (is_idle or available_m_s < little_m_s):
            if self.penalty >= settings.most_penalty:
                return PlanStatus.UNREACHABLE, self._worst()
            self.penalty *= 10
            self._start_afresh()
        if len(self.history) >= settings.iterations:
            return PlanStatus.STALLED, f"after {len(self.history)} iterations, {self._worst()}"
        if self.scp.trust_weight >= settings.step.most_trust_weight:
            return PlanStatus.STALLED, cause or f"no step helps, and {self._worst()}"
        return None

    def _worst(self) -> str:
        violations = self.current.violations
        if violations.max() <= self._settings.violation_m_s:
            return "the mass is still improving"
        name = self.current.requirements[int(violations.argmax())].name
        return f"the {name} is {violations.max():.3g} m/s from being met"
