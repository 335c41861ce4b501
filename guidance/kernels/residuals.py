"""What every goal's residuals need: their violations and the penalty on those, and the chain rule."""

import math

import numpy as np

from guidance.kernels.ascent import ASCENT, Ascent
from guidance.kernels.lanes import add_rows
from guidance.kernels.records import (
    CONTROL,
    INDICES,
    MASS,
    MATRIX,
    PITCH,
    STATE,
    VECTOR,
    YAW,
    Ints,
)
from guidance.toolchain.decorators import kernel
from interfaces.fields import Floats


@kernel(VECTOR, INDICES, 0)
def violations(values: Floats, starts: Ints, equalities: int) -> Floats:
    """By requirement, whose rows begin at `starts`. NaN where a value is not finite."""
    worst = np.zeros(len(starts))
    for owner in range(len(starts)):
        for row in range(starts[owner], starts[owner + 1] if owner + 1 < len(starts) else len(values)):
            value = abs(values[row]) if row < equalities else values[row]
            if not math.isfinite(value):
                worst[owner] = math.nan
            elif value > worst[owner]:
                worst[owner] = value
    return worst


@kernel(VECTOR, VECTOR, VECTOR)
def penalty_m_s(violations: Floats, weights: Floats, softness_m_s: Floats) -> float:
    """As `Penalties` describes it."""
    total_m_s = 0.0
    for i in range(len(violations)):
        soft = min(violations[i], weights[i] * softness_m_s[i])
        total_m_s += weights[i] * (violations[i] - soft) + soft * soft / (2 * softness_m_s[i] + 1e-300)
    return total_m_s


@kernel(ASCENT, INDICES, INDICES, MATRIX)
def chained(ascent: Ascent, first_columns: Ints, nodes: Ints, gradients: Floats) -> Floats:
    """From gradients [row, input] by the inputs of each row's node, to those by the variables."""
    jacobian = np.zeros((len(nodes), ascent.sensitivities.shape[2]))
    for row in range(len(nodes)):
        node = nodes[row]
        add_rows(jacobian[row], 1.0, gradients[row, :STATE], ascent.sensitivities[node], jacobian.shape[1])
        of_load = ascent.load_sensitivities[node]
        add_rows(jacobian[row], 1.0, gradients[row, MASS:CONTROL], of_load, of_load.shape[1])
        for knot in range(len(first_columns)):
            for x in range(3 if first_columns[knot] >= 0 else 0):
                by_knot = ascent.knot_weights[node, knot] * gradients[row, CONTROL + x]
                jacobian[row, first_columns[knot] + PITCH] += by_knot * ascent.knot_axes[knot, PITCH, x]
                jacobian[row, first_columns[knot] + YAW] += by_knot * ascent.knot_axes[knot, YAW, x]
    return jacobian
