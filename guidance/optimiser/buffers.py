"""Virtual buffers: every requirement may be missed at a price, so that the subproblem is always feasible."""

from dataclasses import dataclass

from guidance.kernels.residuals import penalty_m_s
from interfaces.fields import Floats


@dataclass(frozen=True)
class Penalties:
    """By requirement: quadratic up to a violation of weight × softness, and from there linear with
    slope `weight`.

    With no softness this is the exact penalty that the paper puts on its virtual buffers.
    """

    weights: Floats
    softness_m_s: Floats

    def of(self, violations: Floats) -> float:
        return penalty_m_s(violations, self.weights, self.softness_m_s)
