"""A schedule's linear constraints on the timing, with the tanks that must be emptied eliminated."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from guidance.kernels.records import Ints
from guidance.kernels.timing import projected
from interfaces.fields import Floats


class Polytope(NamedTuple):
    """timing = base + freedom @ timing[free], within rows @ timing <= limits."""

    free: Ints
    base_s: Floats
    freedom: Floats
    rows: Floats
    limits_s: Floats

    def room_s(self, timing_s: Floats) -> Floats:
        """By row."""
        return np.asarray(self.limits_s - self.rows.dot(timing_s))

    def nearby(self, timing_s: Floats) -> Floats:
        """A timing with the fixed and the dependent entries put right, and pushed back inside the limits."""
        return projected(*self, np.ascontiguousarray(timing_s))


class Ties(NamedTuple):
    """A polytope but for its sizes: by phase the shortest, the longest and the fixed durations, and then what
    each tank has left."""

    free: Ints
    freedom: Floats
    rows: Floats
    bases: Floats
    limits: Floats
    """Both are [entry, size]."""

    def sized(self, sizes_s: list[float]) -> Polytope:
        sizes = np.array(sizes_s)
        return Polytope(self.free, self.bases.dot(sizes), self.freedom, self.rows, self.limits.dot(sizes))


@lru_cache(maxsize=256)
def ties_of(
    phases: tuple[tuple[bool, bool], ...],
    tanks: tuple[tuple[bool, tuple[float, ...]], ...],
    knots: tuple[tuple[int, float], ...],
) -> Ties:
    """A phase says whether it is free, and whether it is a coast. A tank says whether it is emptied, and its
    usage by entry of the timing. A throttle knot gives its phase and its least level."""
    count, (is_free, is_coast) = len(phases), np.array(phases).T
    every, sizes = np.eye(count + len(knots)), np.eye(3 * count + len(tanks))
    shortest, longest, fixed, left = np.split(sizes, [count, 2 * count, 3 * count])
    is_emptied, usage = np.array([tank[0] for tank in tanks]), np.array([tank[1] for tank in tanks])
    free, freedom, bases = _eliminated((*is_free, *[True] * len(knots)), usage[is_emptied])

    burns, durations = every[count:], every[[phase for phase, _ in knots]]
    least, nothing = np.array([level for _, level in knots])[:, None], np.zeros((len(knots), len(sizes)))
    constraints = (
        (-every[:count], -shortest),
        (every[:count][is_coast], longest[is_coast]),
        (usage[~is_emptied], left[~is_emptied]),
        (burns - durations, nothing),
        (least * durations - burns, nothing),
    )
    rows, limits = (np.concatenate(side) for side in zip(*constraints, strict=True))
    movable = (np.abs(rows @ freedom) > 1e-12).any(axis=1)
    bases = bases @ np.concatenate([fixed, nothing, left[is_emptied]])
    return Ties(np.array(free, dtype=np.int64), freedom, rows[movable], bases, limits[movable])


def _eliminated(is_free: tuple[bool, ...], sums: Floats) -> tuple[list[int], Floats, Floats]:
    """Each sum that is given makes the last free entry in it depend on the others.

    Returns the entries left free, the freedom, and the map from the fixed entries and the sums to the base.
    """
    free = [index for index, each in enumerate(is_free) if each]
    freedom, bases = np.eye(len(is_free))[:, free], np.eye(len(is_free), len(is_free) + len(sums))
    totals = np.eye(len(sums), bases.shape[1], len(is_free))
    for weights, total in zip(sums, totals, strict=True):
        row = weights @ freedom
        if not (np.abs(row) > 1e-12).any():
            continue
        pivot = int(np.flatnonzero(np.abs(row) >= 0.5 * np.abs(row).max())[-1])
        bases = bases + np.outer(freedom[:, pivot], total - weights @ bases) / row[pivot]
        freedom = np.delete(freedom - np.outer(freedom[:, pivot], row / row[pivot]), pivot, axis=1)
        del free[pivot]
    return free, np.ascontiguousarray(freedom), bases
