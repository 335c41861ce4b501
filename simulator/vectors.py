"""Three-vectors and tables as plain tuples, which at this size are several times faster than NumPy."""

import math
from bisect import bisect_right
from collections.abc import Sequence

Vec = tuple[float, float, float]
ZERO: Vec = (0.0, 0.0, 0.0)


def dot(a: Vec, b: Vec) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


def cross(a: Vec, b: Vec) -> Vec:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


def combine(weight_a: float, a: Vec, weight_b: float, b: Vec) -> Vec:
    """Return the weighted sum of two vectors."""
    return (
        weight_a * a[0] + weight_b * b[0],
        weight_a * a[1] + weight_b * b[1],
        weight_a * a[2] + weight_b * b[2],
    )


def unit(vector: Vec, otherwise: Vec = ZERO) -> Vec:
    length = math.hypot(*vector)
    if not 1e-300 < length < math.inf:  # a smaller length has too few digits to divide by
        return otherwise
    return vector[0] / length, vector[1] / length, vector[2] / length


def rotated(vector: Vec, turn_rad: Vec) -> Vec:
    """Rotate a vector about `turn_rad`, by the length of `turn_rad` (Rodrigues' formula)."""
    angle, axis = math.hypot(*turn_rad), unit(turn_rad)
    sideways = cross(axis, vector)
    change = combine(math.sin(angle), sideways, 1.0 - math.cos(angle), cross(axis, sideways))
    return combine(1.0, vector, 1.0, change)


def angle_between(a: Vec, b: Vec) -> float:
    return math.atan2(math.hypot(*cross(a, b)), dot(a, b))


def across(axis: Vec, hint: Vec) -> Vec:
    """Return the unit vector normal to the unit `axis` that is nearest to `hint`, or any if all are."""
    along = dot(hint, axis)
    x, y, z = hint[0] - along * axis[0], hint[1] - along * axis[1], hint[2] - along * axis[2]
    if (length := math.hypot(x, y, z)) > 1e-9:
        return x / length, y / length, z / length
    return unit(cross(axis, (1.0, 0.0, 0.0) if abs(axis[0]) < 0.5 else (0.0, 1.0, 0.0)))


def locate(grid: Sequence[float], value: float) -> tuple[int, int, float]:
    """Return the rows on either side of `value`, and the weight of the second. The ends are held."""
    above = bisect_right(grid, value)
    if above == 0:
        return 0, 0, 0.0
    if above == len(grid):
        return above - 1, above - 1, 0.0
    return above - 1, above, (value - grid[above - 1]) / (grid[above] - grid[above - 1])


def look_up(grid: Sequence[float], column: Sequence[float], value: float) -> float:
    below, above, weight = locate(grid, value)
    return column[below] + weight * (column[above] - column[below])
