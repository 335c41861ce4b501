"""The duality bound: how much a step could gain in the local model, found with no cone solver.

By weak duality, any multipliers bound the subproblem's reduction in merit from above. Good multipliers come
from its quadratic model in the tangent planes, whose dual is a small non-negative least-squares problem. The
bound holds for the linearised problem about one iterate, to second order in the turn. It says nothing of
other local optima.
"""

import math

import numpy as np

from guidance.numerics.linear import add_rows, cholesky, row_dot, solve_lower, solve_upper
from guidance.scp.socp import Cost, HardRows, SoftRows
from guidance.scp.subproblem import Subproblem
from guidance.transcription.variables import PITCH, SLACK, YAW
from interfaces.jit import Floats1, Floats2, Ints1, allocating, inner, kernel

_FAR = 1.0
"""An inequality this far away, in the metric of the cost, is left out. That only loosens the bound."""
_REGULARISATION = 1e-9  # Neighbouring nodes give rows that are all but the same.
_NO_PULL = 1e-9  # This is in units in which each row has length one.


def reduction_bound_m_s(subproblem: Subproblem, trust_weight: float) -> float:
    """Return the most that any step lowers the merit plus the trust-region penalty in the local model.

    The result is not finite if there is no bound, as when the relaxation is lossy.
    """
    layout = subproblem.at.problem.layout
    cost = Cost(subproblem.tangent_model(trust_weight), subproblem.gradient, layout.tangent)
    soft, hard = subproblem.soft_rows(subproblem.working_set), subproblem.half_spaces
    least_m_s = _dual_value_m_s(cost, layout.slacks, subproblem.sizes, trust_weight, soft, hard)
    return subproblem.penalties.of(subproblem.at.violations) - least_m_s


@inner
def _coupled_columns(cost: Cost) -> int:
    """Return how many kept columns are coupled. The Hessian is diagonal after the last gravity turn's."""
    for i in range(len(cost.kept) - 1, 0, -1):
        for j in range(i):
            if cost.hessian[cost.kept[i], cost.kept[j]] != 0:
                return i + 1
    return 0


@inner
def _factorise(cost: Cost, primer: Floats1, factor: Floats2, coupled: int) -> None:
    """Factor the Hessian in the tangent planes. The primer vector's size is the thrust cone's curvature."""
    for i in range(len(cost.kept)):
        for j in range(i if i < coupled else 0):
            factor[i, j] = cost.hessian[cost.kept[i], cost.kept[j]]
        diagonal = cost.hessian[cost.kept[i], cost.kept[i]] + primer[cost.kept[i]]
        factor[i, i] = diagonal if i < coupled else 1 / math.sqrt(diagonal)
    cholesky(factor, coupled, coupled)


@inner
def _whiten(tangent: Ints1, factor: Floats2, coupled: int, vector: Floats1, white: Floats1) -> float:
    """Map a vector to the metric in which the cost is half the squared length, and return that square."""
    for i in range(len(tangent)):
        white[i] = vector[tangent[i]] * (1.0 if i < coupled else factor[i, i])
    solve_lower(factor, white, coupled)
    return row_dot(white, white)


@allocating
def non_negative_minimum(coupling: Floats2, pull: Floats1, free: int) -> Floats1:
    """Minimise ½ xᵀ coupling x - pullᵀ x, where all but the first `free` entries of x are not negative.

    The method is Lawson and Hanson's active set. The coupling has a unit diagonal.
    """
    size = len(coupling)
    x, trial, factor = np.zeros(size), np.zeros(size), np.zeros((size, size))
    active, count, factored = np.zeros(size, np.int64), free, 0
    for i in range(free):
        active[i] = i
    for _step in range(3 * size):
        for i in range(count):
            trial[i] = pull[active[i]]
            for j in range(i + 1 if i >= factored else 0):
                factor[i, j] = coupling[active[i], active[j]] + _REGULARISATION * (i == j)
        cholesky(factor, count, count - factored)
        solve_lower(factor, trial, count)
        solve_upper(factor, trial, count)
        share, leaving, factored = 1.0, -1, count
        for i in range(free, count):
            if trial[i] < 0 and x[active[i]] < share * (x[active[i]] - trial[i]):
                share, leaving = x[active[i]] / (x[active[i]] - trial[i]), i
        for i in range(count):
            x[active[i]] += share * (trial[i] - x[active[i]])
        if leaving >= 0:
            x[active[leaving]], count, factored = 0.0, count - 1, leaving
            active[leaving] = active[count]
            continue
        strongest, entering = _NO_PULL, -1
        for i in range(free, size):
            left = pull[i] - row_dot(coupling[i], x)
            if x[i] == 0 and left > strongest:
                strongest, entering = left, i
        if entering < 0 or count == size:
            break
        active[count], count = entering, count + 1
    return x


@allocating
def _multipliers(cost: Cost, factor: Floats2, coupled: int, soft: SoftRows, hard: HardRows) -> Floats1:
    """Return the best multipliers of the soft rows and then of the hard, given the Hessian's factor."""
    softs, total = len(soft.values), len(soft.values) + len(hard.sides)
    white, lengths, pull = np.zeros((total + 1, len(factor))), np.zeros(total), np.zeros(total)
    near, count = np.zeros(total, np.int64), 0
    _whiten(cost.kept, factor, coupled, cost.gradient, white[total])
    for row in range(total):
        if row < softs:
            slopes, value = soft.jacobian[row], soft.values[row]
            softness_m_s = soft.softness_m_s[soft.owners[row]]
        else:
            slopes, value, softness_m_s = hard.rows[row - softs], -hard.sides[row - softs], 0.0
        square = _whiten(cost.kept, factor, coupled, slopes, white[count])
        if row < soft.equalities or value > -_FAR * math.sqrt(square):
            lengths[count] = math.sqrt(square + softness_m_s + 1e-300)
            pull[count] = (value - row_dot(white[count], white[total])) / lengths[count]
            near[count], count = row, count + 1

    coupling = np.zeros((count, count))
    for i in range(count):
        for j in range(i + 1):
            product = row_dot(white[i], white[j])
            if near[i] < softs and soft.owners[near[i]] == soft.owners[near[j]]:
                product += soft.softness_m_s[soft.owners[near[i]]]
            coupling[i, j] = coupling[j, i] = product / (lengths[i] * lengths[j])
    scaled, multipliers = non_negative_minimum(coupling, pull, soft.equalities), np.zeros(total)
    for i in range(count):
        multipliers[near[i]] = scaled[i] / lengths[i]
    return multipliers


@kernel
def _dual_value_m_s(
    cost: Cost, slacks: Ints1, sizes: Floats1, trust_weight: float, soft: SoftRows, hard: HardRows
) -> float:
    """Return a lower bound on the cost plus the buffers' penalties, which is not finite if there is none.

    The cost lacks the thrust cones' curvature. `sizes` is a guess at it, good enough to find multipliers.
    """
    size, tangents, softs = len(sizes), len(cost.kept), len(soft.values)
    primer, factor, coupled = np.zeros(size), np.zeros((tangents, tangents)), _coupled_columns(cost)
    for slack in slacks:
        primer[slack - SLACK + PITCH] = primer[slack - SLACK + YAW] = sizes[slack]
    _factorise(cost, primer, factor, coupled)
    multipliers = _multipliers(cost, factor, coupled, soft, hard)

    lagrangian, buffer_multipliers = np.zeros(size), np.zeros(len(soft.weights))
    for column in range(size):
        lagrangian[column] = cost.gradient[column]
    add_rows(lagrangian, 1.0, multipliers[:softs], soft.jacobian, size)
    add_rows(lagrangian, 1.0, multipliers[softs:], hard.rows, size)
    for row in range(softs):
        buffer_multipliers[soft.owners[row]] += multipliers[row]
    bound_m_s = row_dot(soft.values, multipliers) - row_dot(hard.sides, multipliers[softs:])
    for owner in range(len(buffer_multipliers)):
        if abs(buffer_multipliers[owner]) > soft.weights[owner]:
            return -math.inf
        bound_m_s -= 0.5 * soft.softness_m_s[owner] * buffer_multipliers[owner] * buffer_multipliers[owner]
    for slack in slacks:
        if lagrangian[slack] + trust_weight * sizes[slack] <= 0:
            return -math.inf  # The relaxation is lossy.
        primer[slack - SLACK + PITCH] = primer[slack - SLACK + YAW] = lagrangian[slack]
    _factorise(cost, primer, factor, coupled)
    return bound_m_s - 0.5 * _whiten(cost.kept, factor, coupled, lagrangian, np.zeros(tangents))
