"""A flight's errors, each beside its tolerance."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import NamedTuple

from interfaces.mission import Mission
from interfaces.orbits import ELEMENT_NAMES, Arrival, Elements, target_orbits, tolerances

_ELEMENTS = {
    "perigee_km": ("apsis", " km"),
    "apogee_km": ("apsis", " km"),
    "semi_major_axis_km": ("apsis", " km"),
    "eccentricity": ("apsis", ""),
    "c3_km2_s2": ("c3", " km²/s²"),
    "inclination_deg": ("inclination", "°"),
    "raan_deg": ("node", "°"),
    "argument_of_perigee_deg": ("argument-of-perigee", "°"),
}
"""For each element: its requirement's name in `[expect]`, and its unit."""


@dataclass(frozen=True)
class Errors(Elements):
    """The payload's reached minus targeted values. One is None if it is free, or if the stage never fell."""

    splashdown_km: float | None = None
    """The error northward if only the latitude is set, eastward if only the longitude, else the distance."""

    @property
    def apsis_km(self) -> float:
        """The larger error of the targeted apsides, or zero if both are free."""
        return max(abs(self.perigee_km or 0.0), abs(self.apogee_km or 0.0))


class Check(NamedTuple):
    requirement: str
    """The requirement's name in `[expect]`."""
    subject: str
    """What is checked, such as "the perigee at the end of parking-burn"."""
    error: float
    allowed: float
    unit: str
    """The unit as it follows a number, with its space if it takes one."""

    @property
    def is_met(self) -> bool:
        return abs(self.error) <= self.allowed


def checks_of(mission: Mission, targets: Mapping[str, Arrival], errors: Errors) -> Iterator[Check]:
    """Yield the checks on each target that the flight came to, in order, and then on the splash-down."""
    for index, target in target_orbits(mission).items():
        phase, is_payloads = mission.phases[index].name, index == mission.payload_phase
        if is_payloads or phase in targets:
            found, where = (errors, "") if is_payloads else (targets[phase].errors, f" at the end of {phase}")
            for key, allowed in tolerances(mission, target).items():
                requirement, unit = _ELEMENTS[key]
                subject = f"the {ELEMENT_NAMES[key]}{where}"
                yield Check(requirement, subject, getattr(found, key), allowed, unit)
    if (error_km := errors.splashdown_km) is not None:
        yield Check("splashdown", "the splash-down", error_km, mission.success.splashdown_km, " km")
