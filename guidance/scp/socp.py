"""The subproblem as a second-order cone programme (SOCP), and the call to Clarabel."""

from typing import Any, NamedTuple

import clarabel
import numpy as np
from scipy.sparse import csc_array

from guidance.transcription.variables import PITCH, SLACK, YAW
from interfaces.jit import Floats1, Floats2, Ints1, inner, kernel


class SolverFailed(Exception):
    """The cone solver gave no answer. The message is the cause, in words for the user."""


class Cost(NamedTuple):
    """The cost gradientᵀ d + ½ dᵀ hessian d, of a step d that is zero outside the `kept` columns."""

    hessian: Floats2
    gradient: Floats1
    kept: Ints1


class SoftRows(NamedTuple):
    """Linearised residuals, values + jacobian @ d. Each equals its virtual buffer, or is at most that."""

    jacobian: Floats2
    values: Floats1
    equalities: int
    """So many rows come first and are equalities."""
    owners: Ints1
    """The requirement of each row. Each requirement has one buffer."""
    weights: Floats1
    softness_m_s: Floats1
    """These two are the requirements' `Penalties`."""


class HardRows(NamedTuple):
    """The values sides - rows @ d, which must not be negative, or must lie in a cone for each four rows."""

    rows: Floats2
    sides: Floats1


def solve_socp(
    cost: Cost, scale: Floats1, soft: SoftRows, limits: HardRows, slacks: Ints1, cones: HardRows, gap: float
) -> tuple[Floats1, Floats1]:
    """Return the step and the soft rows' multipliers, to within `gap` in the cost. Raise `SolverFailed`."""
    hessian, gradient, rows, sides = data = _assemble(cost, scale, soft, limits, slacks, cones)
    if not np.isfinite(sum(part.sum() for part in data)):  # Clarabel would call it infeasible.
        raise SolverFailed("the subproblem holds a number that is not finite")
    count = len(slacks) + len(cones.sides) // 4
    kinds = [
        clarabel.ZeroConeT(soft.equalities),
        clarabel.NonnegativeConeT(len(sides) - soft.equalities - 4 * count),
        *[clarabel.SecondOrderConeT(4)] * count,
    ]
    programme = _sparse(hessian), gradient.tolist(), _sparse(rows), sides.tolist(), kinds
    # The programme comes scaled, so the quick settings seldom fail. An almost solved answer is good enough
    # from the careful ones, since every step is checked by propagating it.
    solution = clarabel.DefaultSolver(*programme, _settings(gap, careful=False)).solve()
    if solution.status != clarabel.SolverStatus.Solved:
        solution = clarabel.DefaultSolver(*programme, _settings(gap, careful=True)).solve()
    if solution.status not in (clarabel.SolverStatus.Solved, clarabel.SolverStatus.AlmostSolved):
        raise SolverFailed(f"Clarabel ended with {solution.status}")
    change = np.zeros(len(scale))
    change[cost.kept] = solution.x[: len(cost.kept)]
    return change * scale, np.array(solution.z[: len(soft.values)])


def _sparse(matrix: Floats2) -> csc_array:
    return csc_array(_by_columns(matrix), shape=matrix.shape)


@kernel
def _by_columns(matrix: Floats2) -> tuple[Floats1, Ints1, Ints1]:
    """Return the entries that are not zero, column by column, with their rows and each column's start."""
    height, width = matrix.shape
    entries, rows = np.empty(height * width), np.empty(height * width, np.int64)
    starts, count = np.zeros(width + 1, np.int64), 0
    for column in range(width):
        for row in range(height):
            entries[count], rows[count] = matrix[row, column], row
            count += matrix[row, column] != 0
        starts[column + 1] = count
    return entries[:count], rows[:count], starts


def _settings(gap: float, careful: bool) -> Any:
    settings = clarabel.DefaultSettings()
    settings.verbose = settings.presolve_enable = False
    settings.max_threads = 1
    settings.max_iter = 60
    settings.direct_solve_method = "qdldl"
    settings.tol_gap_abs, settings.tol_gap_rel, settings.tol_feas = gap, 1e-7, max(gap / 100, 1e-8)
    settings.iterative_refinement_enable = settings.equilibrate_enable = careful
    return settings


@inner
def _copy_scaled(source: Floats1, scale: Floats1, kept: Ints1, target: Floats1) -> float:
    """Copy the kept columns of a row, scaled, and return the largest magnitude."""
    largest = 0.0
    for c in range(len(kept)):
        target[c] = source[kept[c]] * scale[kept[c]]
        largest = max(largest, abs(target[c]))
    return largest


@inner
def _add_buffers(soft: SoftRows, column: int, cost: Cost, into: HardRows) -> None:
    """Add the virtual buffers as variables, from `column` on.

    A buffer has a positive part and, for an equality, a negative one, each with a linear penalty. A soft
    buffer has a third part with a quadratic penalty. The rows after the soft ones keep the parts' signs.
    """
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
def _add_thrust_cone(slack: int, scale: float, row: int, into: HardRows) -> None:
    """Add ‖u‖ ≤ 1 (eq. 36) as pitch² + yaw² ≤ slack (2 - slack), which is well scaled for small steps."""
    into.rows[row, slack], into.sides[row] = scale - 1, 2.0
    into.rows[row + 1, slack], into.sides[row + 1] = -scale - 1, -2.0
    into.rows[row + 2, slack - SLACK + PITCH] = into.rows[row + 3, slack - SLACK + YAW] = -2.0


@kernel
def _assemble(
    cost: Cost, scale: Floats1, soft: SoftRows, limits: HardRows, slacks: Ints1, cones: HardRows
) -> tuple[Floats2, Floats1, Floats2, Floats1]:
    """Return the Hessian's upper triangle, the gradient, the rows and the sides in the solver's form.

    The variables are the step divided by `scale`, and then the buffers. The rows are the soft ones, the
    buffers' signs, the limits, a thrust cone for each of the `slacks`, and the steering's `cones`.
    """
    kept, signs, squares = cost.kept, soft.equalities, 0
    for row in range(len(soft.values)):
        if row == 0 or soft.owners[row] != soft.owners[row - 1]:
            signs, squares = signs + 1, squares + (soft.softness_m_s[soft.owners[row]] > 0)
    size = len(kept) + signs + squares
    height = len(soft.values) + signs + len(limits.sides) + 4 * len(slacks) + len(cones.sides)
    scaled = Cost(np.zeros((size, size)), np.zeros(size), kept)
    into = HardRows(np.zeros((height, size)), np.zeros(height))

    _copy_scaled(cost.gradient, scale, kept, scaled.gradient)
    for i in range(len(kept)):
        for j in range(i, len(kept)):
            scaled.hessian[i, j] = cost.hessian[kept[i], kept[j]] * scale[kept[i]] * scale[kept[j]]
    for row in range(len(soft.values)):
        _copy_scaled(soft.jacobian[row], scale, kept, into.rows[row])
        into.sides[row] = -soft.values[row]
    _add_buffers(soft, len(kept), scaled, into)
    row = len(soft.values) + signs
    for i in range(len(limits.sides)):
        length = max(_copy_scaled(limits.rows[i], scale, kept, into.rows[row]), limits.sides[i])
        for c in range(len(kept)):
            into.rows[row, c] /= length
        into.sides[row], row = limits.sides[i] / length, row + 1
    for slack in slacks:
        _add_thrust_cone(slack, scale[slack], row, into)
        row += 4
    for i in range(len(cones.sides)):
        _copy_scaled(cones.rows[i], scale, kept, into.rows[row + i])
        into.sides[row + i] = cones.sides[i]
    return scaled.hessian, scaled.gradient, into.rows, into.sides
