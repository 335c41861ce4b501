"""Where the collocation segments and the steering knots go."""

import math
from collections.abc import Sequence

import numpy as np

from guidance.kernels.radau import ORDER, interpolation_matrix, lobatto_points
from guidance.kernels.records import AIRFLOW, CLOCK, COAST, RATE, Course, Ints, Mesh
from guidance.model.vehicle import stage_curve
from interfaces.fields import Floats

_LOWER_AIR_S = 130.0
"""Launchers are out of the dense air by about this time after lift-off."""
_SLOW_S = 20.0
_MOST_CURVE_BREAKS = 120


def _segment_count(mode: int, start_s: float, duration_s: float, may_change: bool) -> int:
    if mode == AIRFLOW and start_s < _SLOW_S:
        # Thrust along a slow airflow is stiff, and the rest of the turn magnifies every error.
        count = math.ceil(min(duration_s, _SLOW_S - start_s) / 2.5 + duration_s / 12.0)
    elif start_s < _LOWER_AIR_S and duration_s < 3 * _LOWER_AIR_S:
        count = math.ceil(duration_s / (9.0 if start_s < _LOWER_AIR_S / 2 else 15.0))
    elif mode == COAST:
        count = math.ceil(math.sqrt(duration_s / 25.0))
    else:
        count = math.ceil(math.sqrt(duration_s / 8.0))
    return max(count, 4 if may_change else 1)


def phase_breaks(
    course: Course, durations_s: Floats, may_change: Sequence[bool], start_s: float = 0.0
) -> list[Floats]:
    """Segment ends as fractions of each phase, with one at every corner of a thrust curve."""
    breaks = []
    clocks_s = course.motors[:, CLOCK].copy()
    for phase, duration_s in enumerate(durations_s.tolist()):
        mode = course.modes[phase]
        count = _segment_count(mode, start_s, duration_s, may_change[phase])
        # A turn from low speed and a coast from low altitude both change fastest at their start.
        graded = start_s < _LOWER_AIR_S / 2 or mode == COAST
        ends = np.linspace(0.0, 1.0, count + 1) ** (1.4 if graded else 1.0)
        for stage in np.flatnonzero(course.burning[phase]).tolist():
            span_s = course.motors[stage, RATE] * max(duration_s, 1e-9)
            corners = (stage_curve(course, stage)[0] - clocks_s[stage]) / span_s
            corners = corners[(corners > 1e-3) & (corners < 1 - 1e-3)]
            if len(corners) <= _MOST_CURVE_BREAKS:
                ends = np.union1d(ends, corners)
            clocks_s[stage] += span_s
        breaks.append(ends)
        start_s += duration_s
    return breaks


def split_breaks(breaks: Sequence[Floats], parts: int) -> list[Floats]:
    return [
        np.interp(np.arange((len(ends) - 1) * parts + 1) / parts, np.arange(len(ends)), ends)
        for ends in breaks
    ]


def mesh_of(breaks: Sequence[Floats]) -> Mesh:
    starts = np.concatenate([ends[:-1] for ends in breaks])
    stops = np.concatenate([ends[1:] for ends in breaks])
    counts = [0] + [len(ends) - 1 for ends in breaks]
    return Mesh(np.cumsum(counts, dtype=np.int64), np.column_stack([starts, stops - starts]))


def start_node(mesh: Mesh, phase: int) -> int:
    """It is also the end of the phase before."""
    return ORDER * int(mesh.segment_starts[phase])


def knot_ranges(counts: Sequence[int], joined: Sequence[bool] | None = None) -> Ints:
    """A phase that is `joined` starts on the last knot of the one before."""
    ranges, used = [], 0
    for phase, count in enumerate(counts):
        first = used - 1 if joined is not None and joined[phase] else used
        ranges.append((first, count))
        used = first + count
    return np.array(ranges, dtype=np.int64)


def phase_knots(ranges: Ints, phase: int) -> slice:
    return slice(ranges[phase, 0], ranges[phase, 0] + ranges[phase, 1])


def resample(knots: Floats, count: int, from_fraction: float = 0.0) -> Floats:
    """`count` knots on the same polynomial, over the part of the phase after `from_fraction`."""
    at = from_fraction + (1 - from_fraction) * lobatto_points(count)
    return interpolation_matrix(lobatto_points(len(knots)), at) @ knots


def lobatto_slopes(count: int) -> Floats:
    """Maps knots to the slopes of their polynomial at them, by the fraction of the phase."""
    powers = np.vander(lobatto_points(count), increasing=True)
    return np.asarray(np.roll(powers, 1, axis=1) * np.arange(count) @ np.linalg.inv(powers))


def unit_rows(vectors: Floats) -> Floats:
    return np.asarray(vectors / np.sqrt((vectors * vectors).sum(axis=-1, keepdims=True)))
