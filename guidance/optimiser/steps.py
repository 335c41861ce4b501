"""One iteration: solve the subproblem, fly its step, and judge it."""

import math
from contextlib import suppress
from typing import NamedTuple

from guidance.model.bodies import refuse_far_moves
from guidance.model.evaluation import Evaluation, evaluate
from guidance.model.propagation import Unflyable
from guidance.optimiser.cones import SolverFailed
from guidance.optimiser.correction import corrected
from guidance.optimiser.curvature import steering_curvature
from guidance.optimiser.settings import StepSettings
from guidance.optimiser.subproblem import Step, Subproblem
from interfaces.fields import Floats


class Proposal(NamedTuple):
    step: Step
    trust_weight: float
    curvature: Floats | None
    fell_back: bool
    """The relaxed subproblem was lossy or failed, so the step is in the tangent planes."""


class Trial(NamedTuple):
    step: Step
    result: Evaluation | None
    actual_m_s: float
    """The reduction in merit."""
    ratio: float
    """Of the actual to the predicted reduction."""
    cause: str = ""
    """Why there is no result."""


def propose(subproblem: Subproblem, trust_weight: float, curvature: Floats | None = None) -> Proposal:
    """Raises `SolverFailed`."""
    linearisation = subproblem.working_set
    if curvature is not None:
        return Proposal(
            subproblem.solve(linearisation, trust_weight, curvature), trust_weight, curvature, False
        )
    with suppress(SolverFailed):
        step = subproblem.solve(linearisation, trust_weight, None)
        if step.relaxation_error <= subproblem.settings.lossless:
            return Proposal(step, trust_weight, None, False)
    curvature = steering_curvature(subproblem)
    return Proposal(subproblem.solve(linearisation, trust_weight, curvature), trust_weight, curvature, True)


def try_step(subproblem: Subproblem, proposal: Proposal, linearise: bool = True) -> Trial:
    """Fly the step. A poor one is corrected to second order before it is given up."""
    at, settings = subproblem.at, subproblem.settings
    before_m_s, predicted_m_s = subproblem.merit(at), max(proposal.step.predicted_m_s, 1e-12)

    near = at.flown if settings.extrapolates_falls else None

    def flown(step: Step) -> Trial:
        try:
            result = evaluate(at.problem, at.moved(step.change), linearise, near)
            refuse_far_moves(at.flown, result.flown, settings.farthest_fall_move_rad)
        except Unflyable as failure:
            return Trial(step, None, -math.inf, -math.inf, str(failure))
        actual_m_s = before_m_s - subproblem.merit(result)
        return Trial(step, result, actual_m_s, actual_m_s / predicted_m_s)

    best = flown(proposal.step)
    for _ in range(settings.corrections):
        shortfall_m_s = predicted_m_s - best.actual_m_s
        if (
            best.result is None
            or best.ratio > settings.good_ratio
            or shortfall_m_s < settings.close_enough_m_s
        ):
            break
        try:
            trial = flown(
                corrected(subproblem, best.step, best.result, proposal.trust_weight, proposal.curvature)
            )
        except SolverFailed:
            break
        if trial.actual_m_s <= best.actual_m_s:
            break
        best = trial
        if predicted_m_s - trial.actual_m_s > settings.slow_correction * shortfall_m_s:
            break
    return best


def next_trust_weight(trust_weight: float, ratio: float, settings: StepSettings) -> float:
    """Heavier, for a shorter step, the worse the last one was predicted."""
    for least_ratio, factor in (
        (0.85, 1 / 5),
        (0.6, 1 / 2.5),
        (0.3, 1),
        (settings.acceptable_ratio, 2),
        (-3, 4),
    ):
        if ratio > least_ratio:
            return trust_weight * factor
    return trust_weight * 10
