"""A timing put back inside its schedule's linear constraints."""

import numpy as np

from guidance.kernels.linear import row_dot
from guidance.kernels.records import INDICES, MATRIX, VECTOR, Ints
from guidance.toolchain.decorators import kernel
from interfaces.fields import Floats

_PROJECTION_PASSES = 8


@kernel(INDICES, VECTOR, MATRIX, MATRIX, VECTOR, VECTOR)
def projected(
    free: Ints, base_s: Floats, freedom: Floats, rows: Floats, limits_s: Floats, timing_s: Floats
) -> Floats:
    """base + freedom @ timing[free], then pushed inside rows @ timing <= limits by the shortest moves."""
    chosen_s, found_s, slopes = np.zeros(len(free)), np.zeros(len(base_s)), np.zeros(len(free))
    for c in range(len(free)):
        chosen_s[c] = timing_s[free[c]]
    for i in range(len(base_s)):
        found_s[i] = base_s[i] + row_dot(freedom[i], chosen_s)
    for _pass in range(_PROJECTION_PASSES):
        is_inside = True
        for row in range(len(rows)):
            excess_s = row_dot(rows[row], found_s) - limits_s[row]
            if excess_s > 1e-9:
                is_inside = False
                for c in range(len(free)):
                    slopes[c] = 0.0
                    for i in range(len(base_s)):
                        slopes[c] += rows[row, i] * freedom[i, c]
                for i in range(len(base_s)):
                    found_s[i] -= row_dot(freedom[i], slopes) * (excess_s / row_dot(slopes, slopes))
        if is_inside:
            break
    for i in range(len(base_s)):
        found_s[i] = max(found_s[i], 0.0)
    return found_s
