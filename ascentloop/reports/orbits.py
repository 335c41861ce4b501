"""The orbits of a plan or a flight beside their targets, for a page and for a terminal."""

import math
from collections.abc import Iterator, Mapping

from ascentloop.reports.page import Table
from interfaces.mission import Mission
from interfaces.orbits import Arrival, Elements, Orbit, size_in_words

_LIKE_AN_ELLIPSE, _LIKE_AN_ESCAPE = Elements(perigee_km=0, apogee_km=0), Elements(perigee_km=0, c3_km2_s2=0)


def orbit_headline(mission: Mission, orbit: Orbit, targets: Mapping[str, Arrival]) -> dict[str, str]:
    """Return the payload's orbit. C3 is shown if the target gives it, or if there is no apogee."""
    apsides = {"Perigee × apogee": f"{orbit.perigee_km:.2f} × {orbit.apogee_km:.2f} km"}
    if orbit.apogee_km == math.inf:
        apsides = {"Perigee": f"{orbit.perigee_km:.2f} km"}
    release = targets.get(mission.phases[mission.payload_phase].name) if targets else None
    if release and (release.target.c3_km2_s2 is not None or orbit.apogee_km == math.inf):
        apsides["C3"] = f"{release.orbit.c3_km2_s2:.3f} km²/s²"
    return apsides | {"Inclination": f"{orbit.inclination_deg:.3f}°"}


def target_table(mission: Mission, targets: Mapping[str, Arrival]) -> Table:
    """List each target beside the orbit that was reached there."""
    rows = [
        (_label(mission, phase), f"{it.time_s:.1f}", _target_in_words(it.target), _reached_in_words(it))
        for phase, it in targets.items()
    ]
    return Table("The orbits", ("At the end of", "Time (s)", "Target", "Reached"), rows)


def orbit_lines(
    mission: Mission, targets: Mapping[str, Arrival], with_targets: bool
) -> Iterator[tuple[str, str]]:
    """Yield a label and a text for each orbit, and if asked for its target."""
    for phase, arrival in targets.items():
        is_payloads = phase == mission.phases[mission.payload_phase].name
        yield "orbit" if is_payloads else f"after {phase}", _reached_in_words(arrival)
        if with_targets:
            yield "target", _target_in_words(arrival.target)


def _label(mission: Mission, phase: str) -> str:
    return f"{phase} (the payload's)" if phase == mission.phases[mission.payload_phase].name else phase


def _target_in_words(target: Elements) -> str:
    size = size_in_words(target, target, decimals=2)
    return size if target.inclination_deg is None else f"{size}, {target.inclination_deg:.3f}°"


def _reached_in_words(arrival: Arrival) -> str:
    orbit = arrival.orbit
    by_energy = orbit.apogee_km == math.inf or arrival.target.c3_km2_s2 is not None
    size = size_in_words(orbit, _LIKE_AN_ESCAPE if by_energy else _LIKE_AN_ELLIPSE, decimals=2)
    return f"{size}, {orbit.inclination_deg:.3f}°"
