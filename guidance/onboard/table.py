"""A steering table, and how a new one takes over from the last. At this size lists beat arrays."""

import math
import operator
from bisect import bisect_left
from collections.abc import Sequence
from typing import NamedTuple, Self

from guidance.onboard.settings import COMMANDS
from interfaces.fields import Vector

SAME_INSTANT_S = 1e-3
_HISTORY_S = 1.0  # a table reaches this far back, in case it arrives sooner than expected


class Table(NamedTuple):
    """Vectors against the time since a phase's start."""

    time_s: list[float]
    vectors: list[Vector]

    @classmethod
    def of(cls, time_s: list[float], vectors: Sequence[Vector]) -> Self:
        """Without the rows that all but repeat the instant before them."""
        if min(map(operator.sub, time_s[1:], time_s), default=0.0) > SAME_INSTANT_S / 10:
            return cls(time_s, list(vectors))
        apart = [0, *(i for i in range(1, len(time_s)) if time_s[i] - time_s[i - 1] > SAME_INSTANT_S / 10)]
        return cls([time_s[i] for i in apart], [vectors[i] for i in apart])

    def at(self, time_s: float) -> Vector:
        after = bisect_left(self.time_s, time_s)
        if after in (0, len(self.time_s)):
            return self.vectors[max(after - 1, 0)]
        share = (time_s - self.time_s[after - 1]) / (self.time_s[after] - self.time_s[after - 1])
        return _plus(
            self.vectors[after - 1], share, _plus(self.vectors[after], -1.0, self.vectors[after - 1])
        )

    def within(self, length: float) -> "Table":
        def shortened(vector: Vector) -> Vector:
            size = math.hypot(*vector)
            return vector if size <= length else _plus(vector, length / size - 1, vector)

        return Table(self.time_s, [shortened(vector) for vector in self.vectors])

    def eased_from(self, old: "Table", join_s: float, rate_rad_s: float) -> "Table":
        """The old table until `join_s`. From there the correction fades in, in at most half the time left."""
        joined = old.at(join_s)
        correction = _plus(joined, -1.0, self.at(join_s))
        easing_s = max(math.hypot(*correction) / rate_rad_s, COMMANDS.least_easing_s)
        eased_s = join_s + max(min(easing_s, (self.time_s[-1] - join_s) / 2), 2 * SAME_INSTANT_S)
        times_s, vectors = [join_s - _HISTORY_S, join_s], [old.at(join_s - _HISTORY_S), joined]
        for time_s, vector in zip(self.time_s, self.vectors, strict=True):
            if join_s + SAME_INSTANT_S < time_s < eased_s - SAME_INSTANT_S:
                times_s.append(time_s)
                vectors.append(_plus(vector, (eased_s - time_s) / (eased_s - join_s), correction))
        rest = bisect_left(self.time_s, eased_s + SAME_INSTANT_S)
        return Table(
            [*times_s, eased_s, *self.time_s[rest:]], [*vectors, self.at(eased_s), *self.vectors[rest:]]
        )


def _plus(a: Vector, k: float, b: Vector) -> Vector:
    return a[0] + k * b[0], a[1] + k * b[1], a[2] + k * b[2]
