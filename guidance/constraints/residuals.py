"""What every constraint provides, and the penalty on missing it."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from guidance.transcription.trajectory import Propagation
from interfaces.constraints import Priority
from interfaces.jit import Floats1, Floats2, Ints1, kernel


class Residuals(NamedTuple):
    """One constraint's errors at one trajectory, in m/s."""

    names: tuple[str, ...]
    """Equalities have a name for each value. An inequality has one name, and no value may be positive."""
    priority: Priority
    is_equality: bool
    values: Floats1
    jacobian: Callable[[Ints1], Floats2]
    """Returns the derivatives of the given rows with respect to the decision variables."""
    working_set: Callable[[float], Ints1] | None = None
    """Returns the rows that a step of so many m/s might bring to their bound. None means every row."""


class Constraint(Protocol):
    def residuals(self, trajectory: Propagation) -> Residuals: ...


class EndConstraint(Constraint, Protocol):
    """A constraint at the end of one phase. A problem that starts after that phase leaves it out."""

    @property
    def phase(self) -> int:
        """The mission's index of the phase."""


@kernel
def violations(values: Floats1, starts: Ints1, equalities: int) -> Floats1:
    """Return the worst violation of each requirement, whose rows begin at `starts`. NaN is passed on."""
    worst = np.zeros(len(starts))
    for owner in range(len(starts)):
        for row in range(starts[owner], starts[owner + 1] if owner + 1 < len(starts) else len(values)):
            value = abs(values[row]) if row < equalities else values[row]
            if not math.isfinite(value):
                worst[owner] = math.nan
            elif value > worst[owner]:
                worst[owner] = value
    return worst


@dataclass(frozen=True)
class Penalties:
    """The cost of each requirement's virtual buffer, which keeps the subproblem feasible (eq. 56).

    It is a Huber penalty: quadratic up to a violation of weight × softness, and from there linear with slope
    `weight`. With no softness it is the paper's exact penalty.
    """

    weights: Floats1
    softness_m_s: Floats1

    def of(self, violations: Floats1) -> float:
        return _huber(violations, self.weights, self.softness_m_s)


@kernel
def _huber(violations: Floats1, weights: Floats1, softness_m_s: Floats1) -> float:
    total_m_s = 0.0
    for i in range(len(violations)):
        soft = min(violations[i], weights[i] * softness_m_s[i])
        total_m_s += weights[i] * (violations[i] - soft) + soft * soft / (2 * softness_m_s[i] + 1e-300)
    return total_m_s
