"""What the declaration of a path constraint holds, and its measurement along a path."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field
from enum import IntEnum

import numpy as np
from numpy.typing import NDArray

from interfaces.fields import Floats


@dataclass(eq=False)
class PathPoints:
    """One row a point. Vectors are [point, 3], in the launch frame."""

    time_s: Floats
    """From lift-off."""
    phase: NDArray[np.int64]
    """The index in `mission.phases`."""
    position_m: Floats
    velocity_m_s: Floats
    mass_kg: Floats
    altitude_m: Floats
    density_kg_m3: Floats
    airspeed_m_s: Floats
    air_velocity_m_s: Floats
    """Of the vehicle through the air."""
    assumed_air_velocity_m_s: Floats
    """The same as the autopilot takes it to be. It differs only if the autopilot does not sense the wind."""
    thrust_direction: Floats
    """A unit vector; zero while nothing burns."""
    attitude: Floats
    """The vehicle's axis in a burn phase; zero in a coast, where a point mass has none to speak of."""
    felt_acceleration_m_s2: Floats
    """Thrust and drag over mass."""


class Priority(IntEnum):
    """When not everything can be met, guidance gives up the lowest first."""

    FOOTPRINT = 0  # its size
    ORBIT = 1
    LIMIT = 2
    FALL = 3


@dataclass(frozen=True)
class Margin:
    """How far inside the bound guidance aims. To these it adds `margin_sigmas` of the quantity's own
    uncertainty."""

    share: float = 0.0
    """Of the bound, for what happens between two nodes and between two re-plans."""
    price_m_s: float = 0.0
    """The same for a bound that is no scale, such as zero: the margin that costs this much."""
    fewest_sigmas: float = 1.0
    """What is left of `margin_sigmas` when the propellant is short."""


@dataclass(frozen=True, eq=False)
class PathConstraint:
    name: str
    """As a verdict names it, such as heat-flux."""
    key: str
    """As files name its quantity, with the unit: heat_flux_W_m2."""
    unit: str
    quantity: Callable[[PathPoints], Floats]
    """One value a point, from that point alone. Its derivatives are taken by differences."""
    bound: float | None
    phases: frozenset[int]
    is_floor: bool = False
    once_reached: bool = False
    """It holds only from the first time that the path satisfies it."""
    needs_fairing_off: bool = False
    """A fairing that failed to leave lifts it."""
    held_by_steering: bool = False
    """A bound on the control, which the steering keeps exactly, so that it needs no residual."""
    logarithmic: bool = False
    """The quantity is exponential in altitude, and its logarithm linearises far better."""
    price_m_s: float | None = None
    """About the speed that it costs to move the quantity, or its logarithm, by one. It scales the residual.
    None: estimated from the quantity's gradient."""
    margin: Margin = field(default_factory=Margin)
    priority: Priority = Priority.LIMIT
    rounding: float = 0.0
    """What a flight may pass the bound by."""

    @property
    def sign(self) -> float:
        """Times the quantity, it grows towards the bound."""
        return -1.0 if self.is_floor else 1.0

    def applies(self, path: PathPoints, values: Floats) -> NDArray[np.bool_]:
        """By point, given the quantity along the whole path."""
        applies = np.isin(path.phase, list(self.phases))
        if self.once_reached:
            applies &= after_first_reaching(self.sign * values, self.sign * (self.bound or 0.0))
        return applies

    def measured(self, path: PathPoints, fairing_on: bool = False) -> "Measurement":
        """`fairing_on` says whether it was still there at the end."""
        values = self.quantity(path)
        applies = self.applies(path, values) & (not (self.needs_fairing_off and fairing_on))
        held = values[applies]
        edges = np.flatnonzero(np.diff(applies, prepend=False, append=False)).reshape(-1, 2)
        spans_s = tuple((float(path.time_s[first]), float(path.time_s[end - 1])) for first, end in edges)
        worst = self.sign * float((self.sign * held).max()) if len(held) else None
        kept = worst is None or self.bound is None or self.sign * (worst - self.bound) <= self.rounding
        return Measurement(self.name, self.key, self.unit, self.bound, self.is_floor, worst, kept, spans_s)


def after_first_reaching(values: Floats, bound: float) -> NDArray[np.bool_]:
    """From where the values, having fallen to the bound, first turn back. The way down is no dip."""
    reached = np.logical_or.accumulate(values <= bound)
    turning = np.append(values[1:] > values[:-1], True)
    return np.logical_or.accumulate(reached & turning)


@dataclass(frozen=True)
class Measurement:
    """How a plan or a flight stands to one path constraint."""

    name: str
    key: str
    unit: str
    bound: float | None
    is_floor: bool
    worst: float | None
    """The highest value where the constraint applies, or the lowest for a floor. None if it never does."""
    kept: bool
    spans_s: tuple[tuple[float, float], ...] = ()
    """From when to when it applies."""

    @property
    def label(self) -> str:
        return label_of(self.name)

    @property
    def figure(self) -> str:
        """The name of `worst` in summaries and tables: max_heat_flux_W_m2."""
        return f"{'min' if self.is_floor else 'max'}_{self.key}"

    def shown(self, value: float) -> str:
        return f"{value:.6g}{' ' * (self.unit not in ('', '°'))}{self.unit}"

    @property
    def breach(self) -> str:
        """In words, for a constraint that is not kept."""
        assert self.worst is not None and self.bound is not None
        side = "under" if self.is_floor else "over"
        return (
            f"the {self.label} reached {self.shown(self.worst)}, {side} the limit of {self.shown(self.bound)}"
        )


def label_of(name: str) -> str:
    """A constraint's name as it stands in a sentence."""
    return re.sub(r"(?<=\w\w)-", " ", name)  # a symbol keeps its hyphen, as in q-alpha
