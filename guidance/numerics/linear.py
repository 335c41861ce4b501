"""Dense linear algebra for the kernels. It works in place, since an inner function cannot make an array."""

import math

from interfaces.jit import Floats1, Floats2, Ints1, inner


@inner
def row_dot(a: Floats1, b: Floats1) -> float:
    total = 0.0
    for i in range(len(a)):
        total += a[i] * b[i]
    return total


@inner
def add_rows(target: Floats1, factor: float, weights: Floats1, rows: Floats2, columns: int) -> None:
    """Add factor × weights @ rows to `target`, in the first `columns` columns."""
    for k in range(len(weights)):
        weight = factor * weights[k]
        for c in range(columns):
            target[c] += weight * rows[k, c]


@inner
def invert(matrix: Floats2, pivots: Ints1, size: int) -> None:
    """Invert a matrix by Gauss-Jordan elimination with row exchanges. `pivots` is scratch space."""
    for k in range(size):
        pivot = k
        for i in range(k + 1, size):
            if abs(matrix[i, k]) > abs(matrix[pivot, k]):
                pivot = i
        pivots[k], scale = pivot, 1 / matrix[pivot, k]
        for j in range(size):
            matrix[pivot, j], matrix[k, j] = matrix[k, j], scale * matrix[pivot, j]
        matrix[k, k] = scale
        for i in range(size):
            if i != k:
                weight, matrix[i, k] = matrix[i, k], 0.0
                for j in range(size):
                    matrix[i, j] -= weight * matrix[k, j]
    for k in range(size - 1, -1, -1):
        for i in range(size if pivots[k] != k else 0):
            matrix[i, k], matrix[i, pivots[k]] = matrix[i, pivots[k]], matrix[i, k]


@inner
def cholesky(matrix: Floats2, size: int, new_rows: int) -> None:
    """Factor the lower triangle of the first `size` rows. All but the last `new_rows` are factored already.

    The diagonal is stored inverted. A matrix that is not positive definite gives NaN.
    """
    for i in range(size - new_rows, size):
        row = matrix[i]
        solve_lower(matrix, row, i)
        for k in range(i):
            row[i] -= row[k] * row[k]
        row[i] = 1 / math.sqrt(row[i])


@inner
def solve_lower(factor: Floats2, side: Floats1, size: int) -> None:
    """Replace `side` by L⁻¹ side, where L is the factor that `cholesky` stored."""
    for i in range(size):
        left = side[i]
        for k in range(i):
            left -= factor[i, k] * side[k]
        side[i] = left * factor[i, i]


@inner
def solve_upper(factor: Floats2, side: Floats1, size: int) -> None:
    """Replace `side` by L⁻ᵀ side."""
    for i in range(size - 1, -1, -1):
        side[i] *= factor[i, i]
        for k in range(i):
            side[k] -= factor[i, k] * side[i]
