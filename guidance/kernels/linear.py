"""Small dense linear systems. At this size, calling LAPACK would cost more than the arithmetic."""

import math

from guidance.kernels.compiler import inner
from guidance.kernels.records import Ints
from interfaces.fields import Floats


@inner
def lu_factor(matrix: Floats, pivots: Ints) -> None:
    """In place, with row exchanges. The diagonal is left inverted."""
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
def lu_solve(factors: Floats, pivots: Ints, sides: Floats, columns: int) -> None:
    """In place, for the first `columns` of `sides`."""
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
