"""What a problem minimises. Each cost is a delta-v."""

import math
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from guidance.dynamics.vehicle import INPUTS, MASS
from guidance.transcription.trajectory import Propagation
from interfaces.jit import Floats1

_SPARE_WORTH = 0.01
"""The payload that a kilogram of unneeded propellant counts as. At none, a stage could waste it at will."""


class Objective(Protocol):
    """A cost in m/s, which is measured at `node`, the end of one phase."""

    @property
    def phase(self) -> int:
        """The mission's index of the phase. A problem that lacks this phase uses its last."""

    def cost_m_s(self, trajectory: Propagation, node: int) -> float: ...

    def gradient(self, trajectory: Propagation, node: int) -> Floats1:
        """Return the cost's derivatives with respect to the decision variables."""


@dataclass(frozen=True)
class FinalMass:
    """The greatest mass (eq. 9), expressed by the rocket equation as the least delta-v."""

    phase: int
    exhaust_speed_m_s: float
    released_kg: float = 0.0
    """The satellites that have left by then. They are counted so that an earlier m/s still costs about 1."""

    def cost_m_s(self, trajectory: Propagation, node: int) -> float:
        return -self.exhaust_speed_m_s * math.log(trajectory.ascent.nodes.item(node, MASS) + self.released_kg)

    def gradient(self, trajectory: Propagation, node: int) -> Floats1:
        by_node = np.zeros((1, INPUTS))
        by_node[0, MASS] = -self.exhaust_speed_m_s / (
            trajectory.ascent.nodes.item(node, MASS) + self.released_kg
        )
        return np.asarray(trajectory.node_jacobian(np.array([node]), by_node)[0])


@dataclass(frozen=True)
class LargestPayload:
    """The greatest payload, for a mission whose final mass does not measure it."""

    phase: int
    exhaust_speed_m_s: float
    empty_kg: float
    """What else reaches the payload's orbit."""

    def _mass_kg(self, trajectory: Propagation) -> float:
        spare_kg = _SPARE_WORTH * sum(trajectory.unburnt_kg.values())
        return self.empty_kg + trajectory.point.controls.payload_kg + spare_kg

    def cost_m_s(self, trajectory: Propagation, node: int) -> float:
        return -self.exhaust_speed_m_s * math.log(self._mass_kg(trajectory))

    def gradient(self, trajectory: Propagation, node: int) -> Floats1:
        layout, gradient = trajectory.layout, np.zeros(trajectory.layout.size)
        burnt_by = trajectory.ascent.burnt_sensitivities.sum(axis=0)
        gradient[layout.scalars] = layout.payload_column - _SPARE_WORTH * burnt_by
        return -self.exhaust_speed_m_s / self._mass_kg(trajectory) * gradient
