"""Dryden turbulence: a frozen field of gusts that the vehicle flies through."""

import math
from random import Random

from simulator.clock import seconds, ticks
from simulator.vectors import ZERO, Vec, across, combine, cross

SCALE_LENGTH_M = 533.4
"""MIL-F-8785C's 1750 ft, which it gives to all three axes above 2000 ft. Here it holds at every altitude."""
_PERIOD = ticks(0.1)
_FORGETS_ALL = 50.0  # a distance, in scale lengths
_ROOT_3 = math.sqrt(3.0)


class Gusts:
    """The gust at the vehicle, drawn every 0.1 s and joined by straight lines.

    The draws are exact for any airspeed. Along the vehicle's axis, gusts x scale lengths apart have the
    correlation exp(−x), and across it (1 − x/2) exp(−x).
    """

    def __init__(self, sigma_m_s: float, seed: int) -> None:
        self._sigma_m_s, self._random = sigma_m_s, Random(seed)
        self._filters = [(0.0, 0.0)] * 3
        self._move(_FORGETS_ALL)
        self._sideways: Vec = (0.0, 0.0, 1.0)
        self._start = self._end = ZERO
        self._start_s, self._span_s, self._end_tick = 0.0, 1.0, 0

    def at(self, time_s: float) -> Vec:
        """Return the gust in the launch frame, at a time up to the one that `draw` last reached."""
        late = min((time_s - self._start_s) / self._span_s, 1.0)
        return combine(1.0 - late, self._start, late, self._end)

    def draw(self, now: int, airspeed_m_s: float, axis: Vec, in_the_air: bool) -> float:
        """Draw the next gust if the last has been reached. Return the seconds to it, or infinity in space."""
        if now >= self._end_tick:
            self._start, self._end = self._end, ZERO
            if not in_the_air and self._start == ZERO:
                return math.inf
            self._end_tick = (now // _PERIOD + 1) * _PERIOD
            self._start_s, self._span_s = seconds(now), seconds(self._end_tick - now)
            if in_the_air:
                self._move(airspeed_m_s * self._span_s / SCALE_LENGTH_M)
                self._end = self._gust(axis)
        return seconds(self._end_tick - now)

    def _move(self, distance: float) -> None:
        """Advance each axis's two lags in series, whose steady covariance is [[1, ½], [½, ½]]."""
        kept, normal = math.exp(-distance), self._random.gauss
        first_variance = -math.expm1(-2 * distance)
        covariance = first_variance / 2 - kept**2 * distance
        second_variance = covariance - (kept * distance) ** 2
        first_sigma = math.sqrt(first_variance)
        shared = covariance / first_sigma if first_sigma else 0.0
        own = math.sqrt(max(second_variance - shared**2, 0.0))
        for index, (first, second) in enumerate(self._filters):
            noise = normal()
            second = kept * (second + distance * first) + shared * noise + own * normal()
            self._filters[index] = kept * first + first_sigma * noise, second

    def _gust(self, axis: Vec) -> Vec:
        self._sideways = across(axis, self._sideways)
        y, z = (
            (_ROOT_3 * first + (1 - _ROOT_3) * second) / math.sqrt(2) for first, second in self._filters[1:]
        )
        lateral = combine(y, self._sideways, z, cross(axis, self._sideways))
        return combine(self._sigma_m_s * self._filters[0][0], axis, self._sigma_m_s, lateral)
