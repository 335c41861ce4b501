"""Judging a flight against the scenario's `[success]`, `[limits]` and drop zones."""

import math
from collections.abc import Iterator
from dataclasses import asdict

from ascentloop.flight.checks import Errors, checks_of
from ascentloop.flight.result import Flight, Miss
from ascentloop.parts import label_of
from ascentloop.scenario import Scenario
from guidance.plan import Plan
from interfaces import zones
from interfaces.frames import longitude_band, radii_of_curvature_m, wrap_degrees
from interfaces.mission import FAIRING, DropZone, Earth, Mission
from interfaces.orbits import Arrival, arrivals, payload_orbit
from interfaces.range_safety import breaches
from interfaces.trajectory import Fall, Impact
from simulator.conditions import FlightStatus
from simulator.record import Record
from simulator.simulation import Setup


def judge(
    scenario: Scenario, setup: Setup, record: Record, *, law: str, plan: Plan | None, wall_time_s: float
) -> Flight:
    """Turn the simulator's record into a `Flight`, with its errors, its misses and its status."""
    mission, path = setup.mission, record.trajectory
    targets = arrivals(mission, path)
    payload = targets[mission.phases[mission.payload_phase].name]
    errors = Errors(**asdict(payload.errors), splashdown_km=_splashdown_error_km(mission, record.falls))
    misses = tuple(_misses(mission, record, targets, errors))
    peaks = {limit.figure: limit.worst or 0.0 for limit in record.limits.values()}
    models = {"environment": setup.environment, "plant": setup.plant}
    return Flight(
        scenario=scenario,
        seed=setup.seed,
        law=law,
        models={kind: label_of(model) for kind, model in models.items() if model is not None},
        realtime=setup.pace.speed if setup.pace else None,
        truth=setup.truth,
        nominal=setup.nominal,
        plan=plan,
        status=record.cut_short or (FlightStatus.MISSED if misses else FlightStatus.SUCCESS),
        cause=record.cause if record.cut_short else "; ".join(miss.message for miss in misses),
        misses=misses,
        trajectory=path,
        falls=record.falls,
        orbit=payload_orbit(mission, path),
        target=payload.target,
        errors=errors,
        propellant_left_kg=record.propellant_left_kg,
        max_heat_flux_W_m2=peaks["max_heat_flux_W_m2"],
        max_dynamic_pressure_Pa=peaks["max_dynamic_pressure_Pa"],
        max_angle_of_attack_deg=peaks["max_angle_of_attack_deg"],
        cycles=record.cycles,
        events=record.events,
        link=record.link,
        wall_time_s=wall_time_s,
        limits=record.limits,
        targets=targets,
    )


def _splashdown_error_km(mission: Mission, falls: dict[str, Fall]) -> float | None:
    wanted = mission.splashdown
    if wanted is None or (impact := _impact(falls, wanted.stage)) is None:
        return None
    if wanted.latitude_deg is None and wanted.longitude_deg is None:
        return None
    north_deg = 0.0 if wanted.latitude_deg is None else impact.latitude_deg - wanted.latitude_deg
    east_deg = (
        0.0 if wanted.longitude_deg is None else wrap_degrees(impact.longitude_deg - wanted.longitude_deg)
    )
    north_km, east_km = _offsets_km(mission.earth, impact.latitude_deg - north_deg / 2, north_deg, east_deg)
    if wanted.latitude_deg is None or wanted.longitude_deg is None:
        return north_km + east_km  # One of the two is zero.
    # Scale the great-circle angle by the ground's curvature in that direction. On WGS 84 this is within a few
    # metres of the geodesic over 1000 km.
    latitude, north, east = map(math.radians, (impact.latitude_deg, north_deg, east_deg))
    haversine = (
        math.sin(north / 2) ** 2 + math.cos(latitude) * math.cos(latitude - north) * math.sin(east / 2) ** 2
    )
    angle = 2 * math.asin(min(math.sqrt(haversine), 1.0))
    flat_angle = math.hypot(north, east * math.cos(latitude - north / 2))
    return angle * math.hypot(north_km, east_km) / flat_angle if flat_angle else 0.0


def _offsets_km(earth: Earth, latitude_deg: float, north_deg: float, east_deg: float) -> tuple[float, float]:
    """Convert small angles at a latitude into distances along the meridian and along the parallel."""
    meridian_m, prime_vertical_m = radii_of_curvature_m(earth, latitude_deg)
    parallel_m = prime_vertical_m * math.cos(math.radians(latitude_deg))
    return meridian_m * math.radians(north_deg) / 1e3, parallel_m * math.radians(east_deg) / 1e3


def _misses(mission: Mission, record: Record, targets: dict[str, Arrival], errors: Errors) -> Iterator[Miss]:
    for check in checks_of(mission, targets, errors):
        if not check.is_met:
            error, allowed = f"{check.error:+.5g}{check.unit}", f"{check.allowed:g}{check.unit}"
            yield Miss(check.requirement, f"{check.subject} is off by {error}, where {allowed} is allowed")

    yield from (Miss(name, limit.breach) for name, limit in record.limits.items() if not limit.kept)
    yield from (Miss(name, message) for name, message in breaches(mission, record.trajectory))
    if record.fairing_on and any(FAIRING in phase.drop for phase in mission.phases):
        yield Miss("fairing", "the fairing is still on")
    wanted = mission.splashdown
    is_aimed = wanted and (wanted.latitude_deg, wanted.longitude_deg) != (None, None)
    if wanted and is_aimed and errors.splashdown_km is None:
        yield Miss("splashdown", f"{wanted.stage} did not come down on its own")
    for body, zone in mission.drop_zones.items():
        if (impact := _impact(record.falls, body)) is None:
            yield Miss("drop-zone", f"{body} did not come down on its own")
        elif violation := _zone_violation(mission.earth, impact, zone):
            where = f"latitude {impact.latitude_deg:.3f}°, longitude {impact.longitude_deg:.3f}°"
            yield Miss("drop-zone", f"{body} fell {violation}, at {where}")


def _impact(falls: dict[str, Fall], body: str) -> Impact | None:
    return falls[body].impact if body in falls else None


def _zone_violation(earth: Earth, impact: Impact, zone: DropZone) -> str | None:
    """Describe how an impact breaks its drop zone, or return None if it does not."""
    point = impact.latitude_deg, impact.longitude_deg

    def depth(polygons: tuple[zones.Polygon, ...]) -> str:
        return f"{abs(math.radians(zones.clearance(polygons, *point)[0])) * earth.radius_m / 1e3:.1f} km"

    if not _is_within_bounds(impact, zone):
        return "outside its zone"
    if zone.inside and not zones.contains(zone.inside, *point):
        return f"{depth(zone.inside)} outside its zone"
    if zones.contains(zone.outside, *point):
        return f"{depth(zone.outside)} inside an area that it must stay out of"
    return None


def _is_within_bounds(impact: Impact, zone: DropZone) -> bool:
    south_deg, north_deg = zone.latitude_deg or (-90.0, 90.0)
    centre_deg, half_width_deg = longitude_band(zone)
    off_centre_deg = abs(wrap_degrees(impact.longitude_deg - centre_deg))
    return south_deg <= impact.latitude_deg <= north_deg and off_centre_deg <= half_width_deg
