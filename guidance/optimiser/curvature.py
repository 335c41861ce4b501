"""Second-order information that the cone lacks, learned from the steps taken (damped BFGS).

The cone knows what turning the thrust costs, but nothing of drag, of the gravity turn or of a coast's length.
Without those, the last kilograms along a flat valley take very many iterations.
"""

import numpy as np

from guidance.model.evaluation import Evaluation
from guidance.optimiser.subproblem import Step, Subproblem
from interfaces.fields import Floats

_GUESSED_SHARE = 0.3  # of the trust region's metric, where the cone says nothing
_LEAST_PRIMER = 0.05  # of a knot's impulse
_POWELL = 0.2  # the least share of the modelled curvature that an update may measure


def _lagrangian_gradient(at: Evaluation, jacobian: Floats, step: Step) -> Floats:
    return at.cost_gradient + step.multipliers @ jacobian


def steering_curvature(subproblem: Subproblem) -> Floats:
    """What turning the thrust would cost if all of it were wanted. It stands in for a lossy cone."""
    diagonal = subproblem.sizes.copy()
    diagonal[subproblem.at.problem.layout.scalars] = 0.0
    return np.diag(diagonal)


def first_curvature(subproblem: Subproblem, step: Step) -> Floats:
    """The cone's own, which is the size of the primer vector, with a guess at the rest."""
    layout, sizes = subproblem.at.problem.layout, subproblem.sizes
    primer = _lagrangian_gradient(subproblem.at, step.linearisation.jacobian, step)[layout.slacks]
    diagonal = _GUESSED_SHARE * sizes
    diagonal[layout.turns] = np.maximum(primer, _LEAST_PRIMER * sizes[layout.slacks])
    return np.diag(diagonal) + _GUESSED_SHARE * subproblem.coupled


def updated_curvature(curvature: Floats, before: Evaluation, after: Evaluation, step: Step) -> Floats:
    rows, _, jacobian = step.linearisation
    moved, slacks = step.change.copy(), before.problem.layout.slacks
    turned = _lagrangian_gradient(after, after.jacobian(rows), step) - _lagrangian_gradient(
        before, jacobian, step
    )
    moved[slacks] = turned[slacks] = 0.0
    expected = curvature @ moved
    modelled, measured = float(moved @ expected), float(moved @ turned)
    if modelled < 1e-10:
        return curvature
    if measured < _POWELL * modelled:  # Powell's damping keeps the matrix positive definite
        share = (1 - _POWELL) * modelled / (modelled - measured)
        turned, measured = share * turned + (1 - share) * expected, _POWELL * modelled
    return curvature - np.outer(expected, expected) / modelled + np.outer(turned, turned) / measured
