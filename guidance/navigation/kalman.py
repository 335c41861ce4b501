"""The Kalman filter's covariance algebra. It touches only the `active` states, which must be uncorrelated
with the rest."""

from guidance.jit import inner
from guidance.navigation.filter_layout import States
from interfaces.fields import Floats


@inner
def propagate(covariance: Floats, active: States, transition: Floats, scratch: Floats) -> None:
    """P ← F P Fᵀ, as F (F P)ᵀ. Most of F is zero."""
    for _side in range(2):
        for i in active:
            for j in active:
                scratch[i, j] = 0.0
            for k in active:
                entry = transition[i, k]
                if entry != 0:
                    for j in active:
                        scratch[i, j] += entry * covariance[k, j]
        for i in active:
            for j in active:
                covariance[i, j] = scratch[j, i]


@inner
def add_noise(covariance: Floats, active: States, effect: Floats, variance: float) -> None:
    """P ← P + g σ² gᵀ"""
    for i in active:
        if effect[i] != 0:
            for j in active:
                covariance[i, j] += variance * effect[i] * effect[j]


@inner
def assimilate(
    covariance: Floats,
    active: States,
    slopes: Floats,
    innovation: float,
    variance: float,
    correction: Floats,
    gain: Floats,
    read: States,
) -> float:
    """One reading, in Joseph's form, which stays positive with near-perfect sensors. Returns its normalised
    innovation squared, and adds to the `correction` of earlier readings. The last two are scratch space."""
    predicted_variance, count = variance, 0
    for i in active:
        gain[i] = 0.0
    for i in active:
        if slopes[i] != 0:
            read[count], count = i, count + 1
            innovation -= slopes[i] * correction[i]
            for j in active:
                gain[j] += slopes[i] * covariance[i, j]
    for i in active:
        predicted_variance += slopes[i] * gain[i]
    for i in active:
        gain[i] /= predicted_variance
        correction[i] += gain[i] * innovation
    for i in active:  # row by row: A = (I - K h) P, and then P = A - (A hᵀ - K R) Kᵀ
        linked, remainder = gain[i] * predicted_variance, -gain[i] * variance
        for j in read[:count]:
            remainder += (covariance[i, j] - linked * gain[j]) * slopes[j]
        for j in active:
            covariance[i, j] = (covariance[i, j] - linked * gain[j]) - remainder * gain[j]
    return innovation * innovation / predicted_variance


@inner
def symmetrise(covariance: Floats, active: States) -> None:
    for i in active:
        for j in active:
            if j < i:
                covariance[i, j] = covariance[j, i] = (covariance[i, j] + covariance[j, i]) / 2
