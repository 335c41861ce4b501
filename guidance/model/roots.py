"""Two small solvers. SciPy has both, but importing them would add half a second to every flight's start."""

from collections.abc import Callable

import numpy as np

from interfaces.fields import Floats

_MOST_STEPS = 60


def root_between(excess: Callable[[float], float], low: float, high: float, share: float = 1e-3) -> float:
    """To about this share of itself, by the Illinois method. With none between, the end that comes nearer."""
    at_low, at_high = excess(low), excess(high)
    if not at_low * at_high < 0:
        return low if abs(at_low) < abs(at_high) else high
    for _ in range(_MOST_STEPS):
        middle = high - at_high * (high - low) / (at_high - at_low)
        at_middle = excess(middle)
        low, at_low = (high, at_high) if at_middle * at_high < 0 else (low, at_low / 2)
        high, at_high = middle, at_middle
        if at_high == 0 or abs(high - low) < share * abs(high):
            break
    return float(high)


def least_squares(misses: Callable[[Floats], Floats], x: Floats, nudge: float) -> Floats:
    """By Gauss-Newton steps from `x`, each halved until it helps, to well within the `nudge` that gives the
    derivatives."""
    here = misses(x)
    for _ in range(_MOST_STEPS):
        slopes = np.array([misses(x + move) - here for move in nudge * np.eye(len(x))]).T / nudge
        if not np.isfinite(slopes).all():
            break
        step = -np.linalg.lstsq(slopes, here)[0]
        while (is_long := np.abs(step).max() > nudge / 100) and not (
            there := misses(x + step)
        ) @ there < here @ here:
            step /= 2
        if not is_long:
            break
        x, here = x + step, there
    return x
