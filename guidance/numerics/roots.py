"""Searches along one variable."""

from collections.abc import Callable

from scipy.optimize import brentq


def root_between(excess: Callable[[float], float], low: float, high: float, share: float = 1e-3) -> float:
    """Find a root to within this share of itself. If none is bracketed, return the end that comes nearer."""
    at_low, at_high = excess(low), excess(high)
    if not at_low * at_high < 0:
        return low if abs(at_low) < abs(at_high) else high
    return float(brentq(excess, low, high, rtol=share))


def last_true(holds: Callable[[float], bool], low: float, high: float, bisections: int) -> float:
    """Bisect for the highest value at which a condition still holds. It is taken to hold at `low`.

    A root finder would not do, since it may stop on either side of the edge.
    """
    for _ in range(bisections):
        middle = (low + high) / 2
        low, high = (middle, high) if holds(middle) else (low, middle)
    return low
