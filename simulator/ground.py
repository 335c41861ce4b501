"""The shape of the ground. Every altitude and every vertical in the simulator comes from here."""

import math

from interfaces.mission import Earth
from simulator.vectors import Vec

_PASSES = 3  # each pass gains a factor of the eccentricity squared; the start is exact on the ground


class Ground:
    def __init__(self, earth: Earth) -> None:
        self._radius_m = earth.radius_m
        self._squared_eccentricity = earth.flattening * (2.0 - earth.flattening)

    def altitude_and_vertical(self, x: float, y: float, z: float) -> tuple[float, Vec]:
        """Return the geodetic altitude, and the normal that runs from the polar axis to the point."""
        radius_m, e2 = self._radius_m, self._squared_eccentricity
        if not e2:
            return math.hypot(x, y, z) - radius_m, (x, y, z)
        from_axis, above_crossing = math.hypot(x, y), z / (1.0 - e2)
        for _ in range(_PASSES):
            latitude = math.atan2(above_crossing, from_axis)
            sine = math.sin(latitude)
            squeeze = math.sqrt(1.0 - e2 * sine * sine)
            above_crossing = z + e2 * sine * radius_m / squeeze
        # In this form an error in the latitude enters only squared.
        return from_axis * math.cos(latitude) + z * sine - radius_m * squeeze, (x, y, above_crossing)
