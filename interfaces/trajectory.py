"""A planned or flown trajectory, and the falls of the bodies that it dropped."""

from dataclasses import dataclass, field

from interfaces.fields import Floats

FALL_TIME_LIMIT_S = 4 * 3600.0
"""A dropped body still aloft after this long is reported as staying in orbit."""


@dataclass(frozen=True, eq=False)
class Trajectory:
    """A path in the launch frame, one row for each instant. Each phase has a row at its start and its end."""

    time_s: Floats
    phase: tuple[str, ...]
    position_m: Floats
    velocity_m_s: Floats
    mass_kg: Floats
    direction: Floats
    """The unit vector of the thrust, or zero in a coast."""
    dynamic_pressure_Pa: Floats
    heat_flux_W_m2: Floats
    quantities: dict[str, Floats] = field(default_factory=dict)
    """The quantity of every path constraint, by its key, whether or not it applies at that instant."""
    throttle: dict[str, Floats] = field(default_factory=dict)
    """The level of each stage that can throttle, or zero while it does not burn."""


@dataclass(frozen=True)
class Impact:
    latitude_deg: float
    longitude_deg: float
    time_s: float


@dataclass(frozen=True, eq=False)
class Fall:
    """A dropped body's path from its release. `impact` is None if it stays in orbit."""

    time_s: Floats
    position_m: Floats
    impact: Impact | None
