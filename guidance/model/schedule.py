"""Which durations and throttles may change, and how the tanks tie them together.

The timing is one vector: each phase's duration, and then each throttle knot's level times its phase's
duration. The mass that a stage burns depends on the timing only through a weighted sum of it, so every tank
and every bound on a throttle is a linear constraint.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from guidance.kernels.records import COAST, Controls, Ints, PhaseSequence
from guidance.model.throttle import throttle_knots
from interfaces.fields import Floats

_PROJECTION_PASSES = 8


class Tank(NamedTuple):
    stage: int
    left_s: float
    """The propellant that it has left, as seconds at full throttle."""
    is_emptied: bool
    """Otherwise it may burn less."""


class Polytope(NamedTuple):
    """timing = base + freedom @ timing[free], within rows @ timing <= limits."""

    free: list[int]
    base_s: Floats
    freedom: Floats
    rows: Floats
    limits_s: Floats

    def nearby(self, timing_s: Floats) -> Floats:
        """A timing with the fixed and the dependent entries put right, and pushed back inside the limits."""
        timing_s = self.base_s + self.freedom @ timing_s.take(self.free)
        for _ in range(_PROJECTION_PASSES):
            broken = (self.rows @ timing_s > self.limits_s + 1e-9).nonzero()[0].tolist()
            for row in broken:
                slope = self.rows[row] @ self.freedom
                excess_s = max(self.rows[row] @ timing_s - self.limits_s[row], 0.0)
                timing_s -= self.freedom @ slope * (excess_s / (slope @ slope))
            if not broken:
                break
        return np.maximum(timing_s, 0.0)


@dataclass(frozen=True, eq=False)
class Schedule:
    sequence: PhaseSequence
    fixed_s: Sequence[float | None]
    shortest_s: Sequence[float]
    longest_s: Sequence[float]
    """By phase. It bounds only the coasts, since a burn has its tank."""
    tanks: Sequence[Tank]
    least_levels: Floats
    """[phase, stage]"""

    @cached_property
    def knot_phases(self) -> Ints:
        """By throttle knot, as are the next two."""
        return self._by_knot(np.indices(self.sequence.burning.shape)[0])

    @cached_property
    def knot_stages(self) -> Ints:
        return self._by_knot(np.indices(self.sequence.burning.shape)[1])

    def _by_knot(self, values: Ints) -> Ints:
        return np.repeat(values.ravel(), self.sequence.throttle_ranges[:, :, 1].ravel())

    @cached_property
    def knot_shares(self) -> Floats:
        """Of its phase, by the trapezoid rule."""
        shares = np.zeros(len(self.sequence.throttle_fractions))
        for _, _, knots in throttle_knots(self.sequence):
            shares[knots] = np.convolve(np.diff(self.sequence.throttle_fractions[knots]), [0.5, 0.5])
        return shares

    @cached_property
    def _least(self) -> Floats:
        return self.least_levels[self.knot_phases, self.knot_stages]

    @property
    def is_throttled(self) -> bool:
        return len(self.sequence.throttle_fractions) > 0

    @cached_property
    def usage(self) -> Floats:
        """[stage, timing]: gives the seconds at full throttle that each stage burns."""
        sequence = self.sequence
        steady = (sequence.burning * sequence.levels * (sequence.throttle_ranges[:, :, 1] == 0)).T
        if not self.is_throttled:
            return np.asarray(steady)
        own = np.arange(len(steady))[:, None] == self.knot_stages
        return np.hstack([steady, own * self.knot_shares])

    @cached_property
    def polytope(self) -> Polytope:
        """Of the whole timing."""
        if not self.is_throttled:
            return self._polytope(self.usage, ())
        return self._polytope(
            self.usage, tuple(zip(self.knot_phases.tolist(), self._least.tolist(), strict=True))
        )

    def _polytope(self, usage: Floats, knots: tuple[tuple[int, float], ...]) -> Polytope:
        """`knots` are the phase and the least level of each throttle knot that is part of the timing."""
        by_stage, coasts = (
            usage.tolist(),
            [i for i, mode in enumerate(self.sequence.modes.tolist()) if mode == COAST],
        )
        emptied = [tank for tank in self.tanks if tank.is_emptied]
        spared = [tank for tank in self.tanks if not tank.is_emptied]
        is_free = tuple([duration_s is None for duration_s in self.fixed_s]) + (True,) * len(knots)
        sums, bounded = (
            tuple([tuple(by_stage[tank.stage]) for tank in tanks]) for tanks in (emptied, spared)
        )
        free, freedom, bases = _eliminated(is_free, sums)
        rows, movable = _limit_rows(is_free, sums, tuple(coasts), bounded, knots)
        limits_s = [-each for each in self.shortest_s] + [self.longest_s[coast] for coast in coasts]
        limits_s += [tank.left_s for tank in spared] + [0.0] * (2 * len(knots))
        given_s = [each or 0.0 for each in self.fixed_s] + [0.0] * len(knots)
        base_s = bases.dot(given_s + [tank.left_s for tank in emptied])
        return Polytope(free, base_s, freedom, rows, np.array([limits_s[row] for row in movable]))

    @property
    def may_change(self) -> list[bool]:
        """By phase."""
        return [bool(row.any()) for row in self.polytope.freedom[: len(self.fixed_s)]]

    def timing(self, controls: Controls) -> Floats:
        if not self.is_throttled:
            return controls.durations_s
        return np.append(controls.durations_s, controls.throttles * controls.durations_s[self.knot_phases])

    def with_timing(self, controls: Controls, timing_s: Floats) -> Controls:
        durations_s, burns_s = np.maximum(timing_s[: len(self.fixed_s)], 0.0), timing_s[len(self.fixed_s) :]
        if not self.is_throttled:
            return controls._replace(durations_s=durations_s)
        levels = self._clipped(burns_s / np.maximum(durations_s[self.knot_phases], 1e-9))
        return controls._replace(durations_s=durations_s, throttles=levels)

    def _clipped(self, levels: Floats) -> Floats:
        return np.clip(levels, self._least, 1.0)

    def settled(self, controls: Controls) -> Controls:
        """Controls that keep the schedule. The durations give way, and the throttles only if they must."""
        if not self.is_throttled:
            return controls._replace(durations_s=self.polytope.nearby(controls.durations_s))
        levels, phases = self._clipped(controls.throttles), np.eye(len(self.fixed_s))
        usage = self.usage @ np.vstack([phases, levels[:, None] * phases[self.knot_phases]])
        durations_s = self._polytope(usage, ()).nearby(controls.durations_s)
        controls = controls._replace(durations_s=durations_s, throttles=levels)
        for tank in self.tanks:
            controls = self._throttled_to_fit(controls, tank)
        return controls

    def _throttled_to_fit(self, controls: Controls, tank: Tank) -> Controls:
        """Every level of the stage, moved the same share of the way to its bound."""
        excess_s = self.usage[tank.stage] @ self.timing(controls) - tank.left_s
        if abs(excess_s) < 1e-7 or (excess_s < 0 and not tank.is_emptied):
            return controls
        bound = self._least if excess_s > 0 else 1.0
        way = np.where(self.knot_stages == tank.stage, bound - controls.throttles, 0.0)
        room_s = abs(self.knot_shares * controls.durations_s[self.knot_phases] @ way)
        return controls._replace(
            throttles=controls.throttles + way * min(abs(excess_s) / (room_s + 1e-12), 1.0)
        )


# The last two are the same at every re-plan of a phase, unless its throttle knots move.
Sums = tuple[tuple[float, ...], ...]


@lru_cache(maxsize=256)
def _limit_rows(
    is_free: tuple[bool, ...],
    sums: Sums,
    coasts: tuple[int, ...],
    bounded: Sums,
    knots: tuple[tuple[int, float], ...],
) -> tuple[Floats, list[int]]:
    """The shortest phases, the longest coasts, the `bounded` sums, and the most and the least throttle.
    Returns the rows that the free entries can move, and which they are."""
    every, phases = np.eye(len(is_free)), len(is_free) - len(knots)
    burns, durations = every[phases:], every[[phase for phase, _ in knots]]
    least = np.array([level for _, level in knots])[:, None]
    tanks = np.reshape(bounded, (-1, len(every)))
    rows = np.concatenate(
        [-every[:phases], every[list(coasts)], tanks, burns - durations, least * durations - burns]
    )
    movable = (np.abs(rows @ _eliminated(is_free, sums)[1]) > 1e-12).any(axis=1)
    return rows[movable], movable.nonzero()[0].tolist()


@lru_cache(maxsize=256)
def _eliminated(is_free: tuple[bool, ...], sums: Sums) -> tuple[list[int], Floats, Floats]:
    """Each sum that is given makes the last free entry in it depend on the others.

    Returns the entries left free, the freedom, and the map from the fixed entries and the sums to the base.
    """
    free = [index for index, each in enumerate(is_free) if each]
    freedom, bases = np.eye(len(is_free))[:, free], np.eye(len(is_free), len(is_free) + len(sums))
    totals = np.eye(len(sums), bases.shape[1], len(is_free))
    for weights, total in zip(np.array(sums), totals, strict=True):
        row = weights @ freedom
        if not (np.abs(row) > 1e-12).any():
            continue
        pivot = int(np.flatnonzero(np.abs(row) >= 0.5 * np.abs(row).max())[-1])
        bases = bases + np.outer(freedom[:, pivot], total - weights @ bases) / row[pivot]
        freedom = np.delete(freedom - np.outer(freedom[:, pivot], row / row[pivot]), pivot, axis=1)
        del free[pivot]
    return free, np.ascontiguousarray(freedom), bases
