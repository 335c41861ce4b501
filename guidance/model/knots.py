"""The steering's knots: a phase's control is the polynomial through them, at its Lobatto points."""

from collections.abc import Sequence
from functools import cache

import numpy as np

from guidance.kernels.knots import interpolated
from guidance.kernels.radau import lobatto_points
from guidance.kernels.records import Ints
from interfaces.fields import Floats


def knot_ranges(counts: Sequence[int], joined: Sequence[bool] | None = None) -> Ints:
    """A phase that is `joined` starts on the last knot of the one before."""
    ranges, used = [], 0
    for phase, count in enumerate(counts):
        first = used - 1 if joined is not None and joined[phase] else used
        ranges.append((first, count))
        used = first + count
    return np.array(ranges, dtype=np.int64)


def knot_total(ranges: Ints) -> int:
    return int(ranges[-1, 0] + ranges[-1, 1])


def phase_knots(ranges: Ints, phase: int) -> slice:
    first, count = ranges[phase].tolist()
    return slice(first, first + count)


def resample(
    knots: Floats, count: int, from_fraction: float = 0.0, to_fraction: float = 1.0, *, to_unit: bool = True
) -> Floats:
    """`count` knots on the same polynomial, over a part of the phase. Directions go back `to_unit` length."""
    points, wanted = lobatto_points(len(knots)), lobatto_points(count)
    return interpolated(points, np.ascontiguousarray(knots), wanted, from_fraction, to_fraction, to_unit)


@cache
def lobatto_slopes(count: int) -> Floats:
    """Maps knots to the slopes of their polynomial at them, by the fraction of the phase."""
    powers = np.vander(lobatto_points(count), increasing=True)
    return np.asarray(np.roll(powers, 1, axis=1) * np.arange(count) @ np.linalg.inv(powers))


def unit_rows(vectors: Floats) -> Floats:
    return np.asarray(vectors / np.sqrt(np.vecdot(vectors, vectors))[..., None])
