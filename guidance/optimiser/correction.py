"""Second-order corrections: a step, mended for what the linearisation of its residuals missed."""

import numpy as np

from guidance.model.evaluation import Evaluation
from guidance.optimiser.subproblem import Step, Subproblem
from interfaces.fields import Floats

_ACTIVE_MULTIPLIER = 1e-4
_AT_ITS_BOUND = 1e-5
_TOLERATED, _LARGEST = 0.02, 1.0
"""Of the predicted reduction: how far a projection may leave a limit, and what it may cost."""
_REGULARISATION = 1e-9  # neighbouring nodes give rows that are all but the same


def corrected(
    subproblem: Subproblem, step: Step, result: Evaluation, trust_weight: float, curvature: Floats | None
) -> Step:
    """`result` is the step flown. Raises `SolverFailed`."""
    if (projected := _projected(subproblem, step, result, trust_weight, curvature)) is not None:
        return projected
    linearisation = step.linearisation
    rows = np.union1d(linearisation.rows, result.working_set(subproblem.settings.reach_m_s))
    if len(rows) > len(linearisation.rows):
        linearisation = subproblem.linearised(rows)
    values = result.values[rows] - linearisation.jacobian @ step.change
    return subproblem.solve(linearisation._replace(values=values), trust_weight, curvature)


def _projected(
    subproblem: Subproblem, step: Step, result: Evaluation, trust_weight: float, curvature: Floats | None
) -> Step | None:
    """The least further change that puts the active rows where the step meant them to be.

    None if the active set does not stay as it is. Only the solver can then find the new one.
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
    if subproblem.leaves_a_cone(step.change + change):  # its tangent is from before the step
        return None
    shifted = step.linearisation._replace(values=meant - jacobian @ (step.change + change))
    return step._replace(change=step.change + change, linearisation=shifted)
