"""The files of release 0.1 that plans and flights share, and the partial models that are built from them."""

import csv
import json
import math
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from pydantic import BaseModel

from ascentloop.errors import InputError
from ascentloop.output.stored import InPart
from ascentloop.scenario import Scenario
from interfaces.constraints import Measurement
from interfaces.fields import Floats
from interfaces.messages import FlightPlan
from interfaces.mission import Earth, Mission, Phase
from interfaces.orbits import Orbit
from interfaces.trajectory import Fall, Impact, Trajectory

REPORT = "report.html"
FIRST_REPORT = "report-0.1.html"
"""The name under which a page of release 0.1 is kept when the report is written again."""

Known = TypeVar("Known", bound=BaseModel)


class MissionOutline(InPart, Mission):
    pass


class ScenarioOutline(InPart, Scenario):
    pass


class EarthOutline(InPart, Earth):
    pass


class PhaseOutline(InPart, Phase):
    pass


class PlanOutline(InPart, FlightPlan):
    pass


def in_part(kind: type[Known], **known: Any) -> Known:
    """Build a model that has the given fields, and the defaults of the keys that later releases `added`.

    The other fields get no default, which could be wrong.
    """
    model = kind.model_construct(**known)
    later = {name for name, field in kind.model_fields.items() if field.exclude_if}
    for name in {*vars(model)} - {*known} - later:
        del vars(model)[name]
    return model


def read_rows(file: Path) -> list[dict[str, str]]:
    with file.open(encoding="utf-8", newline="") as lines:
        try:
            rows = list(csv.DictReader(lines, strict=True))
        except csv.Error as error:
            raise InputError(f"{file}: is damaged: {error}") from None
    if any(None in row or None in row.values() for row in rows):
        raise InputError(f"{file}: is damaged: its rows are of different lengths")
    for row in rows:  # remove the apostrophe that kept a spreadsheet from running the name
        row["phase"] = re.sub(r"^'(?=\s*[=+@-])", "", row["phase"])
    return rows


def columns(rows: Sequence[Mapping[str, str]], *names: str) -> Floats:
    return np.array([[float(row[name]) for name in names] for row in rows]).reshape(-1, len(names))


def read_trajectory(folder: Path, final_time_s: float | None) -> Trajectory:
    rows = read_rows(folder / "trajectory.csv")
    if not rows or (
        final_time_s is not None and not math.isclose(float(rows[-1]["time_s"]), final_time_s, abs_tol=1e-3)
    ):
        raise InputError(f"{folder / 'trajectory.csv'}: is damaged: it ends before the ascent does")
    names = list(rows[0])
    series = {name: columns(rows, name)[:, 0] for name in names[names.index("uz") + 1 :]}
    return Trajectory(
        time_s=columns(rows, "time_s")[:, 0],
        phase=tuple(row["phase"] for row in rows),
        position_m=columns(rows, "x_m", "y_m", "z_m"),
        velocity_m_s=columns(rows, "vx_m_s", "vy_m_s", "vz_m_s"),
        mass_kg=columns(rows, "mass_kg")[:, 0],
        direction=columns(rows, "ux", "uy", "uz"),
        dynamic_pressure_Pa=series["dynamic_pressure_Pa"],
        heat_flux_W_m2=series["heat_flux_W_m2"],
        quantities={name: it for name, it in series.items() if not name.startswith("throttle.")},
        throttle={name.partition(".")[2]: it for name, it in series.items() if name.startswith("throttle.")},
    )


def read_plots(folder: Path) -> dict[str, Any]:
    """Return the data of each figure in the page of release 0.1, or nothing if the page is gone."""
    page = folder / FIRST_REPORT if (folder / FIRST_REPORT).exists() else folder / REPORT
    text = page.read_text(encoding="utf-8", errors="replace") if page.exists() else ""
    found = re.search(r'<script type="application/json" id="plots">([^<]*)</script>', text)
    try:
        return dict(json.loads(found[1])) if found else {}
    except ValueError:
        return {}


def number(value: float | None) -> float:
    """Convert a stored number, for which null stands when it is not finite."""
    return math.nan if value is None else float(value)


def orbit_in(summary: Mapping[str, Any]) -> Orbit:
    figures = summary["orbit"]
    apogee_km = math.inf if figures["apogee_km"] is None else float(figures["apogee_km"])
    angles = {name: figures[name] for name in ("raan_deg", "argument_of_perigee_deg")}
    return Orbit(number(figures["perigee_km"]), apogee_km, number(figures["inclination_deg"]), **angles)


def fall_between(
    mission: Mission, path: Trajectory, release: int, impact: Mapping[str, float] | None
) -> Fall:
    """Return a fall of two points, the release and the impact. Those between were stored with no times."""
    times_s, positions_m = [path.time_s[release]], [path.position_m[release]]
    if impact is None:
        return Fall(np.array(times_s), np.array(positions_m), None)
    landed, earth = (
        Impact(*(float(impact[name]) for name in ("latitude_deg", "longitude_deg", "time_s"))),
        mission.earth,
    )
    latitude = math.radians(landed.latitude_deg)
    longitude = (
        math.radians(landed.longitude_deg - mission.site.longitude_deg) + earth.rotation_rad_s * landed.time_s
    )
    up = (
        math.cos(latitude) * math.cos(longitude),
        math.cos(latitude) * math.sin(longitude),
        math.sin(latitude),
    )
    return Fall(
        np.array([*times_s, landed.time_s]), np.array([*positions_m, earth.radius_m * np.array(up)]), landed
    )


def span_of(path: Trajectory, phases: Sequence[str]) -> tuple[tuple[float, float], ...]:
    times_s = path.time_s[np.isin(path.phase, phases)]
    return ((float(times_s[0]), float(times_s[-1])),) if len(times_s) else ()


def measured(
    name: str,
    key: str,
    unit: str,
    bound: float | None,
    worst: float,
    spans_s: tuple[tuple[float, float], ...],
    kept: bool,
) -> Measurement:
    """Return a limit's measurement. Release 0.1 had only upper bounds."""
    return Measurement(name, key, unit, bound, False, worst if spans_s else None, kept, spans_s)
