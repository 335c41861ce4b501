"""The random choices of a generator, which come from a seed or from Hypothesis."""

from collections.abc import Sequence
from typing import Protocol, TypeVar

import numpy as np
from hypothesis import strategies as st

_STEPS = 20
"""Hypothesis divides each range into this many steps. Whole steps shrink in few flights."""
Option = TypeVar("Option")


class Draws(Protocol):
    def uniform(self, low: float, high: float) -> float: ...

    def chance(self, probability: float) -> bool: ...

    def choice(self, options: Sequence[Option]) -> Option: ...


class SeededDraws:
    """The same seed always gives the same choices."""

    def __init__(self, seed: int) -> None:
        self._rng = np.random.default_rng(seed)

    def uniform(self, low: float, high: float) -> float:
        return self._rng.uniform(low, high)

    def chance(self, probability: float) -> bool:
        return self._rng.random() < probability

    def choice(self, options: Sequence[Option]) -> Option:
        return options[int(self._rng.integers(len(options)))]


class ShrinkingDraws:
    """Hypothesis makes the choices, and shrinks them toward the low end, False and the first option."""

    def __init__(self, draw: st.DrawFn) -> None:
        self._draw = draw

    def uniform(self, low: float, high: float) -> float:
        return low + (high - low) * self._draw(st.integers(0, _STEPS)) / _STEPS

    def chance(self, probability: float) -> bool:
        return self._draw(st.integers(1, _STEPS)) > _STEPS * (1 - probability)

    def choice(self, options: Sequence[Option]) -> Option:
        return options[self._draw(st.integers(0, len(options) - 1))]
