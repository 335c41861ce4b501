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

from guidance.dynamics.throttle import throttle_knots
from guidance.dynamics.vehicle import COAST, Controls, PhaseSequence
from guidance.numerics.linear import row_dot
from interfaces.fields import Floats
from interfaces.jit import Floats1, Floats2, Ints1, Ints2, kernel

LONGEST_COAST_S = 86_400.0
"""The longest coast that is ever chosen, since no launcher's batteries last longer."""
_PROJECTION_PASSES = 8


class Polytope(NamedTuple):
    """The timings base + freedom @ timing[free] that satisfy rows @ timing <= limits."""

    free: Ints1
    base_s: Floats1
    freedom: Floats2
    rows: Floats2
    limits_s: Floats1

    def room_s(self, timing_s: Floats1) -> Floats1:
        """Return how far a timing is inside each limit."""
        return np.asarray(self.limits_s - self.rows.dot(timing_s))

    def project(self, timing_s: Floats1) -> Floats1:
        """Recompute the fixed and dependent entries, and take the shortest way inside each limit."""
        return _project(self, np.ascontiguousarray(timing_s))


@kernel
def _project(polytope: Polytope, timing_s: Floats1) -> Floats1:
    free, base_s, freedom, rows, limits_s = polytope
    chosen_s, found_s, slopes = np.zeros(len(free)), np.zeros(len(base_s)), np.zeros(len(free))
    for c in range(len(free)):
        chosen_s[c] = timing_s[free[c]]
    for i in range(len(base_s)):
        found_s[i] = base_s[i] + row_dot(freedom[i], chosen_s)
    for _pass in range(_PROJECTION_PASSES):
        is_inside = True
        for row in range(len(rows)):
            excess_s = row_dot(rows[row], found_s) - limits_s[row]
            if excess_s > 1e-9:
                is_inside = False
                for c in range(len(free)):
                    slopes[c] = 0.0
                    for i in range(len(base_s)):
                        slopes[c] += rows[row, i] * freedom[i, c]
                for i in range(len(base_s)):
                    found_s[i] -= row_dot(freedom[i], slopes) * (excess_s / row_dot(slopes, slopes))
        if is_inside:
            break
    for i in range(len(base_s)):
        found_s[i] = max(found_s[i], 0.0)
    return found_s


class Tank(NamedTuple):
    stage: int
    left_s: float
    """The propellant left, in seconds at full throttle."""
    is_emptied: bool
    """Whether the stage must burn all of it."""


@dataclass(eq=False)
class Schedule:
    sequence: PhaseSequence
    fixed_s: Sequence[float | None]
    shortest_s: Sequence[float]
    longest_s: Sequence[float]
    """These three are by phase. The longest duration bounds only the coasts, since a burn has its tank."""
    tanks: Sequence[Tank]
    least_levels: Floats
    """[phase, stage]"""

    @cached_property
    def knot_phases(self) -> Ints1:
        """The phase of each throttle knot."""
        return self._by_knot(np.indices(self.sequence.burning.shape)[0])

    @cached_property
    def knot_stages(self) -> Ints1:
        return self._by_knot(np.indices(self.sequence.burning.shape)[1])

    def _by_knot(self, values: Ints2) -> Ints1:
        return np.repeat(values.ravel(), self.sequence.throttle_ranges[:, :, 1].ravel())

    @cached_property
    def knot_shares(self) -> Floats:
        """The share of its phase that each throttle knot stands for, by the trapezoid rule."""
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
        """The matrix [stage, timing] that gives the seconds at full throttle that each stage burns."""
        sequence = self.sequence
        steady = (sequence.burning * sequence.levels * (sequence.throttle_ranges[:, :, 1] == 0)).T
        if not self.is_throttled:
            return np.asarray(steady)
        own = np.arange(len(steady))[:, None] == self.knot_stages
        return np.hstack([steady, own * self.knot_shares])

    @cached_property
    def polytope(self) -> Polytope:
        knots = zip(self.knot_phases.tolist(), self._least.tolist(), strict=True) if self.is_throttled else ()
        return self._polytope(self.usage, tuple(knots))

    def _polytope(self, usage: Floats2, knots: tuple[tuple[int, float], ...]) -> Polytope:
        phases = zip(self.fixed_s, self.sequence.modes.tolist(), strict=True)
        unit = _unit_polytope(
            tuple([(fixed_s is None, mode == COAST) for fixed_s, mode in phases]),
            tuple([(tank.is_emptied, tuple(usage[tank.stage].tolist())) for tank in self.tanks]),
            knots,
        )
        fixed_s, left_s = [each or 0.0 for each in self.fixed_s], [tank.left_s for tank in self.tanks]
        sizes_s = np.array([*self.shortest_s, *self.longest_s, *fixed_s, *left_s])
        return unit._replace(base_s=unit.base_s.dot(sizes_s), limits_s=unit.limits_s.dot(sizes_s))

    @property
    def may_change(self) -> list[bool]:
        """Whether each phase's duration may change."""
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

    def project(self, controls: Controls) -> Controls:
        """Return the nearest controls that keep the schedule. The durations give way before the throttles."""
        if not self.is_throttled:
            return Controls(self.polytope.project(controls.durations_s), *controls[1:])
        levels, phases = self._clipped(controls.throttles), np.eye(len(self.fixed_s))
        usage = self.usage @ np.vstack([phases, levels[:, None] * phases[self.knot_phases]])
        durations_s = self._polytope(usage, ()).project(controls.durations_s)
        controls = controls._replace(durations_s=durations_s, throttles=levels)
        for tank in self.tanks:
            controls = self._throttled_to_fit(controls, tank)
        return controls

    def _throttled_to_fit(self, controls: Controls, tank: Tank) -> Controls:
        """Move every level of the stage the same share of the way to its bound, until its tank suffices."""
        excess_s = self.usage[tank.stage] @ self.timing(controls) - tank.left_s
        if abs(excess_s) < 1e-7 or (excess_s < 0 and not tank.is_emptied):
            return controls
        bound = self._least if excess_s > 0 else 1.0
        way = np.where(self.knot_stages == tank.stage, bound - controls.throttles, 0.0)
        room_s = abs(self.knot_shares * controls.durations_s[self.knot_phases] @ way)
        return controls._replace(
            throttles=controls.throttles + way * min(abs(excess_s) / (room_s + 1e-12), 1.0)
        )


@lru_cache(maxsize=256)  # Every re-plan of a phase has the same structure.
def _unit_polytope(
    phases: tuple[tuple[bool, bool], ...],
    tanks: tuple[tuple[bool, tuple[float, ...]], ...],
    knots: tuple[tuple[int, float], ...],
) -> Polytope:
    """Return a polytope whose base and limits have a column for each size that they are linear in.

    The sizes are each phase's shortest, longest and fixed duration, and then what each tank has left. A phase
    is (free, a coast), a tank is (emptied, its usage), and a throttle knot is (its phase, its least level).
    """
    count, (is_free, is_coast) = len(phases), np.array(phases).T
    every, sizes = np.eye(count + len(knots)), np.eye(3 * count + len(tanks))
    shortest, longest, fixed, left = np.split(sizes, [count, 2 * count, 3 * count])
    is_emptied, usage = np.array([tank[0] for tank in tanks]), np.array([tank[1] for tank in tanks])
    free, freedom, bases = _eliminate((*is_free, *[True] * len(knots)), usage[is_emptied])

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
    return Polytope(np.array(free, dtype=np.int64), bases, freedom, rows[movable], limits[movable])


def _eliminate(is_free: tuple[bool, ...], sums: Floats) -> tuple[list[int], Floats, Floats]:
    """Make the last free entry of each given sum depend on the others.

    Return the entries left free, the freedom, and the map from the fixed entries and the sums to the base.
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
