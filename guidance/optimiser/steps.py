"""One iteration: solve the subproblem, fly its step, and judge it."""

import math
from typing import NamedTuple

import numpy as np

from guidance.model.evaluation import Evaluation, evaluate
from guidance.optimiser.subproblem import Step, Subproblem
from interfaces.fields import Floats

LOSSLESS = 1e-4
"""A relaxation error above this means that the subproblem wants less thrust than the motors give."""
ACCEPTABLE_RATIO = 0.05
_GOOD_RATIO = 0.7


class Trial(NamedTuple):
    step: Step
    result: Evaluation | None
    gain_m_s: float
    """The true fall in merit."""
    ratio: float
    """Of the true to the predicted gain."""


def try_step(
    subproblem: Subproblem,
    damping: float,
    curvature: Floats | None,
    corrections: int,
    linearise: bool = True,
    slack_m_s: float = 1e-4,
    least_gain_m_s: float = -math.inf,
) -> Trial | None:
    """None if the solver fails. A poor step is corrected to second order before it is given up.

    A step that promises less than `least_gain_m_s` is not flown.
    """
    at = subproblem.at
    rows = at.watched_rows()
    jacobian = at.jacobian(rows)
    step = subproblem.solve(rows, jacobian, at.values[rows], damping, curvature)
    if curvature is None and (step is None or step.relaxation_error > LOSSLESS):
        curvature = np.diag(subproblem.sizes * (np.arange(len(subproblem.sizes)) >= at.problem.scalars))
        step = subproblem.solve(rows, jacobian, at.values[rows], damping, curvature)
    if step is None:
        return None
    if step.gain_m_s < least_gain_m_s:
        return Trial(step, None, 0.0, 1.0)
    before, predicted_m_s = subproblem.merit(at), max(step.gain_m_s, 1e-12)

    def flown(step: Step) -> Trial:
        result = evaluate(at.problem, at.problem.moved(at.point, step.change), linearise)
        gain_m_s = before - subproblem.merit(result)
        return Trial(step, result, gain_m_s, gain_m_s / predicted_m_s)

    best = flown(step)
    for _ in range(corrections):
        if best.result is None or best.ratio > _GOOD_RATIO or predicted_m_s - best.gain_m_s < slack_m_s:
            break
        rows = np.union1d(rows, best.result.watched_rows())
        jacobian = at.jacobian(rows)
        values = best.result.values[rows] - jacobian @ best.step.change
        corrected = subproblem.solve(rows, jacobian, values, damping, curvature)
        if corrected is None or (trial := flown(corrected)).gain_m_s <= best.gain_m_s:
            break
        best, worth_another = trial, 1 - trial.ratio < 0.7 * (1 - best.ratio)
        if not worth_another:
            break
    return best._replace(step=best.step._replace(gain_m_s=predicted_m_s))


def next_damping(damping: float, ratio: float) -> float:
    if ratio < ACCEPTABLE_RATIO:
        return damping * (4 if ratio > -3 else 10)
    if ratio < 0.3:
        return damping * 2
    return damping / (5 if ratio > 0.85 else 2.5 if ratio > 0.6 else 1)
