"""The dual of a subproblem's quadratic model, which bounds what a step can gain with no cone solver."""

import math

import numpy as np

from guidance.kernels.lanes import add_rows
from guidance.kernels.linear import cholesky, row_dot, solve_lower, solve_upper
from guidance.kernels.programme import CONSTRAINTS, COST, SOFT_ROWS, Constraints, Cost, SoftRows
from guidance.kernels.records import INDICES, PITCH, SLACK, VECTOR, YAW, Ints
from guidance.toolchain.decorators import allocating, inner, kernel
from interfaces.fields import Floats

_FAR = 1.0
"""An inequality this far away, in the metric of the cost, is left out. That can only lower the bound."""
_REGULARISATION = 1e-9  # neighbouring nodes give rows that are all but the same
_NO_PULL = 1e-9  # in units in which a row has length one


@inner
def _coupled_columns(cost: Cost) -> int:
    """Of those kept. The Hessian is diagonal in all that follow, as it is once the gravity turns are over."""
    for i in range(len(cost.kept) - 1, 0, -1):
        for j in range(i):
            if cost.hessian[cost.kept[i], cost.kept[j]] != 0:
                return i + 1
    return 0


@inner
def _factorise(cost: Cost, primer: Floats, factor: Floats, coupled: int) -> None:
    """The Hessian in the tangent planes. The primer, by column, is the cone's curvature."""
    for i in range(len(cost.kept)):
        for j in range(i if i < coupled else 0):
            factor[i, j] = cost.hessian[cost.kept[i], cost.kept[j]]
        diagonal = cost.hessian[cost.kept[i], cost.kept[i]] + primer[cost.kept[i]]
        factor[i, i] = diagonal if i < coupled else 1 / math.sqrt(diagonal)
    cholesky(factor, coupled, coupled)


@inner
def _whiten(tangent: Ints, factor: Floats, coupled: int, vector: Floats, white: Floats) -> float:
    """Into the metric in which the cost is half the squared length. Returns the squared length."""
    for i in range(len(tangent)):
        white[i] = vector[tangent[i]] * (1.0 if i < coupled else factor[i, i])
    solve_lower(factor, white, coupled)
    return row_dot(white, white)


@allocating
def non_negative_minimum(coupling: Floats, pull: Floats, free: int) -> Floats:
    """Minimise ½ x' coupling x - pull' x, where all but the first `free` are not negative, by Lawson and
    Hanson's active sets. The coupling has a unit diagonal."""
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
def _multipliers(cost: Cost, factor: Floats, coupled: int, soft: SoftRows, hard: Constraints) -> Floats:
    """Of the soft rows and then the hard: the best for the model with this factor of its Hessian."""
    softs, total = len(soft.values), len(soft.values) + len(hard.sides)
    white, lengths, pull = np.zeros((total + 1, len(factor))), np.zeros(total), np.zeros(total)
    near, count = np.zeros(total, np.int64), 0
    _whiten(cost.kept, factor, coupled, cost.gradient, white[total])
    for row in range(total):
        if row < softs:
            slopes, value, softness_m_s = (
                soft.jacobian[row],
                soft.values[row],
                soft.softness_m_s[soft.owners[row]],
            )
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


@kernel(COST, INDICES, VECTOR, 0.0, SOFT_ROWS, CONSTRAINTS)
def dual_bound_m_s(
    cost: Cost, slacks: Ints, sizes: Floats, trust_weight: float, soft: SoftRows, hard: Constraints
) -> tuple[float, Floats]:
    """No step makes the cost plus the buffers' penalties less. Not finite if there is no proof. And by column
    the primer, which is the thrust cones' curvature at the multipliers found.

    The cost is in the tangent planes, and lacks the thrust cones' curvature, which `sizes` guesses at.
    """
    size, tangents, softs = len(sizes), len(cost.kept), len(soft.values)
    primer, factor, coupled = np.zeros(size), np.zeros((tangents, tangents)), _coupled_columns(cost)
    for slack in slacks:
        primer[slack - SLACK + PITCH] = primer[slack - SLACK + YAW] = sizes[slack]
    _factorise(cost, primer, factor, coupled)
    multipliers = _multipliers(cost, factor, coupled, soft, hard)

    lagrangian, prices = np.zeros(size), np.zeros(len(soft.weights))
    for column in range(size):
        lagrangian[column] = cost.gradient[column]
    add_rows(lagrangian, 1.0, multipliers[:softs], soft.jacobian, size)
    add_rows(lagrangian, 1.0, multipliers[softs:], hard.rows, size)
    for row in range(softs):
        prices[soft.owners[row]] += multipliers[row]
    bound_m_s = row_dot(soft.values, multipliers) - row_dot(hard.sides, multipliers[softs:])
    for owner in range(len(prices)):
        if abs(prices[owner]) > soft.weights[owner]:
            return -math.inf, primer
        bound_m_s -= 0.5 * soft.softness_m_s[owner] * prices[owner] * prices[owner]
    for slack in slacks:
        if lagrangian[slack] + trust_weight * sizes[slack] <= 0:
            return -math.inf, primer  # the relaxation is lossy
        primer[slack - SLACK + PITCH] = primer[slack - SLACK + YAW] = lagrangian[slack]
    _factorise(cost, primer, factor, coupled)
    return bound_m_s - 0.5 * _whiten(cost.kept, factor, coupled, lagrangian, np.zeros(tangents)), primer
