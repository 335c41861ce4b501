"""Lines and outlines cut at ±180°. Uncut, a flat map draws them the long way round the globe."""

import math

import numpy as np

from interfaces.fields import Floats


def cut_line(points: Floats) -> list[Floats]:
    """The pieces of a line, whose rows are a latitude, a longitude and anything else that varies along it.

    Pieces meet on the date line. A row that is not finite leaves a gap, and a lone point is no line.
    """
    points = np.array(points, dtype=float)
    edges = np.flatnonzero(np.diff(np.isfinite(points).all(axis=1), prepend=False, append=False))
    runs = (points[start:stop] for start, stop in edges.reshape(-1, 2))
    return [piece for run in runs for piece in _cut_at_the_date_line(run) if len(piece) > 1]


def _cut_at_the_date_line(points: Floats) -> list[Floats]:
    if (np.abs(points[:, 1]) < 180).all() and (np.abs(np.diff(points[:, 1])) <= 180).all():
        return [points]
    pieces: list[list[Floats]] = [[]]
    for point in points:
        point[1] = math.remainder(point[1], 360)
        last = pieces[-1][-1] if pieces[-1] else None
        if last is not None and abs(point[1] - last[1]) > 180:
            side_deg = math.copysign(180, last[1])
            step_deg = point[1] + 2 * side_deg - last[1]
            share = (side_deg - last[1]) / step_deg if step_deg else 0.0
            leaving, entering = last + share * (point - last), last + share * (point - last)
            leaving[1], entering[1] = side_deg, -side_deg
            pieces[-1].append(leaving)
            pieces.append([entering])
        pieces[-1].append(point)
    return [np.array(piece) for piece in pieces]


def cut_ring(ring: Floats) -> list[Floats]:
    """The pieces of an outline of latitudes and longitudes. One round a pole is closed over that pole."""
    ring = ring[np.isfinite(ring).all(axis=1)]
    pieces = cut_line(np.vstack((ring, ring[:1])))
    if len(pieces) < 2:
        return pieces
    from interfaces.regions import Region, area_of  # shapely is slow to import, and seldom needed

    try:
        area = area_of([(ring[:, 1].tolist(), ring[:, 0].tolist())])
    except ValueError:  # no area, as when all the impacts lie on one line
        return pieces
    return [np.column_stack(rings[0]) for rings in Region([area]).outlines()]
