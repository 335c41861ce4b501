"""Orbits and their errors, as a summary gives them."""

import math
from collections.abc import Mapping
from dataclasses import asdict, fields
from typing import Any

from interfaces.mission import Mission
from interfaces.orbits import Arrival, Elements, Orbit, target_orbit, tolerances


def orbits_summary(mission: Mission, orbit: Orbit, targets: Mapping[str, Arrival]) -> dict[str, Any]:
    """Return a summary's `orbit`, which is the payload's, and its `targets`."""
    release = targets.get(mission.phases[mission.payload_phase].name)
    return {
        "orbit": payload_figures(mission, release.orbit) if release else _finite(orbit),
        "targets": {
            phase: {"time_s": arrival.time_s}
            | {part: _finite(getattr(arrival, part)) for part in ("target", "orbit", "errors")}
            for phase, arrival in targets.items()
        },
    }


def payload_figures(mission: Mission, elements: Elements) -> dict[str, float | None]:
    """Return the elements of an `Orbit`, and any other by which the payload's target is judged."""
    shown = {field.name for field in fields(Orbit)} | tolerances(mission, target_orbit(mission)).keys()
    return {key: value for key, value in _finite(elements).items() if key in shown}


def _finite(elements: Orbit | Elements) -> dict[str, float | None]:
    """A figure that does not exist, like an escape orbit's apogee, becomes None."""
    return {key: None if it is None or math.isinf(it) else it for key, it in asdict(elements).items()}
