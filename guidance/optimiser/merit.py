"""The one number by which steps are judged: the cost, plus penalties on what is not met."""

import math
from dataclasses import dataclass

import numpy as np

from guidance.model.evaluation import Evaluation
from guidance.model.problem import EXHAUST_SPEED_M_S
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
        soft = np.minimum(violations, self.weights * self.softness_m_s)
        return float(
            self.weights @ (violations - soft) + (soft * soft / (2 * self.softness_m_s + 1e-300)).sum()
        )


def merit(evaluation: Evaluation | None, penalties: Penalties, attack_weights: Floats) -> float:
    """In m/s; lower is better."""
    if evaluation is None:
        return math.inf
    knots = evaluation.point.controls.knots
    reserve = 0.5 * float(attack_weights @ (knots * knots).sum(axis=1))
    return (
        -EXHAUST_SPEED_M_S * math.log(evaluation.final_mass_kg)
        + reserve
        + penalties.of(evaluation.violations)
    )
