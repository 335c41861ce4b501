"""The steering's knots: their polynomial read at other points, and a step's move of them."""

import numpy as np

from guidance.kernels.records import INDICES, MATRIX, PITCH, SLACK, VECTOR, YAW, Ints
from guidance.kernels.vectors import ZERO, norm, plus, times
from guidance.toolchain.decorators import kernel
from interfaces.fields import Floats


@kernel(VECTOR, MATRIX, VECTOR, 0.0, 0.0, True)
def interpolated(
    points: Floats, knots: Floats, at: Floats, start: float, stop: float, to_unit: bool
) -> Floats:
    """Of the polynomial through `knots` at `points`: its vectors at fractions `at` from `start` to `stop`."""
    found = np.zeros((len(at), 3))
    for i in range(len(at)):
        vector = ZERO
        for own in range(len(points)):
            weight = 1.0
            for other in range(len(points)):
                if other != own:
                    weight *= (start + (stop - start) * at[i] - points[other]) / (points[own] - points[other])
            vector = plus(vector, weight, (knots[own, 0], knots[own, 1], knots[own, 2]))
        found[i, 0], found[i, 1], found[i, 2] = times(1 / norm(vector), vector) if to_unit else vector
    return found


@kernel(MATRIX, MATRIX[None], INDICES, INDICES, VECTOR)
def moved_knots(knots: Floats, axes: Floats, first_columns: Ints, slacks: Ints, step: Floats) -> Floats:
    """Each goes to pitch·e1 + yaw·e2 + (1 - slack)·knot, and a direction from there to the unit sphere."""
    moved, directions = np.zeros(knots.shape), 0
    for k in range(len(knots)):
        column = first_columns[k]
        is_direction = column >= 0 and directions < len(slacks) and slacks[directions] == column + SLACK
        for x in range(3):
            moved[k, x] = knots[k, x] * (1 - step[column + SLACK] if is_direction else 1.0)
            if column >= 0:
                moved[k, x] += step[column + PITCH] * axes[k, PITCH, x] + step[column + YAW] * axes[k, YAW, x]
        length = norm((moved[k, 0], moved[k, 1], moved[k, 2])) if is_direction else 1.0
        for x in range(3):
            moved[k, x] /= length
        directions += is_direction
    return moved
