"""Where a launch may fly: its azimuth corridor, and the areas that its impact point must stay out of."""

import math
from collections.abc import Iterator

import numpy as np

from interfaces.errors import InputError
from interfaces.fields import Floats
from interfaces.frames import ground_point, pad_state, pad_vertical, wrap_degrees
from interfaces.impact_trace import fine_trace
from interfaces.mission import Mission
from interfaces.trajectory import Trajectory
from interfaces.zones import first_entry

AZIMUTH, OVERFLIGHT = "azimuth", "overflight"
"""The names of the two requirements in a verdict."""
_DRAWN_DEG = 10.0  # A map shows the corridor this far from the pad.


def range_keys(mission: Mission) -> list[str]:
    """Return those of the two keys that the mission sets."""
    values = {"site.azimuth_deg": mission.site.azimuth_deg, "overflight.outside": mission.overflight}
    return [key for key, value in values.items() if value is not None]


def refuse_range_keys(mission: Mission, method: str) -> None:
    """Raise `InputError` if the mission sets either key, for a method or a law that keeps neither."""
    for key in range_keys(mission):
        raise InputError(f"{key}: {method} cannot keep this. Use the default method and law.")


def staging_phase(mission: Mission) -> int:
    """Return the index of the first phase that drops a stage. The corridor holds at its end."""
    return next(index for index, phase in enumerate(mission.phases) if {*phase.drop} & {*mission.stages})


def corridor_deg(mission: Mission) -> tuple[float, float]:
    """Return the centre and the half-width of the corridor. Without one, every bearing is allowed."""
    first, last = mission.site.azimuth_deg or (0.0, 360.0)
    half_width = ((last - first) % 360.0 or 360.0) / 2
    return (first + half_width) % 360.0, half_width


def corridor_outline(mission: Mission) -> tuple[Floats, Floats]:
    """Return the latitudes and longitudes of the corridor's two sides, as one line through the pad."""
    reach = np.radians(np.linspace(-_DRAWN_DEG, _DRAWN_DEG, 81))
    bearing = np.radians(np.where(reach < 0, *(mission.site.azimuth_deg or (0.0, 0.0))))
    up = pad_vertical(mission)
    headings = np.outer(np.sin(bearing), [0.0, 1.0, 0.0]) + np.outer(np.cos(bearing), [-up[2], 0.0, up[0]])
    pad_m = pad_state(mission)[0]
    outward_m = np.linalg.norm(pad_m) * np.tan(np.abs(reach))[:, None] * headings
    return ground_point(mission, pad_m + outward_m, 0.0)


def _from_pad_m(mission: Mission, position_m: Floats, time_s: float) -> tuple[float, float]:
    """Return how far east and north of the pad a position is, in the plane of the pad's horizon."""
    turned = mission.earth.rotation_rad_s * time_s
    (x, y, z), (up_x, _, up_z) = position_m.tolist(), pad_vertical(mission).tolist()
    pad_x, _, pad_z = pad_state(mission)[0].tolist()
    out, east = x * math.cos(turned) + y * math.sin(turned), y * math.cos(turned) - x * math.sin(turned)
    return east, up_x * (z - pad_z) - up_z * (out - pad_x)


def bearing_deg(mission: Mission, position_m: Floats, time_s: float) -> float:
    """Return the bearing from the pad to a position, clockwise from north."""
    return math.degrees(math.atan2(*_from_pad_m(mission, position_m, time_s))) % 360.0


def beyond_corridor_deg(mission: Mission, azimuth_deg: float) -> float:
    """Return how far a bearing is outside the corridor. It is negative inside."""
    centre_deg, half_width_deg = corridor_deg(mission)
    return abs(wrap_degrees(azimuth_deg - centre_deg)) - half_width_deg


def azimuth_deg(mission: Mission, path: Trajectory) -> float | None:
    """Return the bearing that the corridor bounds, or None with no corridor or if the path stops short."""
    if mission.site.azimuth_deg is None:
        return None
    staging = staging_phase(mission)
    rows = np.flatnonzero(np.array(path.phase) == mission.phases[staging].name)
    if not len(rows) or (rows[-1] == len(path.phase) - 1 and staging < len(mission.phases) - 1):
        return None
    return bearing_deg(mission, path.position_m[rows[-1]], float(path.time_s[rows[-1]]))


def breaches(mission: Mission, path: Trajectory) -> Iterator[tuple[str, str]]:
    """Yield the name of each requirement that a planned or flown path breaks, and a clause that says how."""
    flown_deg = azimuth_deg(mission, path)
    if flown_deg is not None and (beyond_deg := beyond_corridor_deg(mission, flown_deg)) > 0:
        yield AZIMUTH, f"the azimuth is {flown_deg:.2f}°, which is {beyond_deg:.2g}° outside site.azimuth_deg"
    if mission.overflight is not None:
        time_s, latitude_deg, longitude_deg = fine_trace(mission, path)
        if (entry := first_entry(mission.overflight.outside, latitude_deg, longitude_deg)) is not None:
            when = f"{time_s[entry]:.1f} s, in {path.phase[path.time_s.searchsorted(time_s[entry])]}"
            place = f"latitude {latitude_deg[entry]:.2f}°, longitude {longitude_deg[entry]:.2f}°"
            yield OVERFLIGHT, f"the impact point enters overflight.outside at {when}, near {place}"
