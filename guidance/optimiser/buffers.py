"""Virtual buffers: every requirement may be missed at a price, so that the subproblem is always feasible."""

from dataclasses import dataclass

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
        total_m_s = 0.0
        terms = zip(violations.tolist(), self.weights.tolist(), self.softness_m_s.tolist(), strict=True)
        for violation, weight, softness in terms:
            soft = min(violation, weight * softness)
            total_m_s += weight * (violation - soft) + soft * soft / (2 * softness + 1e-300)
        return total_m_s
