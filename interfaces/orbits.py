"""Osculating orbits, the targets as orbits, and the errors between the two."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from interfaces.fields import Floats
from interfaces.frames import launch_meridian_deg, wrap_degrees
from interfaces.mission import Earth, Mission, Target
from interfaces.planes import plane_deg
from interfaces.trajectory import Trajectory

ELEMENT_NAMES = {
    "perigee_km": "perigee",
    "apogee_km": "apogee",
    "semi_major_axis_km": "semi-major axis",
    "eccentricity": "eccentricity",
    "c3_km2_s2": "C3",
    "inclination_deg": "inclination",
    "raan_deg": "node",
    "argument_of_perigee_deg": "argument of perigee",
}
"""Each element's name in a sentence."""


@dataclass(frozen=True)
class Orbit:
    """The apsides are altitudes, and an escape orbit has an infinite apogee."""

    perigee_km: float
    apogee_km: float
    inclination_deg: float
    raan_deg: float | None = None
    argument_of_perigee_deg: float | None = None


@dataclass(frozen=True)
class Elements:
    """Every element that a target can set, in the launch frame: as targeted, as reached, or as errors.

    A free element is None. A semi-major axis with an eccentricity also gives the apsides.
    """

    perigee_km: float | None = None
    apogee_km: float | None = None
    inclination_deg: float | None = None
    raan_deg: float | None = None
    argument_of_perigee_deg: float | None = None
    c3_km2_s2: float | None = None
    semi_major_axis_km: float | None = None
    eccentricity: float | None = None

    @property
    def is_circle(self) -> bool:
        return self.eccentricity == 0 or (self.perigee_km is not None and self.perigee_km == self.apogee_km)


@dataclass(frozen=True)
class Arrival:
    """How a planned or flown trajectory met one target."""

    time_s: float
    target: Elements
    orbit: Elements
    errors: Elements
    """The reached less the targeted value of each element that the target sets."""


def orbit_of(
    position_m: Floats | Sequence[float], velocity_m_s: Floats | Sequence[float], earth: Earth
) -> Orbit:
    """Return the osculating orbit of a position and velocity in the launch frame."""
    x, y, z = map(float, position_m)
    vx, vy, vz = map(float, velocity_m_s)
    radius = math.hypot(x, y, z)
    hx, hy, hz = y * vz - z * vy, z * vx - x * vz, x * vy - y * vx
    momentum = math.hypot(hx, hy, hz)
    semi_latus = momentum**2 / earth.mu_m3_s2
    e_cos, e_sin = semi_latus / radius - 1, (x * vx + y * vy + z * vz) * momentum / (radius * earth.mu_m3_s2)
    eccentricity = math.hypot(e_cos, e_sin)
    node = math.atan2(hx, -hy) if math.hypot(hx, hy) > 1e-12 * momentum else 0.0
    nx, ny = math.cos(node), math.sin(node)
    from_node = math.atan2(hz * (nx * y - ny * x) + z * (hx * ny - hy * nx), momentum * (nx * x + ny * y))
    apogee_m = semi_latus / (1 - eccentricity) if eccentricity < 1 else math.inf
    return Orbit(
        perigee_km=(semi_latus / (1 + eccentricity) - earth.radius_m) / 1e3,
        apogee_km=(apogee_m - earth.radius_m) / 1e3,
        inclination_deg=math.degrees(math.atan2(math.hypot(hx, hy), hz)),
        raan_deg=math.degrees(node) % 360.0,
        argument_of_perigee_deg=math.degrees(from_node - math.atan2(e_sin, e_cos)) % 360.0,
    )


def reached_elements(position_m: Floats, velocity_m_s: Floats, earth: Earth) -> Elements:
    """Return every element of the osculating orbit. An escape orbit's semi-major axis is infinite."""
    orbit, mu_km3_s2 = orbit_of(position_m, velocity_m_s, earth), earth.mu_m3_s2 / 1e9
    c3_km2_s2 = float(velocity_m_s @ velocity_m_s - 2 * earth.mu_m3_s2 / math.hypot(*position_m)) / 1e6
    return Elements(
        **vars(orbit),
        c3_km2_s2=c3_km2_s2,
        semi_major_axis_km=-mu_km3_s2 / c3_km2_s2 if c3_km2_s2 < 0 else math.inf,
        eccentricity=max(1 + (orbit.perigee_km + earth.radius_m / 1e3) * c3_km2_s2 / mu_km3_s2, 0.0),
    )


def payload_orbit(mission: Mission, path: Trajectory) -> Orbit:
    """Return the orbit where the payload's target holds, or at the end of a path that stops short."""
    row = end_rows(path).get(mission.phases[mission.payload_phase].name, -1)
    return orbit_of(path.position_m[row], path.velocity_m_s[row], mission.earth)


def end_rows(path: Trajectory) -> dict[str, int]:
    """Return the last row of each phase, by its name."""
    return {name: row for row, name in enumerate(path.phase)}


def target_orbit(mission: Mission) -> Elements:
    """Return the payload's target in the launch frame, whichever keys the scenario gave it by."""
    return elements_of(mission, mission.target)


def target_orbits(mission: Mission) -> dict[int, Elements]:
    """Return every target in the launch frame, by the index of its phase and in order."""
    return {index: elements_of(mission, target) for index, target in mission.targets().items()}


def elements_of(mission: Mission, target: Target) -> Elements:
    perigee_km, apogee_km = target.perigee_km, target.apogee_km
    if target.semi_major_axis_km is not None and target.eccentricity is not None:
        mean_km = target.semi_major_axis_km - mission.earth.radius_m / 1e3
        swing_km = target.semi_major_axis_km * target.eccentricity
        perigee_km, apogee_km = mean_km - swing_km, mean_km + swing_km
    raan_deg, (inclination_deg, from_equinox_deg) = target.raan_deg, plane_deg(mission, target)
    if from_equinox_deg is not None:
        raan_deg = (from_equinox_deg - launch_meridian_deg(mission)) % 360.0
    return Elements(
        perigee_km=perigee_km,
        apogee_km=apogee_km,
        inclination_deg=inclination_deg,
        raan_deg=raan_deg,
        argument_of_perigee_deg=target.argument_of_perigee_deg,
        c3_km2_s2=target.c3_km2_s2,
        semi_major_axis_km=target.semi_major_axis_km,
        eccentricity=target.eccentricity,
    )


def arrivals(mission: Mission, path: Trajectory) -> dict[str, Arrival]:
    """Return the arrival at each target, by the name of its phase.

    A path that stops early leaves out the phases that it never began, but the payload's target is always
    there: it is then measured at the last instant.
    """
    last_rows, found = end_rows(path), {}
    for index, target in target_orbits(mission).items():
        name = mission.phases[index].name
        if name in last_rows or index == mission.payload_phase:
            row = last_rows.get(name, -1)
            orbit = reached_elements(path.position_m[row], path.velocity_m_s[row], mission.earth)
            found[name] = Arrival(float(path.time_s[row]), target, orbit, errors_of(orbit, target))
    return found


def errors_of(reached: Elements, target: Elements) -> Elements:
    """Return the reached less the targeted value of each element that the target sets."""
    errors = {key: getattr(reached, key) - it for key, it in vars(target).items() if it is not None}
    angles = errors.keys() & {"raan_deg", "argument_of_perigee_deg"}
    return Elements(**errors | {key: wrap_degrees(errors[key]) for key in angles})


def tolerances(mission: Mission, target: Elements) -> dict[str, float]:
    """Return the largest error that `[success]` allows, for each element by which a target is judged."""
    success = mission.success
    allowed = {
        "perigee_km": success.apsis_km,
        "apogee_km": success.apsis_km,
        "c3_km2_s2": success.c3_km2_s2,
        "inclination_deg": success.inclination_deg,
        "raan_deg": success.orientation_deg,
        "argument_of_perigee_deg": success.orientation_deg,
    }
    if target.perigee_km is None:  # Together these two give the apsides, which are judged in their place.
        allowed["semi_major_axis_km"] = success.apsis_km
        allowed["eccentricity"] = 1e3 * success.apsis_km / mission.earth.radius_m
    return {key: most for key, most in allowed.items() if getattr(target, key) is not None}


def size_in_words(elements: Elements, like: Elements, decimals: int = 1) -> str:
    """Describe an orbit's size and shape, by the elements that the target `like` gives."""
    perigee, apogee = (f"{km or 0.0:.{decimals}f}" for km in (elements.perigee_km, elements.apogee_km))
    if like.perigee_km is not None and like.apogee_km is not None:
        return f"{perigee} x {apogee} km"
    words = {
        "perigee_km": f"perigee {perigee} km",
        "apogee_km": f"apogee {apogee} km",
        "c3_km2_s2": f"C3 {elements.c3_km2_s2 or 0.0:.{decimals + 2}f} km²/s²",
        "semi_major_axis_km": f"semi-major axis {elements.semi_major_axis_km or 0.0:.{decimals}f} km",
        "eccentricity": f"eccentricity {elements.eccentricity or 0.0:.{decimals + 4}f}",
    }
    return ", ".join(text for key, text in words.items() if getattr(like, key) is not None) or "any size"
