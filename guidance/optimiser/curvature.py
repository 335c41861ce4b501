"""Second-order information that the cone lacks, learned from the steps taken (damped BFGS).

The cone knows what turning the thrust costs, but nothing of drag, of the gravity turn or of a coast's length.
Without those, the last kilograms along a flat valley take very many iterations.
"""

import numpy as np

from guidance.model.evaluation import Evaluation
from guidance.optimiser.subproblem import Step, Subproblem
from interfaces.fields import Floats


def lagrangian_gradient(evaluation: Evaluation, step: Step) -> Floats:
    return evaluation.cost_gradient() + step.multipliers @ evaluation.jacobian(step.rows)


def first_curvature(subproblem: Subproblem, step: Step) -> Floats:
    """The cone's own, which is the size of the primer vector, with a guess at the rest."""
    throttles = subproblem.at.problem.throttles
    diagonal = 0.3 * subproblem.sizes
    primer = np.maximum(
        lagrangian_gradient(subproblem.at, step)[throttles], 0.05 * subproblem.sizes[throttles]
    )
    diagonal[throttles - 1] = diagonal[throttles - 2] = primer
    return np.diag(diagonal) + 0.3 * subproblem.turn_metric


def updated_curvature(curvature: Floats, before: Evaluation, after: Evaluation, step: Step) -> Floats:
    moved, turned = step.change.copy(), lagrangian_gradient(after, step) - lagrangian_gradient(before, step)
    moved[before.problem.throttles] = turned[before.problem.throttles] = 0.0
    expected = curvature @ moved
    modelled, measured = float(moved @ expected), float(moved @ turned)
    if modelled < 1e-10:
        return curvature
    if measured < 0.2 * modelled:  # Powell's damping keeps the matrix positive definite
        share = 0.8 * modelled / (modelled - measured)
        turned, measured = share * turned + (1 - share) * expected, 0.2 * modelled
    return curvature - np.outer(expected, expected) / modelled + np.outer(turned, turned) / measured
