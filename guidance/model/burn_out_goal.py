"""A bound on how much a burn's uncertain end moves an impact point.

A speed error along the thrust moves the impact by g·u, where g is the impact's gradient by the velocity and
u the thrust direction. Across g lies a neutral direction, in which the error does not move it at all.
"""

from dataclasses import dataclass

import numpy as np

from guidance.kernels.records import PITCH, YAW, Ints
from guidance.model.knots import phase_knots
from guidance.model.propagation import Propagation, Residuals
from interfaces.constraints import Priority
from interfaces.fields import Floats

_SIDES = np.array([[1.0], [-1.0]])


@dataclass(frozen=True, eq=False)
class BurnOutGoal:
    """|sensitive · u| ≤ allowed, for the last knot u of a phase. g changes slowly, so it is held fixed."""

    name: str
    phase: int
    sensitive: Floats
    """The unit vector along g, as (up, along-track, cross-track)."""
    allowed: float
    price_m_s: float

    def last_knot(self, flown: Propagation) -> int:
        return int(phase_knots(flown.sequence.knot_ranges, self.phase - flown.first_phase).stop) - 1

    def residuals(self, flown: Propagation) -> Residuals:
        knot, slopes = self.last_knot(flown), self.price_m_s * _SIDES * self.sensitive

        def jacobian(rows: Ints) -> Floats:
            by_variables = np.zeros((len(rows), flown.layout.size))
            if (column := flown.layout.first_columns[knot]) >= 0:
                by_variables[:, [column + PITCH, column + YAW]] = (
                    slopes[rows] @ flown.ascent.knot_axes[knot].T
                )
            return by_variables

        values = slopes @ flown.point.controls.knots[knot] - self.price_m_s * self.allowed
        return Residuals((self.name,), Priority.FOOTPRINT, False, values, jacobian)
