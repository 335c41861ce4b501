"""A user's changes to the true air and forces."""

from collections.abc import Callable
from typing import Any

import numpy as np

from interfaces.mission import Mission
from simulator.truth import stream
from simulator.user_code import Nonsense, UserCode, number, numbers
from simulator.vectors import ZERO, Vec

EnvironmentFactory = Callable[[Mission, np.random.Generator], object]
"""Builds an object for one flight, with any of the methods in `HOOKS`."""
HOOKS = ("density_kg_m3", "wind_m_s", "force_N")

# Anything beyond these is a mistake, and would shrink the steps to nothing or overflow the state.
_DENSEST_KG_M3 = 2000.0
_FASTEST_WIND_M_S = 1e4
_STRONGEST_M_S2 = 1e4


class Environment:
    """Calls the user's hooks with NumPy arrays, and checks their answers. A missing hook changes nothing."""

    def __init__(
        self, factory: EnvironmentFactory, mission: Mission, seed: int | None, user: UserCode
    ) -> None:
        rng = np.random.default_rng(stream(seed, "environment").getrandbits(128))

        def build() -> list[Any]:
            built = factory(mission.model_copy(deep=True), rng)
            hooks = [getattr(built, hook, None) for hook in HOOKS]
            if not any(hooks):
                raise Nonsense(f"it has none of the methods {', '.join(HOOKS)}")
            return hooks

        self._call = user.call
        hooks: list[Any] = user.call("the environment", 0.0, build, [None] * len(HOOKS))
        self._density, self._wind, self._force = hooks

    def density_kg_m3(self, time_s: float, position_m: Vec, altitude_m: float, density: float) -> float:
        def ask() -> float:
            answer = self._density(time_s, np.array(position_m), altitude_m, density)
            return number(answer, "the density", 0.0, max(_DENSEST_KG_M3, density))

        return (
            self._call("the environment's density_kg_m3", time_s, ask, density) if self._density else density
        )

    def wind_m_s(
        self, time_s: float, position_m: Vec, altitude_m: float, wind: tuple[float, float]
    ) -> tuple[float, float]:
        def ask() -> Any:
            answer = self._wind(time_s, np.array(position_m), altitude_m, np.array(wind))
            return numbers(answer, "the wind", 2, _FASTEST_WIND_M_S)

        return self._call("the environment's wind_m_s", time_s, ask, wind) if self._wind else wind

    def force_N(self, time_s: float, position_m: Vec, velocity_m_s: Vec, mass_kg: float) -> Vec:
        def ask() -> Any:
            answer = self._force(time_s, np.array(position_m), np.array(velocity_m_s), mass_kg)
            return numbers(answer, "the force", 3, _STRONGEST_M_S2 * mass_kg)

        return self._call("the environment's force_N", time_s, ask, ZERO) if self._force else ZERO
