"""One Radau segment: its collocation equations solved by Newton's method, and their sensitivities.

The unknowns are the accelerations at the collocation points, since integrating them once and twice
gives the velocities and the positions. Loop bounds are read from the arrays: given constants,
the compiler unrolls everything and takes several times as long.
"""

from typing import NamedTuple

import numpy as np

from guidance.kernels.compiler import inner
from guidance.kernels.forces import BY_POSITION, BY_VELOCITY, JACOBIAN_ROWS, acceleration
from guidance.kernels.radau import ONCE, ORDER, POINTS, TWICE
from guidance.kernels.records import Ints, Load, World
from guidance.kernels.vectors import split
from interfaces.fields import Floats

_SIZE = 3 * ORDER
_NEWTON_STEPS = 12
_NEWTON_TOLERANCE_M_S = 1e-4  # on the last correction, which leaves about its square behind


class Work(NamedTuple):
    loads: Floats
    """[point, (vacuum thrust, nozzle area, mass, control)]"""
    accelerations: Floats
    """[3 × point]. The last segment's end is the next one's first guess."""
    jacobians: Floats
    factors: Floats
    pivots: Ints
    residual: Floats
    forcing: Floats
    """[3 × point, column]: what each variable adds to the accelerations directly."""


@inner
def workspace(columns: int) -> Work:
    return Work(
        np.zeros((ORDER, 6)),
        np.zeros(_SIZE),
        np.zeros((ORDER, JACOBIAN_ROWS, 3)),
        np.zeros((_SIZE, _SIZE)),
        np.zeros(_SIZE, np.int64),
        np.zeros((_SIZE, 1)),
        np.zeros((_SIZE, columns)),
    )


@inner
def _factor(matrix: Floats, pivots: Ints) -> None:
    # LU with row exchanges. At this size, calling LAPACK would cost more than the arithmetic.
    size = len(pivots)
    for k in range(size):
        pivot = k
        for i in range(k + 1, size):
            if abs(matrix[i, k]) > abs(matrix[pivot, k]):
                pivot = i
        pivots[k] = pivot
        if pivot != k:
            for j in range(size):
                matrix[k, j], matrix[pivot, j] = matrix[pivot, j], matrix[k, j]
        matrix[k, k] = 1 / matrix[k, k]
        for i in range(k + 1, size):
            ratio = matrix[i, k] * matrix[k, k]
            matrix[i, k] = ratio
            for j in range(k + 1, size):
                matrix[i, j] -= ratio * matrix[k, j]


@inner
def _solve(factors: Floats, pivots: Ints, sides: Floats, columns: int) -> None:
    size = len(pivots)
    for k in range(size):
        if pivots[k] != k:
            for c in range(columns):
                sides[k, c], sides[pivots[k], c] = sides[pivots[k], c], sides[k, c]
    for i in range(size):
        for k in range(i):
            ratio = factors[i, k]
            for c in range(columns):
                sides[i, c] -= ratio * sides[k, c]
    for i in range(size - 1, -1, -1):
        for k in range(i + 1, size):
            ratio = factors[i, k]
            for c in range(columns):
                sides[i, c] -= ratio * sides[k, c]
        for c in range(columns):
            sides[i, c] *= factors[i, i]


@inner
def _integrate(accelerations: Floats, step_s: float, states: Floats) -> None:
    order = len(accelerations) // 3
    for i in range(order):
        for x in range(3):
            once = twice = 0.0
            for j in range(order):
                once += ONCE[i, j] * accelerations[3 * j + x]
                twice += TWICE[i, j] * accelerations[3 * j + x]
            states[i + 1, x] = states[0, x] + step_s * (POINTS[i] * states[0, 3 + x] + step_s * twice)
            states[i + 1, 3 + x] = states[0, 3 + x] + step_s * once


@inner
def collocate(world: World, mode: int, air_floor_m: float, step_s: float, states: Floats, work: Work) -> bool:
    """From the state in row 0, fill the next ORDER rows. False if Newton's method does not converge."""
    loads, accelerations, jacobians, factors, pivots, residual, _ = work
    order, size = len(loads), len(pivots)
    for row in range(size - 3):
        accelerations[row] = accelerations[size - 3 + row % 3]
    _integrate(accelerations, step_s, states)
    for _attempt in range(_NEWTON_STEPS):
        for i in range(order):
            control = (loads[i, 3], loads[i, 4], loads[i, 5])
            load = Load(mode, loads[i, 0], loads[i, 1], loads[i, 2], air_floor_m, control)
            r, v = split(states[i + 1])
            wanted = acceleration(world, load, r, v, jacobians[i])[0]
            for x in range(3):
                residual[3 * i + x, 0] = wanted[x] - accelerations[3 * i + x]
                for j in range(order):
                    once, twice = step_s * ONCE[i, j], step_s * step_s * TWICE[i, j]
                    for y in range(3):
                        coupling = (
                            once * jacobians[i, BY_VELOCITY + y, x] + twice * jacobians[i, BY_POSITION + y, x]
                        )
                        factors[3 * i + x, 3 * j + y] = -coupling
                factors[3 * i + x, 3 * i + x] += 1
        _factor(factors, pivots)
        _solve(factors, pivots, residual, residual.shape[1])
        correction = 0.0
        for row in range(size):
            accelerations[row] += residual[row, 0]
            correction += abs(residual[row, 0])
        _integrate(accelerations, step_s, states)
        if correction * step_s < _NEWTON_TOLERANCE_M_S * size:
            return True
    return False


@inner
def carry(step_s: float, stretch: Floats, states: Floats, changes: Floats, columns: int, work: Work) -> None:
    """After `collocate`, carry changes[0] (state by column) to the next ORDER rows.

    `stretch` is the step's own change with each of the first columns, and `work.forcing` is used up.
    """
    forcing, jacobians, size = work.forcing, work.jacobians, len(work.pivots)
    for row in range(size):
        i, x = row // 3, row % 3
        for c in range(columns):
            changes[i + 1, x, c] = changes[0, x, c] + step_s * POINTS[i] * changes[0, 3 + x, c]
        for c in range(columns):
            changes[i + 1, 3 + x, c] = changes[0, 3 + x, c]
        once, twice = 0.0, POINTS[i] * states[0, 3 + x]
        for j in range(size // 3):
            once += ONCE[i, j] * work.accelerations[3 * j + x]
            twice += 2 * step_s * TWICE[i, j] * work.accelerations[3 * j + x]
        for c in range(len(stretch)):
            changes[i + 1, x, c] += twice * stretch[c]
            changes[i + 1, 3 + x, c] += once * stretch[c]
    for row in range(size):
        i, x = row // 3, row % 3
        for y in range(changes.shape[1]):
            slope = jacobians[i, y, x]
            for c in range(columns):
                forcing[row, c] += slope * changes[i + 1, y, c]
    _solve(work.factors, work.pivots, forcing, columns)
    for row in range(size):
        j, x = row // 3, row % 3
        for entry in range(2 * size // 3):
            i, of_velocity = entry // 2, entry % 2
            weight = step_s * ONCE[i, j] if of_velocity else step_s * step_s * TWICE[i, j]
            for c in range(columns):
                changes[i + 1, 3 * of_velocity + x, c] += weight * forcing[row, c]
        for c in range(columns):
            forcing[row, c] = 0.0
