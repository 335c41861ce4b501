"""Curvature that the thrust cone lacks, learned from the steps taken by damped BFGS updates.

The cone knows what turning the thrust costs, but nothing of drag, of the gravity turn or of a coast's length.
Without those, the last kilograms along a flat valley take very many iterations.
"""

import numpy as np

from guidance.problem import Evaluation
from guidance.scp.subproblem import Step, Subproblem
from interfaces.jit import Floats1, Floats2

_GUESSED_SHARE = (
    0.3  # Where the cone says nothing, the first guess is this share of the trust region's metric.
)
_LEAST_PRIMER = 0.05  # The primer vector is taken to be at least this share of a knot's delta-v.
_POWELL = 0.2  # An update measures at least this share of the modelled curvature.


def _lagrangian_gradient(at: Evaluation, jacobian: Floats2, step: Step) -> Floats1:
    return at.cost_gradient + step.multipliers @ jacobian


def first_curvature(subproblem: Subproblem, step: Step) -> Floats2:
    """Return the cone's curvature, which is the size of the primer vector, with a guess at the rest."""
    layout, sizes = subproblem.at.problem.layout, subproblem.sizes
    primer = _lagrangian_gradient(subproblem.at, step.linearisation.jacobian, step)[layout.slacks]
    diagonal = _GUESSED_SHARE * sizes
    diagonal[layout.turns] = np.maximum(primer, _LEAST_PRIMER * sizes[layout.slacks])
    return np.diag(diagonal) + _GUESSED_SHARE * subproblem.coupled


def updated_curvature(curvature: Floats2, before: Evaluation, after: Evaluation, step: Step) -> Floats2:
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
    if measured < _POWELL * modelled:  # Powell's damping keeps the matrix positive definite.
        share = (1 - _POWELL) * modelled / (modelled - measured)
        turned, measured = share * turned + (1 - share) * expected, _POWELL * modelled
    return curvature - np.outer(expected, expected) / modelled + np.outer(turned, turned) / measured
