"""The orbital elements that a campaign records, and their names in its tables."""

from dataclasses import dataclass

from ascentloop.flight.result import Flight
from interfaces.mission import Mission
from interfaces.orbits import target_orbits, tolerances

_ELEMENTS = {
    "perigee_km": ("perigee_error_km", "Perigee", "km"),
    "apogee_km": ("apogee_error_km", "Apogee", "km"),
    "inclination_deg": ("inclination_error_deg", "Inclination", "°"),
    "raan_deg": ("raan_error_deg", "Node", "°"),
    "argument_of_perigee_deg": ("argument_of_perigee_error_deg", "Argument of perigee", "°"),
    "c3_km2_s2": ("c3_error_km2_s2", "C3", "km²/s²"),
    "semi_major_axis_km": ("semi_major_axis_error_km", "Semi-major axis", "km"),
    "eccentricity": ("eccentricity_error", "Eccentricity", "no unit"),
}
"""For each element: the column of its error, its name, and its unit."""


@dataclass(frozen=True)
class Element:
    """One element that a target sets."""

    key: str
    phase: str | None
    """The phase at whose end the target holds, or None for the payload's target."""
    allowed: float | None
    """The tolerance, or None if the flight is judged by other elements in this one's place."""

    @property
    def column(self) -> str:
        return self.in_phase(self.key)

    @property
    def error_column(self) -> str:
        return self.in_phase(_ELEMENTS[self.key][0])

    @property
    def name(self) -> str:
        return _ELEMENTS[self.key][1]

    @property
    def unit(self) -> str:
        return _ELEMENTS[self.key][2]

    @property
    def where(self) -> str:
        return "" if self.phase is None else f" after {self.phase}"

    @property
    def label(self) -> str:
        return f"{self.name} error{self.where} ({self.unit})"

    def in_phase(self, name: str) -> str:
        """Prefix a name with the phase, unless this is the payload's element."""
        return name if self.phase is None else f"{self.phase}.{name}"


def targeted_elements(mission: Mission) -> list[Element]:
    """List the elements of the payload's target, and then those of the other targets in order."""
    elements = []
    for index, target in target_orbits(mission).items():
        phase = None if index == mission.payload_phase else mission.phases[index].name
        allowed = tolerances(mission, target)
        elements += [
            Element(key, phase, allowed.get(key)) for key in _ELEMENTS if vars(target)[key] is not None
        ]
    return sorted(elements, key=lambda element: element.phase is not None)


def element_columns(mission: Mission) -> list[str]:
    """Name every element of the payload's orbit, and the value and the error of each targeted element."""
    targeted = (name for it in targeted_elements(mission) for name in (it.column, it.error_column))
    return list(dict.fromkeys([*_ELEMENTS, *targeted]))


def element_figures(flight: Flight) -> dict[str, float | None]:
    """Return a flight's `element_columns`, without those of any target that it never came to."""
    mission = flight.scenario
    payload = flight.targets[mission.phases[mission.payload_phase].name]
    figures = {key: getattr(payload.orbit, key) for key in _ELEMENTS}
    for element in targeted_elements(mission):
        if arrival := payload if element.phase is None else flight.targets.get(element.phase):
            figures[element.column] = getattr(arrival.orbit, element.key)
            figures[element.error_column] = getattr(arrival.errors, element.key)
    return figures
