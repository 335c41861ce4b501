"""The report of a flight."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import astuple
from typing import get_args

import numpy as np

from ascentloop.flight.checks import Check
from ascentloop.flight.result import Flight
from ascentloop.geography import ellipse_outline, land_warnings
from ascentloop.reports.ascent import (
    ascent_figures,
    event_table,
    fall_table,
    splashdown_headline,
)
from ascentloop.reports.attitude import attitude_figures, attitude_tables
from ascentloop.reports.figure import (
    BLUE,
    GREY,
    RED,
    TIME,
    Figure,
    Json,
    axis,
    colour,
    figure,
    label,
    level,
    line,
    points,
    tint,
)
from ascentloop.reports.limits import limit_rows, requirement_table
from ascentloop.reports.maps import track
from ascentloop.reports.orbits import orbit_headline, target_table
from ascentloop.reports.page import Report, Table
from simulator.conditions import Factor, FaultKind, StageTruth, Truth
from simulator.record import Cycle

_FACTORS = {
    name
    for model in (Truth, StageTruth)
    for name, field in model.model_fields.items()
    if Factor in get_args(field.annotation)
}
_MOST_CYCLES_SHOWN = 10_000
_MOST_OTHER_ESTIMATES = 12
Series = dict[str, tuple[list[float], list[float]]]


def flight_report(flight: Flight) -> Report:
    scenario = flight.scenario
    seed = "" if flight.seed is None else f", seed {flight.seed}"
    sounding = [f"The air is that of the sounding {flight.truth.sounding}."] if flight.truth.sounding else []
    notices = [f"Guidance at {time_s:.0f} s: {text}" for text, time_s in flight.notices.items()]
    figures = ascent_figures(
        "truth",
        scenario,
        flight.trajectory,
        flight.falls,
        flight.limits,
        flight.plan,
        _predicted_footprint(flight),
    )
    figures |= attitude_figures(scenario, flight.trajectory)
    fate = "but in orbit" if flight.in_orbit else "payload lost"
    return Report(
        title=f"Flight of {scenario.name}, {flight.law} guidance{seed}",
        verdict="Success" if flight.succeeded else f"Failure: {flight.status}, {fate}",
        passed=flight.succeeded,
        details=[
            flight.cause or "It reached the target orbit and kept every limit.",
            *sounding,
            *_footprint_details(flight),
        ],
        warnings=[*land_warnings(flight.falls, scenario.earth), *notices],
        headline={
            **orbit_headline(scenario, flight.orbit, flight.targets),
            "Propellant left": f"{flight.propellant_left_kg:.1f} kg",
            "Peak heat flux": f"{flight.max_heat_flux_W_m2:.0f} W/m²",
            **splashdown_headline(scenario, flight.falls),
        },
        figures=figures | _estimates(flight) | _predictions(flight) | _solves(flight) | _link(flight),
        tables=[
            _requirement_table(flight),
            target_table(scenario, flight.targets),
            *attitude_tables(scenario, flight.trajectory),
            event_table(scenario, flight.trajectory),
            fall_table(scenario, flight.falls),
            _traffic_table(flight),
        ],
    )


def _predicted_footprint(flight: Flight) -> list[Json]:
    if (it := flight.predicted_footprint) is None:
        return []
    semi_axes_rad = np.array([it.semi_major_km, it.semi_minor_km]) * 1e3 / flight.scenario.earth.radius_m
    outline = ellipse_outline(it.latitude_deg, it.longitude_deg, semi_axes_rad, it.azimuth_deg)
    return [track("predicted 95% footprint", *outline, RED)]


def _footprint_details(flight: Flight) -> list[str]:
    if (it := flight.predicted_footprint) is None or flight.splashdown is None:
        return []
    return [
        f"The splash-down was {'inside' if it.inside else 'outside'} the 95% footprint that guidance "
        f"predicted, whose semi-axes are {it.semi_major_km:.4g} and {it.semi_minor_km:.4g} km."
    ]


def _series(samples: Iterable[tuple[float, dict[str, float]]]) -> Series:
    series: Series = defaultdict(lambda: ([], []))
    for time_s, values in samples:
        for key, value in values.items():
            series[key][0].append(time_s)
            series[key][1].append(value)
    return dict(series)


def _subsample(cycles: Sequence[Cycle]) -> Sequence[Cycle]:
    """Return evenly spaced cycles. A flight may have half a million, which is more than a plot can show."""
    return cycles[:: 1 + len(cycles) // _MOST_CYCLES_SHOWN]


def _estimates(flight: Flight) -> dict[str, Figure]:
    """Plot the estimated factors against the truth: a figure for each kind, with a line for each stage."""
    series = _series((it.time_s, it.report.estimates) for it in _subsample(flight.cycles) if it.report)
    truth = dict(flight.truth) | {
        f"stages.{name}.{key}": value for name, stage in flight.truth.stages.items() for key, value in stage
    }
    kinds = defaultdict(list)
    figures = {}
    for key in series:
        if (kind := key.rpartition(".")[2]) in _FACTORS:
            kinds[kind if key.startswith("stages.") else "air"].append(key)
    for kind, keys in kinds.items():
        traces, settled_s = [], 0.0
        for index, key in enumerate(keys):
            times_s, errors = series[key][0], 100 * (np.array(series[key][1]) - 1)
            name = key.removeprefix("stages.").removesuffix(f".{kind}")
            traces.append(line(name, times_s, errors, colour(index), legendgroup=str(index)))
            if key in truth and isinstance(true := truth[key] or 1.0, float):
                true_line = level(f"{name}, true", times_s, 100 * (true - 1), colour(index))
                traces.append(true_line | {"showlegend": False, "legendgroup": str(index)})
            moving = np.flatnonzero(np.abs(errors - errors[-1]) > 0.02 * np.ptp(errors))
            settled_s = max(settled_s, times_s[moving[-1]] if len(moving) else 0.0)
        figures[f"estimated_{kind}"] = figure(
            f"Estimates against the truth: {kind.replace('_', ' ')}",
            traces,
            axis(TIME, range=[0, min(1.3 * settled_s + 30, float(flight.trajectory.time_s[-1]))]),
            axis("Difference from nominal (%)"),
            "Guidance's estimates are solid, and the true values dashed.",
        )
    return figures | _other_estimates(
        {key: it for key, it in series.items() if key.rpartition(".")[2] not in _FACTORS}
    )


def _other_estimates(series: Series) -> dict[str, Figure]:
    """Plot the estimates that are not factors, such as a wind: a figure for each table of keys."""
    traces: dict[str, list[Json]] = defaultdict(list)
    for key, (times_s, values) in series.items():
        lines = traces[key.rpartition(".")[0] or key]
        lines.append(line(key, times_s, values, colour(len(lines))))
    return {
        f"estimates_of_{table}": figure(
            f"Estimates: {table}", lines, axis(TIME), axis("Estimate (in its key's unit)"), showlegend=True
        )
        for table, lines in list(traces.items())[:_MOST_OTHER_ESTIMATES]
    }


def _predictions(flight: Flight) -> dict[str, Figure]:
    series = _series((it.time_s, it.report.predictions) for it in _subsample(flight.cycles) if it.report)
    orbit, impact = flight.orbit, flight.splashdown
    outcomes = {
        "orbit.perigee_km": orbit.perigee_km,
        "orbit.apogee_km": orbit.apogee_km,
        "propellant_left_kg": flight.propellant_left_kg,
        "splashdown.latitude_deg": impact.latitude_deg if impact else np.nan,
    }
    panels = {
        "orbit": ("Apsis altitude (km)", {"orbit.perigee_km": "perigee", "orbit.apogee_km": "apogee"}),
        "splashdown": ("Splash-down latitude (° north)", {"splashdown.latitude_deg": "latitude"}),
        "propellant": ("Propellant left (kg)", {"propellant_left_kg": "propellant left"}),
    }
    figures = {}
    for panel, (quantity, names) in panels.items():
        traces = []
        for index, (key, name) in enumerate(item for item in names.items() if item[0] in series):
            traces.append(line(f"predicted {name}", *series[key], colour(index)))
            traces.append(level(f"true {name}", series[key][0], outcomes[key], colour(index)))
        if traces:
            title = f"Predicted {panel.replace('splashdown', 'splash-down')}"
            figures[f"predicted_{panel}"] = figure(title, traces, axis(TIME), axis(quantity))
    return figures


def _solves(flight: Flight) -> dict[str, Figure]:
    traces = []
    for outcome, color, symbol in (
        ("accepted", BLUE, "circle"),
        ("rejected", RED, "x"),
        (None, GREY, "circle"),
    ):
        cycles = _subsample([it for it in flight.cycles if (it.report and it.report.solve) == outcome])
        times_s, compute_ms = [cycle.time_s for cycle in cycles], [cycle.compute_ms for cycle in cycles]
        if cycles:
            name = f"re-plan {outcome}" if outcome else "no re-plan"
            traces.append(points(name, times_s, compute_ms, color, symbol, 7 if outcome == "rejected" else 4))
    times = axis("Time in the law (ms)", type="log", dtick=1, exponentformat="none")
    return (
        {"solve_times": figure("Solve times", traces, axis(TIME), times, showlegend=True)} if traces else {}
    )


def _link(flight: Flight) -> dict[str, Figure]:
    times_s = [cycle.time_s for cycle in flight.cycles]
    gaps = line("between answers", times_s[1:], np.diff(times_s), BLUE)
    gaps["line"] |= {"shape": "vh", "width": 1}
    bands = [
        {
            "type": "rect",
            "x0": event.time_s,
            "x1": event.time_s + (event.duration_s or 0.0),
            "y0": 0,
            "y1": 1,
            "yref": "paper",
            "fillcolor": tint(RED),
            "line": {"color": RED, "width": 1},
            "name": label(f"{event.kind} at {event.time_s:.0f} s"),
            "showlegend": True,
        }
        for event in flight.events
        if event.kind in get_args(FaultKind)
    ]
    caption = (
        "A lost state or an outage lengthens the gap; so does a long coast, where states come less often."
    )
    gap_axis = axis("Gap between answered states (s)", rangemode="tozero")
    return {"link": figure("The link and the faults", [gaps], axis(TIME), gap_axis, caption, shapes=bands)}


def _requirement_table(flight: Flight) -> Table:
    cells = [
        (_error_label(it), f"{it.error:.5g}", f"within {it.allowed:g}", "yes" if it.is_met else "NO")
        for it in flight.checks
    ]
    return requirement_table("Flown", [*cells, *limit_rows(flight.limits)])


def _error_label(check: Check) -> str:
    """Return a label such as "Perigee error at the end of parking-burn (km)"."""
    element, at, phase = check.subject.removeprefix("the ").partition(" at the end of ")
    return f"{element[:1].upper()}{element[1:]} error{at}{phase} ({check.unit.strip() or 'no unit'})"


def _traffic_table(flight: Flight) -> Table:
    link = flight.link
    rows = [
        (name, *map(str, astuple(way)))
        for name, way in (("States", link.states), ("Commands", link.commands))
    ]
    rows += [(f"Refused: {reason}", str(count), "", "", "") for reason, count in link.refused.items()]
    return Table("Messages on the link", ("Kind", "Sent", "Lost", "Duplicated", "Stale"), rows)
