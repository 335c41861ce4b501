"""From a flown ascent to residuals: a path limit's rows, the violations, and the chain rule."""

import math

import numpy as np

from guidance.kernels.ascent import ASCENT, Ascent
from guidance.kernels.compiler import inner, kernel
from guidance.kernels.records import (
    CONTROL,
    INDICES,
    INPUTS,
    MASS,
    MATRIX,
    PHASE,
    PITCH,
    POSITION,
    STATE,
    THRUST,
    TIME,
    VECTOR,
    VELOCITY,
    YAW,
    Ints,
)
from interfaces.fields import Floats

NUDGE = 1e-4
"""Of about how far a metre a second, spent on the way to a node, moves each of its inputs."""
_STEERING_PRICE_M_S = 500.0  # of a radian, or of the whole thrust
_NOT_YET_M_S = -1e4


@inner
def _waive_until_reached(values: Floats) -> None:
    """Until the values, having fallen to zero, first turn back. The way down is no dip."""
    reached = False
    for i in range(len(values)):
        reached = reached or values[i] <= 0
        if reached and (i == len(values) - 1 or values[i + 1] > values[i]):
            return
        values[i] = _NOT_YET_M_S


@inner
def _raise_peaks(values: Floats, rows: Ints, nodes: Floats) -> None:
    """To the vertex of the parabola through each and its neighbours. One at a phase's end stays as it is."""
    for i in range(1, len(values) - 1):
        now_s = nodes[rows[i], TIME]
        early_s, late_s = now_s - nodes[rows[i - 1], TIME], nodes[rows[i + 1], TIME] - now_s
        if _NOT_YET_M_S < values[i - 1] < values[i] > values[i + 1] and early_s * late_s > 0:
            rising, falling = (values[i] - values[i - 1]) / early_s, (values[i + 1] - values[i]) / late_s
            bend = (rising - falling) / (early_s + late_s)
            slope = rising - bend * early_s
            values[i] += slope * slope / (4 * bend)


@kernel(VECTOR, MATRIX, VECTOR, True, 0.0)
def limit_rows(
    excess_m_s: Floats, nodes: Floats, bounds: Floats, once_reached: bool, peaks_above_m_s: float
) -> tuple[Ints, Floats]:
    """The nodes of the phases that have `bounds`, and their residuals. If one is above `peaks_above_m_s`,
    each peak's node takes the value of the peak between the nodes."""
    rows, values, count = np.zeros(len(nodes), np.int64), np.zeros(len(nodes)), 0
    for node in range(len(nodes)):
        if math.isfinite(bounds[int(nodes[node, PHASE])]):
            rows[count], values[count] = node, excess_m_s[node]
            count += 1
    rows, values = rows[:count], values[:count]
    if once_reached:
        _waive_until_reached(values)
    for value in values:
        if value > peaks_above_m_s:
            _raise_peaks(values, rows, nodes)
            break
    return rows, values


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


@kernel(MATRIX, INDICES, (0.0, 0.0, 0.0))
def nudged(nodes: Floats, chosen: Ints, scales: tuple[float, float, float]) -> tuple[Floats, Floats]:
    """Each chosen node, and then again with each input in turn nudged. And the nudges [node, input]."""
    time_s, exhaust_speed_m_s, gravity_m_s2 = scales
    moved = np.zeros(((1 + INPUTS) * len(chosen), nodes.shape[1]))
    nudges = np.zeros((len(chosen), INPUTS))
    for i in range(len(chosen)):
        node, nudge = nodes[chosen[i]], nudges[i]
        for x in range(3):
            nudge[POSITION + x] = NUDGE * min(max(node[TIME], 0.02 * time_s), 0.6 * time_s)
            nudge[VELOCITY + x], nudge[CONTROL + x] = NUDGE, NUDGE / _STEERING_PRICE_M_S
        nudge[MASS], nudge[TIME] = NUDGE * node[MASS] / exhaust_speed_m_s, NUDGE / gravity_m_s2
        nudge[THRUST] = NUDGE * (node[THRUST] + 1e-3) / _STEERING_PRICE_M_S
        for copy in range(len(nudge) + 1):
            for x in range(len(node)):
                moved[(1 + INPUTS) * i + copy, x] = node[x] + (nudge[x] if x == copy - 1 else 0.0)
    return moved, nudges


@kernel(ASCENT, INDICES, INDICES, MATRIX)
def chained(ascent: Ascent, first_columns: Ints, nodes: Ints, gradients: Floats) -> Floats:
    """From gradients [row, input] by the inputs of each row's node, to those by the variables."""
    jacobian = np.zeros((len(nodes), ascent.sensitivities.shape[2]))
    for row in range(len(nodes)):
        node = nodes[row]
        for x in range(CONTROL):
            by_variables = (
                ascent.sensitivities[node, x] if x < STATE else ascent.load_sensitivities[node, x - MASS]
            )
            for column in range(len(by_variables)):
                jacobian[row, column] += gradients[row, x] * by_variables[column]
        for knot in range(len(first_columns)):
            for x in range(3 if first_columns[knot] >= 0 else 0):
                by_knot = ascent.knot_weights[node, knot] * gradients[row, CONTROL + x]
                jacobian[row, first_columns[knot] + PITCH] += by_knot * ascent.knot_axes[knot, PITCH, x]
                jacobian[row, first_columns[knot] + YAW] += by_knot * ascent.knot_axes[knot, YAW, x]
    return jacobian
