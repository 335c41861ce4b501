"""Small dense linear systems. At this size, calling LAPACK would cost more than the arithmetic."""

import math

from guidance.kernels.lanes import ONE, add_rows
from guidance.kernels.records import Ints
from guidance.toolchain.decorators import inner
from interfaces.fields import Floats


@inner
def row_dot(a: Floats, b: Floats) -> float:
    total = 0.0
    for i in range(len(a)):
        total += a[i] * b[i]
    return total


@inner
def invert(matrix: Floats, pivots: Ints, size: int) -> None:
    """In place, by Gauss-Jordan elimination with row exchanges. `pivots` is scratch space."""
    for k in range(size):
        pivot = k
        for i in range(k + 1, size):
            if abs(matrix[i, k]) > abs(matrix[pivot, k]):
                pivot = i
        pivots[k], scale = pivot, 1 / matrix[pivot, k]
        for j in range(size):
            matrix[pivot, j], matrix[k, j] = matrix[k, j], scale * matrix[pivot, j]
        matrix[k, k] = 1 + scale  # the one clears column k, and the rest starts the inverse's column there
        for i in range(size):
            if i != k:
                add_rows(matrix[i], -matrix[i, k], ONE, matrix[k:], size)
        matrix[k, k] = scale
    for k in range(size - 1, -1, -1):
        for i in range(size if pivots[k] != k else 0):
            matrix[i, k], matrix[i, pivots[k]] = matrix[i, pivots[k]], matrix[i, k]


@inner
def cholesky(matrix: Floats, size: int, new_rows: int) -> None:
    """In place, in the lower triangle of the first `size` rows, of which all but the last `new_rows` are done
    already. The diagonal is left inverted. A matrix that is not positive definite gives NaN."""
    for i in range(size - new_rows, size):
        row = matrix[i]
        solve_lower(matrix, row, i)
        for k in range(i):
            row[i] -= row[k] * row[k]
        row[i] = 1 / math.sqrt(row[i])


@inner
def solve_lower(factor: Floats, side: Floats, size: int) -> None:
    """In place, with what `cholesky` left."""
    for i in range(size):
        left = side[i]
        for k in range(i):
            left -= factor[i, k] * side[k]
        side[i] = left * factor[i, i]


@inner
def solve_upper(factor: Floats, side: Floats, size: int) -> None:
    """The same with its transpose."""
    for i in range(size - 1, -1, -1):
        side[i] *= factor[i, i]
        for k in range(i):
            side[k] -= factor[i, k] * side[i]
