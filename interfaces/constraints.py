"""The declaration of a path constraint, and its measurement along a path."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field
from enum import IntEnum

import numpy as np
from numpy.typing import NDArray

from interfaces.fields import Floats


@dataclass(eq=False)
class PathPoints:
    """Points of a path, with one row for each. Vectors have the shape [point, 3], in the launch frame."""

    time_s: Floats
    """The time since lift-off."""
    phase: NDArray[np.int64]
    """The index in `mission.phases`."""
    position_m: Floats
    velocity_m_s: Floats
    mass_kg: Floats
    altitude_m: Floats
    density_kg_m3: Floats
    airspeed_m_s: Floats
    air_velocity_m_s: Floats
    """The vehicle's velocity through the air."""
    assumed_air_velocity_m_s: Floats
    """The air velocity that the autopilot assumes. It differs only if the autopilot senses no wind."""
    thrust_direction: Floats
    """The unit vector of the thrust, or zero while nothing burns."""
    attitude: Floats
    """The vehicle's axis in a burn phase, or zero in a coast."""
    felt_acceleration_m_s2: Floats
    """The specific force: thrust and drag divided by the mass."""


class Priority(IntEnum):
    """When not everything can be met, guidance gives up the lowest first."""

    FOOTPRINT = 0  # the size of a dropped body's footprint
    DISPOSAL = 1  # an orbit or a fall after the payload's release
    ORBIT = 2
    LIMIT = 3
    FALL = 4


@dataclass(frozen=True)
class Margin:
    """How far inside the bound guidance aims, besides `margin_sigmas` of the quantity's uncertainty."""

    share: float = 0.0
    """A fraction of the bound. It covers what happens between two nodes and between two re-plans."""
    cost_m_s: float = 0.0
    """A margin stated as its cost in delta-v, for a bound that gives no scale, such as zero."""
    fewest_sigmas: float = 1.0
    """The value that `margin_sigmas` may shrink to when propellant is short."""


@dataclass(frozen=True, eq=False)
class PathConstraint:
    """A bound on a quantity along the path, with what the optimiser needs to know about it."""

    name: str
    """The name in a verdict, such as heat-flux."""
    key: str
    """The quantity's name in files, with its unit, such as heat_flux_W_m2."""
    unit: str
    quantity: Callable[[PathPoints], Floats]
    """Gives one value for each point, from that point alone. Its derivatives are finite differences."""
    bound: float | None
    phases: frozenset[int]
    is_floor: bool = False
    once_reached: bool = False
    """Whether the constraint applies only from the first time that the path satisfies it."""
    needs_fairing_off: bool = False
    """Whether the constraint is waived if the fairing fails to separate."""
    held_by_steering: bool = False
    """Whether it bounds the control. The steering keeps such a bound exactly, so it needs no residual."""
    logarithmic: bool = False
    """Whether to linearise the logarithm, which suits a quantity that is exponential in altitude."""
    scale_m_s: float | None = None
    """The penalty weight: roughly the delta-v that moves the quantity, or its logarithm, by one.
    If it is None, it is estimated from the quantity's gradient."""
    margin: Margin = field(default_factory=Margin)
    priority: Priority = Priority.LIMIT
    rounding: float = 0.0
    """How far a flight may pass the bound and still keep it."""

    @property
    def sign(self) -> float:
        """The sign that makes the quantity grow towards its bound: -1 for a floor, and otherwise 1."""
        return -1.0 if self.is_floor else 1.0

    def applies(self, path: PathPoints, values: Floats) -> NDArray[np.bool_]:
        """Return whether the constraint applies at each point, given the quantity along the whole path."""
        applies = np.isin(path.phase, list(self.phases))
        if self.once_reached:
            applies &= _after_first_reaching(self.sign * values, self.sign * (self.bound or 0.0))
        return applies

    def measured(self, path: PathPoints, fairing_on: bool = False) -> "Measurement":
        """Measure the constraint along a path. `fairing_on` says whether the fairing was on at the end."""
        values = self.quantity(path)
        applies = self.applies(path, values) & (not (self.needs_fairing_off and fairing_on))
        held = values[applies]
        edges = np.flatnonzero(np.diff(applies, prepend=False, append=False)).reshape(-1, 2)
        spans_s = tuple((float(path.time_s[first]), float(path.time_s[end - 1])) for first, end in edges)
        worst = self.sign * float((self.sign * held).max()) if len(held) else None
        kept = worst is None or self.bound is None or self.sign * (worst - self.bound) <= self.rounding
        return Measurement(self.name, self.key, self.unit, self.bound, self.is_floor, worst, kept, spans_s)


def _after_first_reaching(values: Floats, bound: float) -> NDArray[np.bool_]:
    """Mark the points from the first minimum at or under the bound. The approach to it is not counted."""
    reached = np.logical_or.accumulate(values <= bound)
    turning = np.append(values[1:] > values[:-1], True)
    return np.logical_or.accumulate(reached & turning)


@dataclass(frozen=True)
class Measurement:
    """How well a plan or a flight kept one path constraint."""

    name: str
    key: str
    unit: str
    bound: float | None
    is_floor: bool
    worst: float | None
    """The highest value where the constraint applies, or the lowest for a floor. None if it never does."""
    kept: bool
    spans_s: tuple[tuple[float, float], ...] = ()
    """The start and end of each interval in which the constraint applies."""

    @property
    def label(self) -> str:
        return label_of(self.name)

    @property
    def figure(self) -> str:
        """The name of `worst` in summaries and tables, such as max_heat_flux_W_m2."""
        return f"{'min' if self.is_floor else 'max'}_{self.key}"

    def shown(self, value: float) -> str:
        return f"{value:.6g}{' ' * (self.unit not in ('', '°'))}{self.unit}"

    @property
    def breach(self) -> str:
        """A clause that says how the constraint was broken."""
        assert self.worst is not None and self.bound is not None
        side = "under" if self.is_floor else "over"
        return (
            f"the {self.label} reached {self.shown(self.worst)}, {side} the limit of {self.shown(self.bound)}"
        )


def label_of(name: str) -> str:
    """Return a constraint's name as it is written in a sentence."""
    return re.sub(r"(?<=\w\w)-", " ", name)  # a symbol keeps its hyphen, as in q-alpha
