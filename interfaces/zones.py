"""Polygons on the map: whether a point is in them, and how far it is from their boundary.

An edge is a straight line in longitude and latitude, as in GeoJSON, and goes the short way round. So a ring
may cross ±180°, and one that circles the globe encloses the nearer pole. Several polygons mean their union.
"""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import TYPE_CHECKING, Self

from pydantic import model_validator

from interfaces.fields import Floats, Latitude, Longitude, Model, added

if TYPE_CHECKING:
    from interfaces.regions import Region

MAX_CORNERS = 100_000
MAX_RINGS = 5_000
"""The limits on corners and rings count over all of a mission's zones, which must fit in one message."""


class Ring(Model):
    """A ring's corners in order, either way round. The last corner joins the first."""

    latitude_deg: tuple[Latitude, ...]
    longitude_deg: tuple[Longitude, ...]

    @model_validator(mode="after")
    def _has_corners(self) -> Self:
        if len(self.latitude_deg) != len(self.longitude_deg):
            raise ValueError("there must be one longitude for each latitude")
        if not 3 <= len(self.latitude_deg) <= MAX_CORNERS:
            raise ValueError(f"a ring takes from 3 to {MAX_CORNERS} corners, not {len(self.latitude_deg)}")
        return self


class Polygon(Ring):
    """An area of the map."""

    holes: tuple[Ring, ...] = added(())

    @property
    def rings(self) -> tuple[Ring, ...]:
        return (self, *self.holes)

    @model_validator(mode="after")
    def _is_an_area(self) -> Self:
        from interfaces.regions import area_of  # shapely is imported only when there are polygons

        area_of([(ring.longitude_deg, ring.latitude_deg) for ring in self.rings])
        return self

    def __hash__(self) -> int:
        # Every re-plan looks its region up, and must not pay for hashing a whole coastline.
        return hash((len(self.latitude_deg), self.latitude_deg[:3], self.longitude_deg[:3]))


def contains(polygons: Sequence[Polygon], latitude_deg: float, longitude_deg: float) -> bool:
    """Return whether the point is in any of the polygons, or on an edge."""
    return bool(polygons) and _region(tuple(polygons)).contains(latitude_deg, longitude_deg)


def clearance(
    polygons: Sequence[Polygon], latitude_deg: float, longitude_deg: float
) -> tuple[float, tuple[float, float]]:
    """Return the distance to the nearest boundary in degrees of arc, positive inside, and its gradient.

    The gradient is per degree of latitude and of longitude, in that order.
    """
    if not (math.isfinite(latitude_deg) and math.isfinite(longitude_deg)):
        return math.nan, (math.nan, math.nan)
    return _region(tuple(polygons)).clearance(latitude_deg, longitude_deg)


def first_entry(polygons: Sequence[Polygon], latitude_deg: Floats, longitude_deg: Floats) -> int | None:
    """Return the first point of a line from which it goes on to touch the polygons, or None if it never does.

    The points are joined as a polygon's corners are, and a point that is not finite breaks the line.
    """
    return _region(tuple(polygons)).first_entry(latitude_deg, longitude_deg)


def edges_deg(polygons: Sequence[Polygon]) -> Floats:
    """Return the boundary in short edges, indexed by edge, by start or end, and by longitude or latitude."""
    return _region(tuple(polygons)).edges_deg()


def outlines(polygons: Sequence[Polygon]) -> list[list[tuple[Floats, Floats]]]:
    """Return the pieces of the area for drawing, cut at ±180°, each as its outer ring and then its holes.

    A ring is its latitudes and its longitudes, and is closed. Outer rings run anticlockwise and holes
    clockwise. No edge is longer than a degree, so any projection can join the corners by straight lines.
    """
    return _region(tuple(polygons)).outlines() if polygons else []


@lru_cache(maxsize=128)
def _region(polygons: tuple[Polygon, ...]) -> "Region":
    from interfaces.regions import Region, area_of

    corners = [[(ring.longitude_deg, ring.latitude_deg) for ring in polygon.rings] for polygon in polygons]
    return Region([area_of(rings) for rings in corners])
