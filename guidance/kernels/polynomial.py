"""The polynomial through a phase's knots, read at other points."""

import numpy as np

from guidance.kernels.compiler import kernel
from guidance.kernels.records import MATRIX, VECTOR
from interfaces.fields import Floats


@kernel(VECTOR, MATRIX, VECTOR, 0.0, 0.0)
def interpolated(points: Floats, values: Floats, at: Floats, start: float, stop: float) -> Floats:
    """Of the polynomial through `values` at `points`: its rows at fractions `at` from `start` to `stop`."""
    found = np.zeros((len(at), values.shape[1]))
    for i in range(len(at)):
        for own in range(len(points)):
            weight = 1.0
            for other in range(len(points)):
                if other != own:
                    weight *= (start + (stop - start) * at[i] - points[other]) / (points[own] - points[other])
            for x in range(values.shape[1]):
                found[i, x] += weight * values[own, x]
    return found
