"""The state estimate: what the flight software believes at one instant."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from guidance.dynamics.environment import World
from guidance.dynamics.vehicle import BURN_RATE, PROGRESS, VELOCITY, PhaseSequence, phases_of
from guidance.navigation.belief import Belief
from guidance.navigation.sigmas import Sigmas, sigmas_of
from guidance.navigation.wind import with_headwind
from interfaces.fields import Floats


@dataclass(eq=False)
class StateEstimate:
    time_s: float
    phase: int
    elapsed_s: float
    """In this phase."""
    state: Floats
    """Position and velocity."""
    motors: Floats
    """As in `PhaseSequence.motors`."""
    extra_kg: Floats
    """By phase: mass aboard beyond the nominal, with full tanks."""
    drag: float
    density: float
    upper_density: float
    wind: Floats | None
    """As `World.wind`. None: the forecast."""
    headwind_m_s: float
    """Not an estimate: a hedge that `world` adds against the wind that is still unknown."""
    fairing_stuck: bool
    belief: Belief

    @cached_property
    def sigmas(self) -> Sigmas:
        return sigmas_of(self.belief, self.phase)

    def sequence(self, nominal: PhaseSequence) -> PhaseSequence:
        """From here on."""
        believed = nominal._replace(
            start_s=self.time_s,
            start=self.state,
            motors=self.motors,
            fuelled_kg=nominal.fuelled_kg + self.extra_kg,
        )
        return phases_of(believed, slice(self.phase, None))

    def world(self, nominal: World) -> World:
        wind = nominal.wind if self.wind is None else self.wind
        if self.headwind_m_s:
            wind = with_headwind(wind, self.headwind_m_s, self.state[:VELOCITY], nominal.normal)
        return nominal._replace(
            drag=self.drag, density=self.density, upper_density=self.upper_density, wind=wind
        )

    def burn_left_s(self, burn_times_s: Floats) -> Floats:
        """By stage, at full throttle, given the nominal burn times."""
        return np.maximum(burn_times_s - self.motors[:, PROGRESS], 0.0) / self.motors[:, BURN_RATE]

    def reached_from(self, expected: "StateEstimate", share: float) -> "StateEstimate":
        """Part of the way from what was expected to this."""
        blended: tuple[str, ...] = (
            "state",
            "motors",
            "extra_kg",
            "drag",
            "density",
            "upper_density",
            "headwind_m_s",
        )
        blended += ("wind",) * (self.wind is not None)
        return replace(
            self,
            **{key: getattr(expected, key) * (1 - share) + share * getattr(self, key) for key in blended},
        )
