"""A plan of release 0.1. Its folder holds no scenario, so the mission is inferred from its other files."""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np

from ascentloop.output.stored import read_json, restore
from ascentloop.reading.older_releases.files import (
    EarthOutline,
    MissionOutline,
    PhaseOutline,
    PlanOutline,
    ScenarioOutline,
    fall_between,
    in_part,
    measured,
    number,
    orbit_in,
    read_plots,
    read_trajectory,
    span_of,
)
from ascentloop.scenario import Scenario
from guidance.plan import Iteration, Plan, PlanStatus
from interfaces.constraints import Measurement
from interfaces.fields import Floats
from interfaces.messages import FlightPlan
from interfaces.mission import FAIRING, DropZone, Earth, Mission, Site, Splashdown
from interfaces.orbits import Orbit
from interfaces.trajectory import Trajectory

_KML = "{http://www.opengis.net/kml/2.2}"
_FIGURES = (
    *("payload_kg", "final_mass_kg", "final_time_s", "propellant_left_kg", "max_heat_flux_W_m2"),
    *("max_dynamic_pressure_Pa", "apsis_error_km", "relaxation_error", "solve_time_s"),
)
_LOADS = (
    ("heat-flux", "heat_flux_W_m2", "W/m²", "heat_flux", 1.0),
    ("dynamic-pressure", "dynamic_pressure_Pa", "Pa", "dynamic_pressure", 1e3),
)
"""Each load's name, key and unit, then its figure in the old page and the scale of that figure's values."""


def unstored_scenario(name: str) -> Scenario:
    return in_part(ScenarioOutline, name=name)


def read_plan(folder: Path, summary: dict[str, Any]) -> Plan:
    path, plots = read_trajectory(folder, summary["final_time_s"]), read_plots(folder)
    tracks = list(_tracks(folder / "tracks.kml"))
    orbit, status = orbit_in(summary), PlanStatus(summary["status"])
    ascent = [points for folder, _, points in tracks if folder == "Ascent"]
    dropped = {name: points for folder, name, points in tracks if folder == "Dropped"}
    last_rows = {name: row for row, name in enumerate(path.phase)}
    # A fall starts where a phase ends, in the same rounded numbers.
    ends = np.array([points[-1] if len(points) else np.full(3, np.inf) for points in ascent])
    dropped_in = {}
    for body, impact in summary["impacts"].items():
        release = dropped[_printable(f"{body}: fall" if impact else f"{body}: stays in orbit")][0]
        dropped_in[body] = list(last_rows)[int(np.abs(ends - release).sum(axis=1).argmin())]
    longitude_deg, latitude_deg, altitude_m = ascent[0][0].tolist()
    mission = in_part(
        MissionOutline,
        name=summary["scenario"],
        earth=_earth(path, orbit, altitude_m),
        site=Site(latitude_deg=latitude_deg, longitude_deg=longitude_deg, altitude_m=max(altitude_m, 0.0)),
        phases=tuple(
            in_part(
                PhaseOutline, name=name, drop=tuple(body for body, it in dropped_in.items() if it == name)
            )
            for name in summary["durations_s"]
        ),
        splashdown=_splashdown(summary, plots),
        drop_zones={
            body: _zone(tracks, label)
            for body in summary["impacts"]
            if (label := _printable(f"{body}: drop zone")) in dropped
        },
    )
    if status is PlanStatus.CONVERGED:
        flight_plan = restore(FlightPlan, read_json(folder / "plan.json"))
    else:
        flight_plan = in_part(
            PlanOutline, payload_kg=summary["payload_kg"], durations_s=summary["durations_s"]
        )
    figures: dict[str, Any] = {name: number(summary[name]) for name in _FIGURES}
    return Plan(
        mission=mission,
        method=summary["method"],
        status=status,
        message=summary["message"],
        flight_plan=flight_plan,
        trajectory=path,
        falls={
            body: fall_between(mission, path, last_rows[dropped_in[body]], impact)
            for body, impact in summary["impacts"].items()
        },
        orbit=orbit,
        mesh_segments=summary["mesh_segments"],
        history=_history(plots, summary["iterations"]),
        limits=dict(_limits(mission, path, summary, plots)),
        **figures,
    )


def read_failed_plan(summary: dict[str, Any]) -> Plan:
    """Rebuild the plan that stopped a flight, of which `fly` stored only the status and the cause."""
    name, _, cause = summary["cause"].partition(": no nominal plan to fly (")
    none, no_vectors = np.empty(0), np.empty((0, 3))
    figures: dict[str, Any] = dict.fromkeys(_FIGURES, math.nan)
    return Plan(
        mission=in_part(MissionOutline, name=name),
        method="fast",
        status=PlanStatus(summary["status"]),
        message=cause.partition("): ")[2],
        flight_plan=in_part(PlanOutline),
        trajectory=Trajectory(none, (), no_vectors, no_vectors, none, no_vectors, none, none),
        falls={},
        orbit=Orbit(math.nan, math.nan, math.nan),
        mesh_segments=0,
        history=(),
        **figures,
    )


def _printable(name: str) -> str:
    return "".join(filter(str.isprintable, name))


def _tracks(file: Path) -> Iterator[tuple[str, str, Floats]]:
    """Yield each KML shape's folder, name, and rows of longitude, latitude and altitude."""
    for folder in ElementTree.parse(file).iter(f"{_KML}Folder"):
        for placemark in folder.iter(f"{_KML}Placemark"):
            for shape in placemark.iter(f"{_KML}coordinates"):
                points = np.array([point.split(",") for point in (shape.text or "").split()], dtype=float)
                yield folder.findtext(f"{_KML}name", ""), placemark.findtext(f"{_KML}name", ""), points


def _earth(path: Trajectory, orbit: Orbit, pad_altitude_m: float) -> Earth:
    """Infer the body's radius and spin from the pad, and its gravity from the final orbit by vis-viva."""
    pad_m, last_m = path.position_m[0], path.position_m[-1]
    radius_m = round(float(np.linalg.norm(pad_m)) - pad_altitude_m, 1)
    semi_major_m = radius_m + 1e3 * (orbit.perigee_km + orbit.apogee_km) / 2
    mu_m3_s2 = float(np.sum(path.velocity_m_s[-1] ** 2) / (2 / np.linalg.norm(last_m) - 1 / semi_major_m))
    spin_rad_s = float(path.velocity_m_s[0, 1] / pad_m[0])
    return in_part(
        EarthOutline, shape="sphere", radius_m=radius_m, mu_m3_s2=mu_m3_s2, rotation_rad_s=spin_rad_s
    )


def _traces(plots: dict[str, Any], figure: str, name: str) -> list[dict[str, Any]]:
    return [trace for trace in plots.get(figure, {}).get("data", ()) if trace.get("name") == name]


def _splashdown(summary: dict[str, Any], plots: dict[str, Any]) -> Splashdown | None:
    stages = [body for body, impact in summary["impacts"].items() if impact == summary["splashdown"]]
    aims: dict[str, Any] = {}
    for trace in _traces(plots, "map", "splash-down target"):
        is_parallel = trace["y"][0] == trace["y"][1]
        aims |= {"latitude_deg": trace["y"][0]} if is_parallel else {"longitude_deg": trace["x"][0]}
    return Splashdown(stage=stages[0], **aims) if stages else None


def _zone(tracks: list[tuple[str, str, Floats]], label: str) -> DropZone:
    """Rebuild a zone's bounds. A zone across the date line was drawn as two boxes."""
    boxes = sorted((points for _, name, points in tracks if name == label), key=lambda it: it[:, 0].min())
    latitudes_deg = (float(boxes[0][:, 1].min()), float(boxes[0][:, 1].max()))
    longitudes_deg = (float(boxes[-1][:, 0].min()), float(boxes[0][:, 0].max()))
    return DropZone(latitude_deg=latitudes_deg, longitude_deg=longitudes_deg)


def _history(plots: dict[str, Any], iterations: int) -> tuple[Iteration, ...]:
    """Read the iterations from the page, which alone has them, to seven digits."""
    if "objective" not in plots:
        return (Iteration(math.nan, math.nan),) * min(iterations, 100_000)
    masses_kg, violations = (plots[figure]["data"][0]["y"] for figure in ("objective", "violation"))
    return tuple(
        Iteration(number(mass), number(error)) for mass, error in zip(masses_kg, violations, strict=True)
    )


def _limits(
    mission: Mission, path: Trajectory, summary: dict[str, Any], plots: dict[str, Any]
) -> Iterator[tuple[str, Measurement]]:
    names = [phase.name for phase in mission.phases]
    covered = next((index + 1 for index, it in enumerate(mission.phases) if FAIRING in it.drop), len(names))
    for name, key, unit, figure, scale in _LOADS:
        bound = next((scale * trace["y"][0] for trace in _traces(plots, figure, "limit")), None)
        worst, spans_s = (
            number(summary[f"max_{key}"]),
            span_of(path, names[covered:] if figure == "heat_flux" else names),
        )
        kept = summary["status"] == PlanStatus.CONVERGED or bound is None or worst <= bound
        yield name, measured(name, key, unit, bound, worst, spans_s, kept)
