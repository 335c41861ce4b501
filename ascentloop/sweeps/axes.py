"""A swept key as the axis of a plot."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ascentloop.reports.figure import Json, axis, label, line
from ascentloop.sweeps.result import SweepPoint

_UNITS = {
    **{"_kg_m3": "kg/m³", "_m3_s2": "m³/s²", "_km2_s2": "km²/s²", "_W_m2": "W/m²", "_m_s2": "m/s²"},
    **{"_m_s": "m/s", "_kg_s": "kg/s", "_rad_s": "rad/s", "_deg_s": "°/s", "_deg_s2": "°/s²"},
    **{"_deg_h": "°/h", "_m2": "m²", "_per_rad": "1/rad", "_Pa_deg": "Pa·°", "_deg": "°"},
    **{f"_{unit}": unit for unit in ("km", "kg", "kN", "Pa", "m", "s")},
}
_NAMES = {
    ("target.apogee_km", "target.perigee_km"): "Circular altitude",
    ("target.apogee_km",): "Apogee",
    ("target.perigee_km",): "Perigee",
    ("target.inclination_deg",): "Inclination",
    ("target.c3_km2_s2",): "C3",
}
"""What a launcher's user's guide calls these keys."""


def title_of_key(key: str) -> str:
    """Return the name and the unit of a key, or of several that are joined by commas."""
    parts = tuple(sorted(part.strip() for part in key.split(",")))
    unit = next((unit for suffix, unit in _UNITS.items() if parts[0].endswith(suffix)), "no unit")
    return f"{_NAMES.get(parts, key)} ({unit})"


@dataclass(frozen=True)
class KeyAxis:
    key: str
    is_numeric: bool

    @property
    def axis(self) -> Json:
        return axis(title_of_key(self.key), type="linear" if self.is_numeric else "category")

    @property
    def mode(self) -> Json:
        return {"mode": "lines+markers" if self.is_numeric else "markers"}

    def places(self, shown: Sequence[SweepPoint]) -> list[object]:
        return [point.value if self.is_numeric else label(str(point.value)) for point in shown]

    def curve(self, name: str, shown: Sequence[SweepPoint], y: Sequence[float | None], color: str) -> Json:
        curve = line(name, [], np.array(y, dtype=float), color, mode="lines+markers")
        return curve | {"x": self.places(shown)}
