"""A subproblem laid out for the cone solver: scaled, with its virtual buffers and its thrust cones."""

from typing import NamedTuple

import numpy as np

from guidance.kernels.records import INDICES, MATRIX, PITCH, SLACK, VECTOR, YAW, Ints
from guidance.toolchain.decorators import inner, kernel
from interfaces.fields import Floats


class Cost(NamedTuple):
    """gradient' step + ½ step' hessian step, of a step that is zero but in the `kept` columns."""

    hessian: Floats
    gradient: Floats
    kept: Ints


class SoftRows(NamedTuple):
    """values + jacobian @ step is a virtual buffer in the first `equalities` rows, and at most one in the
    rest."""

    jacobian: Floats
    values: Floats
    equalities: int
    owners: Ints
    """The requirement of each row, which has the buffer."""
    weights: Floats
    softness_m_s: Floats
    """Both by requirement, as in `Penalties`."""


class Constraints(NamedTuple):
    """sides - rows @ step is not negative, or is in a second-order cone for each four rows."""

    rows: Floats
    sides: Floats


COST = Cost(MATRIX, VECTOR, INDICES)
SOFT_ROWS = SoftRows(MATRIX, VECTOR, 0, INDICES, VECTOR, VECTOR)
CONSTRAINTS = Constraints(MATRIX, VECTOR)


@inner
def _copy_scaled(source: Floats, scale: Floats, kept: Ints, target: Floats) -> float:
    """Returns the largest size."""
    largest = 0.0
    for c in range(len(kept)):
        target[c] = source[kept[c]] * scale[kept[c]]
        largest = max(largest, abs(target[c]))
    return largest


@inner
def _buffers(soft: SoftRows, column: int, cost: Cost, into: Constraints) -> None:
    """From `column` on. A buffer has up to three parts: one above zero and, for an equality, one below, both
    priced linearly; and one that is priced by its square. The rows after the soft ones keep the signs."""
    sign_row, first = len(soft.values), 0
    while first < len(soft.values):
        owner, stop = soft.owners[first], first
        while stop < len(soft.values) and soft.owners[stop] == owner:
            stop += 1
        linear = 2 if first < soft.equalities else 1
        for part in range(linear + (soft.softness_m_s[owner] > 0)):
            for row in range(first, stop):
                into.rows[row, column] = 1.0 if 0 < part < linear else -1.0
            if part < linear:
                cost.gradient[column], into.rows[sign_row, column] = soft.weights[owner], -1.0
                sign_row += 1
            else:
                cost.hessian[column, column] = 1 / soft.softness_m_s[owner]
            column += 1
        first = stop


@inner
def _thrust_cone(slack: int, scale: float, row: int, into: Constraints) -> None:
    """‖u‖ ≤ 1, written as pitch² + yaw² ≤ slack (2 - slack), which is well scaled for small steps."""
    into.rows[row, slack], into.sides[row] = scale - 1, 2.0
    into.rows[row + 1, slack], into.sides[row + 1] = -scale - 1, -2.0
    into.rows[row + 2, slack - SLACK + PITCH] = into.rows[row + 3, slack - SLACK + YAW] = -2.0


@kernel(COST, VECTOR, SOFT_ROWS, CONSTRAINTS, INDICES, CONSTRAINTS)
def laid_out(
    cost: Cost, scale: Floats, soft: SoftRows, limits: Constraints, slacks: Ints, cones: Constraints
) -> tuple[Floats, Floats, Floats, Floats]:
    """The Hessian's upper triangle, the gradient, the rows and the sides, in steps over `scale` and then the
    buffers. The rows are the soft ones, the buffers' signs, the limits, a cone for each of the `slacks`, and
    the `cones`."""
    kept, signs, squares = cost.kept, soft.equalities, 0
    for row in range(len(soft.values)):
        if row == 0 or soft.owners[row] != soft.owners[row - 1]:
            signs, squares = signs + 1, squares + (soft.softness_m_s[soft.owners[row]] > 0)
    size = len(kept) + signs + squares
    height = len(soft.values) + signs + len(limits.sides) + 4 * len(slacks) + len(cones.sides)
    scaled = Cost(np.zeros((size, size)), np.zeros(size), kept)
    into = Constraints(np.zeros((height, size)), np.zeros(height))

    _copy_scaled(cost.gradient, scale, kept, scaled.gradient)
    for i in range(len(kept)):
        for j in range(i, len(kept)):
            scaled.hessian[i, j] = cost.hessian[kept[i], kept[j]] * scale[kept[i]] * scale[kept[j]]
    for row in range(len(soft.values)):
        _copy_scaled(soft.jacobian[row], scale, kept, into.rows[row])
        into.sides[row] = -soft.values[row]
    _buffers(soft, len(kept), scaled, into)
    row = len(soft.values) + signs
    for i in range(len(limits.sides)):
        length = max(_copy_scaled(limits.rows[i], scale, kept, into.rows[row]), limits.sides[i])
        for c in range(len(kept)):
            into.rows[row, c] /= length
        into.sides[row], row = limits.sides[i] / length, row + 1
    for slack in slacks:
        _thrust_cone(slack, scale[slack], row, into)
        row += 4
    for i in range(len(cones.sides)):
        _copy_scaled(cones.rows[i], scale, kept, into.rows[row + i])
        into.sides[row + i] = cones.sides[i]
    return scaled.hessian, scaled.gradient, into.rows, into.sides


@kernel(MATRIX)
def by_columns(matrix: Floats) -> tuple[Floats, Ints, Ints]:
    """Compressed sparse columns: the entries, their rows, and where each column starts."""
    height, width = matrix.shape
    entries, rows = np.empty(height * width), np.empty(height * width, np.int64)
    starts, count = np.zeros(width + 1, np.int64), 0
    for column in range(width):
        for row in range(height):
            entries[count], rows[count] = matrix[row, column], row
            count += matrix[row, column] != 0
        starts[column + 1] = count
    return entries[:count], rows[:count], starts
