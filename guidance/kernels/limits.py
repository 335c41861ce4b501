"""From a limited quantity to its residuals, their gradients and its sigmas."""

import math
from typing import NamedTuple

import numpy as np

from guidance.kernels.records import (
    CONTROL,
    INDICES,
    INPUTS,
    MASS,
    MATRIX,
    POSITION,
    THRUST,
    TIME,
    VECTOR,
    VELOCITY,
    Ints,
)
from guidance.toolchain.decorators import inner, kernel
from interfaces.fields import Floats

NUDGE = 1e-4
"""Of about how far a metre a second, spent on the way to a node, moves each of its inputs."""
_STEERING_PRICE_M_S = 500.0  # of a radian, or of the whole thrust
_NOT_YET_M_S = -1e4
EARLIER, LATER = range(2)


class Limit(NamedTuple):
    bounds: Floats
    """By phase of the mission; NaN where it does not apply."""
    price_m_s: float
    """Negative for a floor."""
    logarithmic: bool
    once_reached: bool
    peaks_above_m_s: float
    """If a residual is above this, each peak's node takes the value of the peak between the nodes."""


_LIMIT = Limit(VECTOR, 0.0, True, True, 0.0)


@inner
def _excess_m_s(limit: Limit, quantity: float, phase: int) -> float:
    bound = float(limit.bounds[phase])
    if limit.logarithmic:
        return limit.price_m_s * math.log((1e-300 if quantity < 1e-300 else quantity) / bound)
    return limit.price_m_s * (quantity - bound)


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
def _raise_peaks(values: Floats, rows: Ints, time_s: Floats, shares: Floats) -> None:
    """To the vertex of the parabola through each and its neighbours. One at a phase's end stays as it is."""
    for i in range(1, len(values) - 1):
        early_s, late_s = time_s[rows[i]] - time_s[rows[i - 1]], time_s[rows[i + 1]] - time_s[rows[i]]
        if _NOT_YET_M_S < values[i - 1] < values[i] > values[i + 1] and early_s * late_s > 0:
            rising, falling = (values[i] - values[i - 1]) / early_s, (values[i + 1] - values[i]) / late_s
            bend = (rising - falling) / (early_s + late_s)
            slope = rising - bend * early_s
            values[i] += slope * slope / (4 * bend)
            after_s = slope / (2 * bend)
            shares[i, EARLIER] = after_s * (after_s - late_s) / (early_s * (early_s + late_s))
            shares[i, LATER] = after_s * (after_s + early_s) / (late_s * (early_s + late_s))


@kernel(_LIMIT, VECTOR, INDICES, VECTOR)
def limit_rows(limit: Limit, quantities: Floats, phases: Ints, time_s: Floats) -> tuple[Ints, Floats, Floats]:
    """The nodes of the phases that have a bound, their residuals, and the shares [row, (EARLIER, LATER)] that
    a raised peak's neighbours have in it."""
    rows, values, count, is_near = np.zeros(len(phases), np.int64), np.zeros(len(phases)), 0, False
    for node in range(len(phases)):
        if math.isfinite(limit.bounds[phases[node]]):
            rows[count], values[count] = node, _excess_m_s(limit, quantities[node], phases[node])
            count += 1
    rows, values, shares = rows[:count], values[:count], np.zeros((count, 2))
    if limit.once_reached:
        _waive_until_reached(values)
    for row in range(count):
        is_near |= values[row] > limit.peaks_above_m_s
    if is_near:
        _raise_peaks(values, rows, time_s, shares)
    return rows, values, shares


@kernel(MATRIX, INDICES, VECTOR, MATRIX)
def follow_peaks(jacobian: Floats, rows: Ints, values: Floats, shares: Floats) -> None:
    """In place, for the peaks whose neighbours are among `rows`: the gradient at the vertex. With a node's
    own, the steps of one re-plan after another throw the peak from one side of it to the other."""
    for k in range(1, len(rows) - 1):
        row = rows[k]
        # Where two phases meet, either of their nodes will do.
        if values[rows[k - 1]] == values[row - 1] and values[rows[k + 1]] == values[row + 1]:
            for c in range(jacobian.shape[1] if shares[row, EARLIER] else 0):
                earlier, later = jacobian[k - 1, c] - jacobian[k, c], jacobian[k + 1, c] - jacobian[k, c]
                jacobian[k, c] += shares[row, EARLIER] * earlier + shares[row, LATER] * later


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


@kernel(_LIMIT, VECTOR, INDICES, MATRIX)
def limit_gradients(limit: Limit, quantities: Floats, phases: Ints, nudges: Floats) -> Floats:
    """[node, input], from the quantity at the points that `nudged` gave."""
    gradients = np.zeros(nudges.shape)
    for i in range(len(nudges)):
        first = (1 + INPUTS) * i
        here_m_s = _excess_m_s(limit, quantities[first], phases[first])
        for x in range(nudges.shape[1]):
            there_m_s = _excess_m_s(limit, quantities[first + 1 + x], phases[first])
            gradients[i, x] = (there_m_s - here_m_s) / nudges[i, x]
    return gradients


@kernel(_LIMIT, MATRIX, INDICES, 0.0, VECTOR)
def measure_sigmas(limit: Limit, quantities: Floats, phases: Ints, count: float, by_phase: Floats) -> None:
    """Fill in the quantity's sigma in each phase that the path has, or its share if it is logarithmic. It is
    taken at the node that so many sigmas bring nearest to the bound.

    `quantities` is [path, node]: as expected, and then with each unknown off by one sigma.
    """
    price_m_s, riskiest = abs(limit.price_m_s), -math.inf
    for node in range(len(phases)):
        phase = phases[node]
        if not math.isfinite(limit.bounds[phase]):
            continue
        excess, variance = _excess_m_s(limit, quantities[0, node], phase) / price_m_s, 0.0
        for path in range(1, len(quantities)):
            change = quantities[path, node] - quantities[0, node]
            if limit.logarithmic:  # of the factor, or for a floor of its inverse
                change /= quantities[0 if limit.price_m_s > 0 else path, node] + 1e-300
            variance += change * change
        sigma = math.sqrt(variance)
        risk = excess + (math.log1p(count * sigma) if limit.logarithmic else count * sigma)
        if node == 0 or phase != phases[node - 1] or risk > riskiest:
            riskiest, by_phase[phase] = risk, sigma if math.isfinite(sigma) else 0.0
