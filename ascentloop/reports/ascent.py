"""The figures and tables that plans and flights share."""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from itertools import groupby, pairwise

import numpy as np

from ascentloop.geography import on_land, place
from ascentloop.reports.figure import (
    BLUE,
    GREY,
    INK,
    ORANGE,
    TIME,
    Figure,
    Json,
    axis,
    colour,
    figure,
    label,
    line,
    numbers,
)
from ascentloop.reports.limits import limit_figures
from ascentloop.reports.maps import close_up, ground_track, impact_marks, impact_point_track, world_map
from ascentloop.reports.page import Table
from guidance.plan import Plan
from interfaces.constraints import Measurement
from interfaces.fields import Floats
from interfaces.frames import latitude_and_altitude
from interfaces.mission import Mission
from interfaces.trajectory import Fall, Trajectory

_STEERING_TITLES = {"steering": "Steering", "late_steering": "Steering after the long coast"}


def altitude_km(mission: Mission, position_m: Floats) -> Floats:
    return latitude_and_altitude(mission.earth, position_m)[1] / 1e3


def _throttle_percent(path: Trajectory, stage: str) -> Floats:
    """Return the stage's throttle, with NaN while it does not burn."""
    levels = path.throttle.get(stage, np.zeros(len(path.time_s)))
    return np.where(levels > 0, 100 * levels, np.nan)


def _verticals(mission: Mission, path: Trajectory) -> Floats:
    latitude = np.radians(latitude_and_altitude(mission.earth, path.position_m)[0])
    around = np.arctan2(path.position_m[:, 1], path.position_m[:, 0])
    return np.column_stack(
        [np.cos(latitude) * np.cos(around), np.cos(latitude) * np.sin(around), np.sin(latitude)]
    )


def _steering_deg(mission: Mission, path: Trajectory, angle: str, span_s: tuple[float, float]) -> Floats:
    """Return the thrust's pitch or yaw, with NaN in a coast and outside the span."""
    normal = np.cross(path.position_m[-1], path.velocity_m_s[-1])
    toward = _verticals(mission, path) if angle == "pitch" else np.atleast_2d(normal)
    sine = np.sum(path.direction * toward, axis=1) / np.maximum(np.linalg.norm(toward, axis=1), 1.0)
    shown = path.direction.any(axis=1) & (span_s[0] <= path.time_s) & (path.time_s < span_s[1])
    return np.where(shown, np.degrees(np.arcsin(np.clip(sine, -1, 1))), np.nan)


def _trimmed(path: Trajectory, values: Floats) -> tuple[Floats, Floats]:
    """Return the times and values without the gaps at either end, which would stretch the time axis."""
    known = np.isfinite(values)
    inner = np.maximum.accumulate(known) & np.maximum.accumulate(known[::-1])[::-1]
    return path.time_s[inner], values[inner]


def ascent_figures(
    name: str,
    mission: Mission,
    path: Trajectory,
    falls: Mapping[str, Fall],
    limits: Mapping[str, Measurement],
    plan: Plan | None = None,
    marks: Sequence[Json] = (),
) -> dict[str, Figure]:
    """Return the figures of a plan, or of a flight beside its nominal `plan`. `marks` go on the maps."""
    nominal = None if plan is None else plan.trajectory

    def against_time(
        values: Callable[[Trajectory], Floats], quantity: str = "", color: str = BLUE
    ) -> list[Json]:
        shown = line(f"{quantity}{name}", *_trimmed(path, values(path)), color)
        if nominal is None:
            return [shown]
        faint = color if quantity else GREY
        return [shown, line(f"{quantity}nominal", *_trimmed(nominal, values(nominal)), faint, "dash")]

    tracks = [ground_track(name, mission, path, INK), impact_point_track(mission, path)]
    tracks += impact_marks(mission, falls)
    if nominal is not None:
        tracks.insert(0, ground_track("nominal", mission, nominal, GREY, "dash"))
    caption = "The instantaneous impact point is where the vehicle would fall with no more thrust and no air."
    figures = {
        "altitude": figure(
            "Altitude",
            against_time(lambda it: altitude_km(mission, it.position_m)),
            axis(TIME),
            axis("Altitude (km)"),
        ),
        "speed": figure(
            "Speed",
            against_time(lambda it: np.linalg.norm(it.velocity_m_s, axis=1)),
            axis(TIME),
            axis("Inertial speed (m/s)"),
        ),
        "map": world_map("Ground track and impact points", mission, [*tracks, *marks], caption),
        **limit_figures(name, limits, path, None if plan is None else (plan.limits, plan.trajectory)),
    }
    levels = [
        trace
        for index, stage in enumerate(path.throttle)
        for trace in against_time(partial(_throttle_percent, stage=stage), f"{stage}, ", colour(index))
    ]
    if levels:
        figures["throttle"] = figure(
            "Throttle", levels, axis(TIME), axis("Throttle (%)", range=[0, 105]), showlegend=True
        )
    for (key, title), burning_s in zip(_STEERING_TITLES.items(), burning_spans_s(path), strict=False):
        pitch, yaw = (
            partial(_steering_deg, mission, angle=angle, span_s=burning_s) for angle in ("pitch", "yaw")
        )
        figures[key] = figure(
            title,
            against_time(pitch, "pitch, ") + against_time(yaw, "yaw, ", ORANGE),
            axis(TIME),
            axis("Thrust angle (°)"),
            "Pitch is above the local horizon; yaw is out of the final orbit's plane.",
        )
    return figures | _splashdown(mission, falls, marks) | {"timeline": _timeline(mission, path)}


def burning_spans_s(path: Trajectory) -> list[tuple[float, float]]:
    """Return the whole flight as one span, or as two if a long coast would squeeze the burns' plot."""
    burning_s = [0.0, *path.time_s[path.direction.any(axis=1)].tolist()]
    cut_off_s, relight_s = max(pairwise(burning_s), key=lambda gap: gap[1] - gap[0], default=(0.0, 0.0))
    if relight_s - cut_off_s <= path.time_s[-1] / 3:
        return [(0.0, math.inf)]
    return list(pairwise((0.0, (cut_off_s + relight_s) / 2, math.inf)))


def _splashdown(mission: Mission, falls: Mapping[str, Fall], more: Sequence[Json]) -> dict[str, Figure]:
    body = mission.splashdown.stage if mission.splashdown else ""
    if body not in falls or (impact := falls[body].impact) is None:
        return {}
    marks, centre = impact_marks(mission, {body: falls[body]}), (impact.latitude_deg, impact.longitude_deg)
    return {"splashdown": close_up(f"Splash-down of {body}", mission, [*marks, *more], centre, reach_km=450)}


def _phase_rows(path: Trajectory) -> dict[str, list[int]]:
    return {name: list(rows) for name, rows in groupby(range(len(path.phase)), path.phase.__getitem__)}


def _timeline(mission: Mission, path: Trajectory) -> Figure:
    rows = _phase_rows(path)
    flown = [phase for phase in mission.phases if phase.name in rows]
    starts_s, ends_s = (path.time_s[[rows[phase.name][end] for phase in flown]] for end in (0, -1))
    colors = [BLUE if path.direction[rows[phase.name]].any() else GREY for phase in flown]
    bars = {
        "type": "bar",
        "orientation": "h",
        "y": [label(phase.name) for phase in flown],
        "base": numbers(starts_s),
        "x": numbers(ends_s - starts_s),
        "marker": {"color": colors, "line": {"color": colors, "width": 1}},
        "text": [
            label(f"{duration_s:.1f} s" + (f", drops {', '.join(phase.drop)}" if phase.drop else ""))
            for phase, duration_s in zip(flown, ends_s - starts_s, strict=True)
        ],
        "textposition": "outside",
        "cliponaxis": False,
        "hovertemplate": "%{base:.2f} s to %{x:.2f} s<extra></extra>",
    }
    phases = axis("", type="category", autorange="reversed", showgrid=False, ticklabelstandoff=6)
    times = axis(TIME, range=[0, 1.15 * float(path.time_s[-1]) + 1])
    caption = "Burns are blue, and coasts grey."
    return figure("Timeline", [bars], times, phases, caption, wide=True, height=100 + 22 * len(flown))


def event_table(mission: Mission, path: Trajectory) -> Table:
    altitude, speed = altitude_km(mission, path.position_m), np.linalg.norm(path.velocity_m_s, axis=1)
    columns = (path.time_s, altitude, speed, path.mass_kg)
    return Table(
        "The end of each phase",
        ("Phase", "Time (s)", "Altitude (km)", "Inertial speed (m/s)", "Mass before any drop (kg)"),
        [
            (name, *(f"{column[rows[-1]]:.2f}" for column in columns))
            for name, rows in _phase_rows(path).items()
        ],
    )


def fall_table(mission: Mission, falls: Mapping[str, Fall]) -> Table:
    def row(body: str, fall: Fall) -> tuple[str, ...]:
        if (impact := fall.impact) is None:
            return body, "stays in orbit", "", ""
        where = impact.latitude_deg, impact.longitude_deg
        surface = "ground" if not mission.earth.is_the_earth else "land" if on_land(*where) else "sea"
        return body, place(*where), f"{impact.time_s:.0f}", surface

    return Table(
        "What was dropped", ("Body", "Impact", "Time (s)", "Surface"), [row(*item) for item in falls.items()]
    )


def splashdown_headline(mission: Mission, falls: Mapping[str, Fall]) -> dict[str, str]:
    if mission.splashdown is None or (fall := falls.get(mission.splashdown.stage)) is None:
        return {}
    impact = fall.impact
    return {
        "Splash-down": "stays in orbit"
        if impact is None
        else place(impact.latitude_deg, impact.longitude_deg)
    }
