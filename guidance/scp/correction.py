"""The second-order correction, which mends a step for what the linearised residuals missed."""

import numpy as np

from guidance.problem import Evaluation
from guidance.scp.subproblem import Step, Subproblem
from interfaces.jit import Floats2

_ACTIVE_MULTIPLIER = 1e-4
_AT_ITS_BOUND = 1e-5
_TOLERATED = 0.02  # A projection may pass a limit by this share of the predicted reduction.
_LARGEST = 1.0  # It may cost this share.
_REGULARISATION = 1e-9  # Neighbouring nodes give rows that are all but the same.


def correct_step(
    subproblem: Subproblem, step: Step, result: Evaluation, trust_weight: float, curvature: Floats2 | None
) -> Step:
    """Correct a step whose propagation gave `result`. Raise `SolverFailed`."""
    if (projected := _project(subproblem, step, result, trust_weight, curvature)) is not None:
        return projected
    linearisation = step.linearisation
    rows = np.union1d(linearisation.rows, result.working_set(subproblem.settings.reach_m_s))
    if len(rows) > len(linearisation.rows):
        linearisation = subproblem.linearised(rows)
    values = result.values[rows] - linearisation.jacobian @ step.change
    return subproblem.solve(linearisation._replace(values=values), trust_weight, curvature)


def _project(
    subproblem: Subproblem, step: Step, result: Evaluation, trust_weight: float, curvature: Floats2 | None
) -> Step | None:
    """Add the least change that puts the active rows where the step meant them to be.

    Return None if the active set would change, since only the solver can find the new one.
    """
    (rows, values, jacobian), layout = step.linearisation, subproblem.at.problem.layout
    meant = values + jacobian @ step.change
    is_active = np.abs(step.multipliers) > _ACTIVE_MULTIPLIER
    is_active[: result.equalities] = True
    hard_rows, room = subproblem.half_spaces
    room = room - hard_rows @ step.change
    active = np.concatenate([jacobian[is_active], hard_rows[room < _AT_ITS_BOUND]])[:, layout.tangent]
    errors = np.zeros(len(active))
    errors[: is_active.sum()] = (meant - result.values[rows])[is_active]

    metric = subproblem.tangent_model(trust_weight) + (
        np.diag(subproblem.sizes) if curvature is None else curvature
    )
    try:
        directions = np.linalg.solve(metric[layout.tangent][:, layout.tangent], active.T)
        coupling = active @ directions
        weights = np.linalg.solve(coupling + np.diag(_REGULARISATION * coupling.diagonal() + 1e-300), errors)
    except np.linalg.LinAlgError:
        return None
    change = np.zeros(layout.size)
    change[layout.tangent] = directions @ weights

    allowed = np.zeros(len(result.violations))
    np.maximum.at(allowed, result.owners(rows), meant)
    after = result.values.copy()
    after[rows] += jacobian @ change
    excess = np.maximum.reduceat(after, result.row_starts) - allowed
    keeps_limits = excess[result.equalities :].max(initial=0.0) < _TOLERATED * step.predicted_m_s
    is_small = change @ metric @ change < _LARGEST * step.predicted_m_s
    if not (keeps_limits and is_small) or (hard_rows @ change > room + _AT_ITS_BOUND).any():
        return None
    if subproblem.leaves_a_cone(step.change + change):  # The cone's tangent is from before the step.
        return None
    shifted = step.linearisation._replace(values=meant - jacobian @ (step.change + change))
    return step._replace(change=step.change + change, linearisation=shifted)
