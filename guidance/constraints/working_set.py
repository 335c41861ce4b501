"""The working set: the few nodes of a path constraint that one step might bring to the bound."""

from typing import NamedTuple

import numpy as np

from interfaces.jit import Floats1, Ints1, inner, kernel


class WorkingSetSettings(NamedTuple):
    peaks: int = 8
    touching_m_s: float = 0.1
    """Every node this near the highest is kept, since on an arc along the bound any may be the next peak."""
    near_m_s: float = 3.0
    """Nodes this near the highest may be part of an arc along the bound."""
    near_rows: int = 10
    throttled_reach: float = 0.27
    """A throttle can move any stretch of the path alone, so with one, every node within this share of the
    reach is kept."""


WORKING_SET = WorkingSetSettings()
_LEFT_OUT, _KEPT, _PEAK = range(3)


@inner
def _highest_new_peak(values: Floats1, marks: Ints1, first: int, above_m_s: float) -> int:
    """Return the highest peak that is not marked yet, or -1."""
    highest, last = -1, len(values) - 1
    for i in range(first, len(values)):
        is_peak = (i == 0 or values[i] > values[i - 1]) and (i == last or values[i + 1] <= values[i])
        if is_peak and marks[i] != _PEAK and values[i] > above_m_s:
            highest, above_m_s = i, values[i]
    return highest


@inner
def _keep_above(values: Floats1, marks: Ints1, first: int, above_m_s: float, most: int) -> None:
    """Mark the nodes above a value, evenly thinned to at most `most`."""
    count = seen = 0
    for i in range(first, len(values)):
        count += values[i] > above_m_s
    for i in range(first, len(values)):
        if values[i] > above_m_s:
            if seen % (count // most + 1) == 0:
                marks[i] = _KEPT
            seen += 1


@kernel
def working_set(residuals: Floats1, from_start: bool, throttled: bool, reach_m_s: float) -> Ints1:
    """Return the highest peaks with their neighbours, and a few of the nodes that are nearly as high."""
    rows, values, count = np.zeros(len(residuals), np.int64), np.zeros(len(residuals)), 0
    for row in range(len(residuals)):
        if (
            row == 0 or residuals[row] != residuals[row - 1]
        ):  # Where two phases meet, two nodes have one state.
            rows[count], values[count] = row, residuals[row]
            count += 1
    values, marks = values[:count], np.zeros(count, np.int64)
    # Moving away from the bound, as in a climb from the pad, is no approach to it.
    first = count if from_start and values[0] <= 0 else 0
    for i in range(first - 2, -1, -1):
        if values[i + 1] > values[i]:
            first = i

    top_m_s = -1.0
    for _peak in range(WORKING_SET.peaks):
        peak = _highest_new_peak(values, marks, first, -reach_m_s)
        if peak < 0:
            break
        top_m_s = max(top_m_s, values[peak], 0.0)
        marks[max(peak - 1, 0)] = marks[min(peak + 1, count - 1)] = _KEPT
        marks[peak] = _PEAK
    if top_m_s >= 0 and throttled:
        _keep_above(values, marks, 0, top_m_s - WORKING_SET.throttled_reach * reach_m_s, count + 1)
    elif top_m_s >= 0:
        _keep_above(values, marks, first, top_m_s - WORKING_SET.touching_m_s, count + 1)
        _keep_above(values, marks, first, top_m_s - WORKING_SET.near_m_s, WORKING_SET.near_rows)

    kept = 0
    for i in range(count):
        rows[kept] = rows[i]
        kept += marks[i] != _LEFT_OUT
    return rows[:kept]
