"""Which durations and throttles may change, and how the tanks tie them together.

The timing is one vector: each phase's duration, and then each throttle knot's level times its phase's
duration. The mass that a stage burns depends on the timing only through a weighted sum of it, so every tank
and every bound on a throttle is a linear constraint.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from guidance.kernels.records import COAST, Controls, Ints, PhaseSequence
from guidance.model.polytope import Polytope, Ties, ties_of
from guidance.model.throttle import throttle_knots
from interfaces.fields import Floats


class Tank(NamedTuple):
    stage: int
    left_s: float
    """The propellant that it has left, as seconds at full throttle."""
    is_emptied: bool
    """Otherwise it may burn less."""


@dataclass(eq=False)
class Schedule:
    sequence: PhaseSequence
    fixed_s: Sequence[float | None]
    shortest_s: Sequence[float]
    longest_s: Sequence[float]
    """By phase. It bounds only the coasts, since a burn has its tank."""
    tanks: Sequence[Tank]
    least_levels: Floats
    """[phase, stage]"""
    known_ties: Ties | None = None
    """Of a schedule that differs from this only in its sizes."""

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

    @property
    def ties(self) -> Ties:
        """Of the whole timing."""
        if self.known_ties:
            return self.known_ties
        knots = zip(self.knot_phases.tolist(), self._least.tolist(), strict=True) if self.is_throttled else ()
        return self._ties(self.usage, tuple(knots))

    @cached_property
    def polytope(self) -> Polytope:
        return self._sized(self.ties)

    def _ties(self, usage: Floats, knots: tuple[tuple[int, float], ...]) -> Ties:
        phases = zip(self.fixed_s, self.sequence.modes.tolist(), strict=True)
        return ties_of(
            tuple((fixed_s is None, mode == COAST) for fixed_s, mode in phases),
            tuple((tank.is_emptied, tuple(usage[tank.stage].tolist())) for tank in self.tanks),
            knots,
        )

    def _sized(self, ties: Ties) -> Polytope:
        fixed_s, left_s = [each or 0.0 for each in self.fixed_s], [tank.left_s for tank in self.tanks]
        return ties.sized([*self.shortest_s, *self.longest_s, *fixed_s, *left_s])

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
            return Controls(self.polytope.nearby(controls.durations_s), *controls[1:])
        levels, phases = self._clipped(controls.throttles), np.eye(len(self.fixed_s))
        usage = self.usage @ np.vstack([phases, levels[:, None] * phases[self.knot_phases]])
        durations_s = self._sized(self._ties(usage, ())).nearby(controls.durations_s)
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
