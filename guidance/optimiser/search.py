"""Successive convexification: iterate to an optimum."""

import math
from dataclasses import dataclass

import numpy as np

from guidance.model.evaluation import Evaluation
from guidance.optimiser.buffers import Penalties
from guidance.optimiser.cones import SolverFailed
from guidance.optimiser.curvature import first_curvature, updated_curvature
from guidance.optimiser.settings import SearchSettings
from guidance.optimiser.steps import next_trust_weight, propose, try_step
from guidance.optimiser.subproblem import Step, Subproblem
from guidance.plan import Iteration, PlanStatus
from interfaces.fields import Floats


@dataclass(frozen=True)
class Outcome:
    status: PlanStatus
    cause: str
    """What stopped a search that did not converge."""
    best: Evaluation
    history: list[Iteration]
    fallback_steps: int
    penalty: float


def optimise(start: Evaluation, settings: SearchSettings) -> Outcome:
    search = _Search(start, settings)
    ending = None
    while ending is None:
        ending = search.iterate()
    return Outcome(*ending, search.current, search.history, search.fallback_steps, search.penalty)


def relaxation_error(outcome: Outcome, settings: SearchSettings) -> float:
    """How far inside the unit sphere the relaxed subproblem at the answer puts any direction.

    It is solved with the lightest trust region, since a heavy one would hold the directions on the sphere.
    NaN if the solver fails on it.
    """
    subproblem = _subproblem(outcome.best, outcome.penalty, settings)
    try:
        step = subproblem.solve(subproblem.working_set, settings.least_trust_weight, None)
    except SolverFailed:
        return math.nan
    return max(step.relaxation_error, 0.0)


def _subproblem(at: Evaluation, penalty: float, settings: SearchSettings) -> Subproblem:
    count = len(at.violations)
    return Subproblem(at, Penalties(np.full(count, penalty), np.zeros(count)), settings.step)


class _Search:
    def __init__(self, start: Evaluation, settings: SearchSettings) -> None:
        self.current, self.penalty, self.fallback_steps = start, settings.first_penalty, 0
        self.history: list[Iteration] = []
        self._settings, self._trust_weight = settings, settings.first_trust_weight
        self._curvature: Floats | None = None
        self._updates = self._solver_failures = 0
        self._reductions_m_s: list[float] = []
        self._obstacle = ""

    def iterate(self) -> tuple[PlanStatus, str] | None:
        """One step. Returns how the search ends, if it does."""
        settings = self._settings
        subproblem = _subproblem(self.current, self.penalty, settings)
        learned = self._curvature if self._updates >= settings.cone_steps else None
        try:
            proposal = propose(subproblem, self._trust_weight, learned)
        except SolverFailed as failure:
            self._solver_failures += 1
            self._start_afresh()
            return (
                (PlanStatus.SOLVER_FAILED, str(failure))
                if self._solver_failures >= settings.solver_failures
                else None
            )
        self._solver_failures = 0
        self.fallback_steps += proposal.fell_back
        # The trust region shortens a step, and its reduction with it, by about its weight.
        available_m_s = proposal.step.predicted_m_s * max(1.0, self._trust_weight)
        if available_m_s < settings.reduction_m_s and self.current.worst_m_s <= settings.violation_m_s:
            self._record()
            return PlanStatus.CONVERGED, ""

        trial = try_step(subproblem, proposal)
        buffered = trial.step.violation_m_s > settings.violation_m_s
        accepted = trial.result is not None and trial.ratio > settings.step.acceptable_ratio
        if trial.result is not None and accepted:
            self._learn(subproblem, trial.step, trial.result, buffered)
            self.current = trial.result
        self._obstacle = trial.cause
        self._reductions_m_s.append(trial.actual_m_s if accepted else 0.0)
        self._record()
        trust_weight = next_trust_weight(self._trust_weight, trial.ratio, settings.step)
        self._trust_weight = max(trust_weight, settings.least_trust_weight)
        return self._ending(available_m_s, buffered)

    def _record(self) -> None:
        self.history.append(Iteration(self.current.final_mass_kg, self.current.worst_m_s))

    def _learn(self, subproblem: Subproblem, step: Step, result: Evaluation, buffered: bool) -> None:
        """A buffer's multiplier is the penalty and not the problem's own, so learning waits for a step
        that needs none."""
        if self._curvature is None and not buffered:
            self._curvature = first_curvature(subproblem, step)
        if self._curvature is not None:
            self._curvature = updated_curvature(self._curvature, self.current, result, step)
            self._updates += 1

    def _start_afresh(self) -> None:
        self._trust_weight *= 10
        self._curvature, self._updates, self._reductions_m_s = None, 0, []

    def _ending(self, available_m_s: float, buffered: bool) -> tuple[PlanStatus, str] | None:
        settings, violation_m_s = self._settings, self.history[-1].violation
        # Progress of under a hundredth of what the violation costs is none.
        little_m_s, recent_m_s = (
            0.01 * self.penalty * violation_m_s,
            self._reductions_m_s[-settings.patience :],
        )
        idle = (
            len(recent_m_s) == settings.patience and sum(recent_m_s) < 5 * settings.reduction_m_s + little_m_s
        )
        stationary = available_m_s < settings.reduction_m_s * (100 if idle else 1)
        if stationary and violation_m_s <= settings.violation_m_s:
            return PlanStatus.CONVERGED, ""
        if buffered and (idle or available_m_s < little_m_s):
            if self.penalty >= settings.most_penalty:
                return PlanStatus.UNREACHABLE, self._worst()
            self.penalty *= 10
            self._start_afresh()
        if len(self.history) >= settings.iterations:
            return PlanStatus.STALLED, f"after {len(self.history)} iterations, {self._worst()}"
        if self._trust_weight >= settings.most_trust_weight:
            return PlanStatus.STALLED, self._obstacle or f"no step helps, and {self._worst()}"
        return None

    def _worst(self) -> str:
        violations = self.current.violations
        if violations.max() <= self._settings.violation_m_s:
            return "the mass is still improving"
        name = self.current.requirements[int(violations.argmax())].name
        return f"the {name} is {violations.max():.3g} m/s from being met"
