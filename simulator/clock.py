"""Simulated time in whole nanoseconds, and its pacing against the wall clock."""

from dataclasses import dataclass
from time import perf_counter

TICKS_PER_S = 10**9
SAME_INSTANT_S = 1 / TICKS_PER_S
NEVER = 10**24
"""A tick later than any flight."""
_NEVER = float(NEVER)
_OVERRUN_S = 0.02  # later than this is more than the operating system's ordinary jitter


def ticks(seconds: float) -> int:
    count = seconds * TICKS_PER_S
    return NEVER if count >= _NEVER else round(count)


def seconds(tick: int) -> float:
    return tick / TICKS_PER_S


@dataclass(frozen=True)
class Pace:
    """The speed of a flight in real time, in simulated seconds to one second of the wall clock."""

    speed: float
    coast_speed: float
    """The speed in the middle of a long coast."""


class WallClock:
    """Gives the wall-clock time of each tick. Lateness is made up afterwards, so it never accumulates."""

    def __init__(self, pace: Pace) -> None:
        self._pace = pace
        self.speed = pace.speed
        self._anchor_tick, self._anchor_s = 0, perf_counter()
        self._behind = False
        self.overruns = 0
        self.worst_overrun_s = 0.0

    def start(self) -> None:
        self._anchor_s = perf_counter()

    def set_speed(self, tick: int, *, cruising: bool) -> None:
        self._anchor_s, self._anchor_tick = self._due_s(tick), tick
        self.speed = self._pace.coast_speed if cruising else self._pace.speed

    def now(self) -> int:
        return self._anchor_tick + ticks((perf_counter() - self._anchor_s) * self.speed)

    def seconds_until(self, tick: int) -> float:
        """Return the wall-clock time left until a tick, and count an overrun if the tick is long past."""
        late_s = perf_counter() - self._due_s(tick)
        if behind := late_s > _OVERRUN_S:
            self.overruns += not self._behind
            self.worst_overrun_s = max(self.worst_overrun_s, late_s)
        self._behind = behind
        return max(-late_s, 0.0)

    def _due_s(self, tick: int) -> float:
        return self._anchor_s + seconds(tick - self._anchor_tick) / self.speed
