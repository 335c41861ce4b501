"""What the flight software believes at one instant."""

from dataclasses import dataclass, replace

import numpy as np

from guidance.kernels.records import CLOCK, RATE, Course, World
from guidance.model.vehicle import phases_of
from interfaces.fields import Floats


@dataclass(frozen=True, eq=False)
class Situation:
    time_s: float
    phase: int
    elapsed_s: float
    """In this phase."""
    state: Floats
    """Position and velocity."""
    motors: Floats
    """As in `Course.motors`."""
    extra_kg: Floats
    """By phase: mass aboard beyond the nominal, with full tanks."""
    drag_factor: float = 1.0
    """Drag coefficient and density together."""
    density: float = 1.0
    upper_density: float = 1.0
    density_doubt: float = 0.0
    """Relative sigma of the density in the lower air."""
    upper_doubt: float = 0.0
    """And in the upper air."""
    fairing_stuck: bool = False

    def course(self, nominal: Course) -> Course:
        """From here on."""
        believed = nominal._replace(
            start=self.state, motors=self.motors, fuelled_kg=nominal.fuelled_kg + self.extra_kg
        )
        return phases_of(believed, slice(self.phase, None))

    def world(self, nominal: World) -> World:
        return nominal._replace(drag_factor=self.drag_factor, upper_density=self.upper_density)

    def burn_left_s(self, burn_times_s: Floats) -> Floats:
        """By stage, given the nominal burn times."""
        return np.maximum(burn_times_s - self.motors[:, CLOCK], 0.0) / self.motors[:, RATE]

    def reached_from(self, expected: "Situation", share: float) -> "Situation":
        """Part of the way from what was expected to this."""
        blended = ("state", "motors", "extra_kg", "drag_factor", "upper_density")
        return replace(
            self,
            **{key: getattr(expected, key) * (1 - share) + share * getattr(self, key) for key in blended},
        )
