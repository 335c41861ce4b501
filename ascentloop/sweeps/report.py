"""The report of a sweep."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ascentloop.campaigns.report import rate_marks
from ascentloop.campaigns.statistics import success_interval
from ascentloop.campaigns.tables import failure_list
from ascentloop.geography import MAP_CAVEAT, on_land
from ascentloop.reports.ascent import altitude_km
from ascentloop.reports.figure import (
    BLUE,
    GREEN,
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
    shade,
)
from ascentloop.reports.limits import (
    extreme_of,
    figure_key,
    held_values,
    is_idle,
    quantity_axis,
    shown_limits,
    telling_span_s,
    title_of,
)
from ascentloop.reports.maps import world_map
from ascentloop.reports.page import Report, Table
from ascentloop.sweeps.result import Sweep, SweepPoint
from guidance.plan import Plan
from interfaces.constraints import Measurement
from interfaces.mission import Mission

_UNITS = {
    **{"_kg_m3": "kg/m³", "_m3_s2": "m³/s²", "_W_m2": "W/m²", "_m_s2": "m/s²", "_m_s": "m/s"},
    **{"_kg_s": "kg/s", "_rad_s": "rad/s", "_deg_s": "°/s", "_deg_h": "°/h", "_m2": "m²"},
    **{"_Pa_deg": "Pa·°", "_deg": "°"},
    **{f"_{unit}": unit for unit in ("km", "kg", "kN", "Pa", "m", "s")},
}
_SAME_MASS_KG = 0.01
_MOST_PROFILES = 12


@dataclass(frozen=True)
class _KeyAxis:
    """The axis of the key_axis key."""

    key: str
    is_numeric: bool

    @property
    def axis(self) -> Json:
        unit = next((unit for suffix, unit in _UNITS.items() if self.key.endswith(suffix)), "no unit")
        return axis(f"{self.key} ({unit})", type="linear" if self.is_numeric else "category")

    def places(self, shown: Sequence[SweepPoint]) -> list[object]:
        return [point.value if self.is_numeric else label(str(point.value)) for point in shown]

    def curve(self, name: str, shown: Sequence[SweepPoint], y: Sequence[float | None], color: str) -> Json:
        curve = line(name, [], np.array(y, dtype=float), color, mode="lines+markers")
        return curve | {"x": self.places(shown)}


def sweep_report(sweep: Sweep) -> Report:
    key_axis = _KeyAxis(sweep.key, all(type(point.value) in (int, float) for point in sweep.points))
    ordered = sorted(sweep.points, key=lambda point: point.value) if key_axis.is_numeric else sweep.points
    solved = [point for point in ordered if point.converged]
    failed = [point for point in sweep.points if not point.converged]
    planned = [(point, point.plan) for point in solved if point.plan is not None]
    title = f"Sweep of {sweep.scenario.name} over {sweep.key}"
    verdict, figures = f"{len(solved)} of {len(sweep.points)} plans converged", {}
    if sweep.runs is not None:
        flown = sum(point.campaign is not None for point in ordered)
        title += f", {sweep.guidance} guidance, seed {sweep.seed}"
        verdict = f"{flown} of {len(ordered)} values were flown, on the same {sweep.runs} seeds"
        figures = _campaign_figures(key_axis, ordered)
    if solved and (sweep.runs is None or _plans_differ([plan for _, plan in planned])):
        figures |= {"payload": _objective(key_axis, solved)} | _plan_figures(key_axis, planned)
        figures |= _profile_figures(sweep.scenario, [(point.value, plan) for point, plan in planned])
    return Report(
        title=title,
        verdict=verdict,
        passed=sweep.status == "converged",
        details=[f"At {point.value}, {point.status}: {point.message}" for point in failed[:10]],
        warnings=_land_warnings(planned),
        figures=figures,
        tables=[success_table(sweep), _plan_table(sweep, [plan for _, plan in planned])],
    )


def _plans_differ(plans: Sequence[Plan]) -> bool:
    """Return whether the plans differ. They do not if the key is a guidance setting or a dispersion."""
    masses_kg = [(plan.payload_kg, plan.propellant_left_kg) for plan in plans]
    return bool(plans) and np.ptp(masses_kg, axis=0).max() > _SAME_MASS_KG


def _land_warnings(planned: Sequence[tuple[SweepPoint, Plan]]) -> list[str]:
    values_by_body = defaultdict(list)
    for point, plan in planned:
        for body, fall in plan.falls.items() if plan.mission.earth.is_the_earth else ():
            if fall.impact and on_land(fall.impact.latitude_deg, fall.impact.longitude_deg):
                values_by_body[body].append(str(point.value))
    return [
        f"{body} falls on land at these values: {', '.join(values)}. {MAP_CAVEAT}"
        for body, values in values_by_body.items()
    ]


def _campaign_figures(key_axis: _KeyAxis, ordered: Sequence[SweepPoint]) -> dict[str, Figure]:
    flown = [point for point in ordered if point.campaign]
    campaigns = [point.campaign for point in ordered if point.campaign]
    places, mode = key_axis.places(flown), {"mode": "lines+markers" if key_axis.is_numeric else "markers"}
    succeeded = rate_marks("succeeded", places, [(it.successes, it.runs) for it in campaigns])
    in_orbit = rate_marks("in orbit", places, [(it.in_orbit, it.runs) for it in campaigns], GREEN)
    in_orbit["marker"] |= {"symbol": "circle-open", "size": 16}  # The two counts are often equal.
    traces = [succeeded | mode, in_orbit | mode]
    if unflown := [point for point in ordered if not point.converged and point.status != "pending"]:
        traces.append(
            points("no plan to fly", [], [0] * len(unflown), RED, "x", 10) | {"x": key_axis.places(unflown)}
        )
    caption = "A flight that is not in orbit is lost. The whiskers are 95% confidence intervals."
    percent = axis("Flights (%)", range=[-4, 104])
    figures = {"success": figure("Success", traces, key_axis.axis, percent, caption, wide=True)}
    for name, example in {name: it for it in campaigns for name in it.outcomes}.items():
        words, worst = example.outcomes[name], "p1" if example.is_worst_when_low(name) else "p99"
        curves = [
            key_axis.curve(
                rank, flown, [it.percentiles.get(name, {}).get(rank) for it in campaigns], colour(index)
            )
            for index, rank in enumerate(("p50", worst))
        ]
        if name in example.bounded:
            bounds = [it.bounded[name].bound if name in it.bounded else None for it in campaigns]
            curves.append(_bound_curve(key_axis, flown, bounds))
        figures[f"flown_{name}"] = figure(
            f"{words.rpartition(' (')[0]}, as flown", curves, key_axis.axis, axis(words)
        )
    return figures


def _bound_curve(key_axis: _KeyAxis, shown: Sequence[SweepPoint], bounds: Sequence[float | None]) -> Json:
    dashed = {"mode": "lines", "line": {"color": RED, "dash": "dash"}}
    return key_axis.curve("limit", shown, bounds, RED) | dashed


def _objective(key_axis: _KeyAxis, solved: Sequence[SweepPoint]) -> Figure:
    """Plot the objective. It is read from the rows, since the first release stored no plans."""
    rows, plan = [point.row() for point in solved], solved[0].plan
    if plan is None:
        is_given = any(row["propellant_left_kg"] > _SAME_MASS_KG for row in rows)
    else:
        is_given = plan.mission.vehicle.payload_kg is not None
    title, key = ("Propellant left", "propellant_left_kg") if is_given else ("Payload", "payload_kg")
    curve = key_axis.curve(title, solved, [row[key] for row in rows], BLUE)
    return figure(title, [curve], key_axis.axis, axis(f"{title} (kg)"), wide=True)


def _limits_of(plans: Sequence[Plan]) -> list[Measurement]:
    """Return one measurement of each limit that any of the plans shows."""
    limits = (limit for plan in plans for limit in shown_limits(plan.limits) if not is_idle(limit))
    return list({limit.name: limit for limit in limits}.values())


def _plan_figures(key_axis: _KeyAxis, planned: Sequence[tuple[SweepPoint, Plan]]) -> dict[str, Figure]:
    shown, plans = [point for point, _ in planned], [plan for _, plan in planned]
    figures, releases = {}, []
    for index, body in enumerate(dict.fromkeys(body for plan in plans for body in plan.falls)):
        altitudes_km = [
            float(altitude_km(plan.mission, plan.falls[body].position_m)[0]) if body in plan.falls else None
            for plan in plans
        ]
        releases.append(key_axis.curve(body, shown, altitudes_km, colour(index)))
    if releases:
        figures["altitude"] = figure(
            "Altitude at each drop", releases, key_axis.axis, axis("Altitude (km)"), showlegend=True
        )
    for limit in _limits_of(plans):
        measured, words = [plan.limits[limit.name] for plan in plans], extreme_of(limit)
        curves = [key_axis.curve("planned", shown, [it.worst for it in measured], BLUE)]
        if any(it.bound is not None for it in measured):
            curves.append(_bound_curve(key_axis, shown, [it.bound for it in measured]))
        figures[figure_key(limit)] = figure(
            words.rpartition(" (")[0], curves, key_axis.axis, quantity_axis(limit, words)
        )
    return figures


def success_table(sweep: Sweep) -> Table:
    rows = []
    for point in sweep.points if sweep.runs is not None else ():
        if (campaign := point.campaign) is None:
            why = "not yet flown" if point.converged else f"{point.status}: {point.message}"
            rows.append((str(point.value), "none flown", "", "", "", why))
            continue
        low, high = success_interval(campaign.successes, campaign.runs)
        successes, interval = f"{campaign.successes} of {campaign.runs}", f"{low:.1%} to {high:.1%}"
        fates = str(campaign.in_orbit), str(campaign.runs - campaign.in_orbit)
        rows.append((str(point.value), successes, interval, *fates, failure_list(campaign.failures)))
    header = (sweep.key, "Successes", "95% interval", "In orbit", "Lost", "Failures")
    return Table("The campaigns", header, rows)


def _plan_table(sweep: Sweep, plans: Sequence[Plan]) -> Table:
    columns = {
        "payload_kg": "Payload (kg)",
        "propellant_left_kg": "Propellant left (kg)",
        "max_heat_flux_W_m2": "Peak heat flux (W/m²)",
        "splashdown_latitude_deg": "Splash-down latitude (°)",
        **{limit.figure: extreme_of(limit) for limit in _limits_of(plans)},
    }
    rows = [
        (
            str(row["value"]),
            row["status"],
            *("" if row.get(key) is None else f"{row[key]:z.2f}" for key in columns),
        )
        for row in sweep.rows()
    ]
    return Table("The plans", (sweep.key, "Status", *columns.values()), rows)


def _profile_figures(base: Mission, solved: Sequence[tuple[object, Plan]]) -> dict[str, Figure]:
    """Plot the ascents at a few values spread over the sweep, and the impacts at all values."""
    if not solved:
        return {}
    chosen = np.unique(np.linspace(0, len(solved) - 1, _MOST_PROFILES).round().astype(int))
    shown = [
        (str(solved[index][0]), solved[index][1], shade(rank / max(len(chosen) - 1, 1)))
        for rank, index in enumerate(chosen)
    ]
    altitudes = [
        line(name, plan.trajectory.time_s, altitude_km(plan.mission, plan.trajectory.position_m), color)
        for name, plan, color in shown
    ]
    figures = {
        "altitude_profiles": figure("Altitude, by value", altitudes, axis(TIME), axis("Altitude (km)"))
    }
    for limit in shown_limits(solved[0][1].limits):
        traces, spans_s, bounds = [], [], set()
        for name, plan, color in shown:
            measured, path = plan.limits[limit.name], plan.trajectory
            traces.append(line(name, path.time_s, held_values(measured, path), color))
            spans_s += [] if is_idle(measured) else telling_span_s(measured, path)
            bounds.add(measured.bound)
        if not spans_s:
            continue
        span_s = [min(spans_s), max(spans_s)]
        if limit.bound is not None and len(bounds) == 1:
            traces.append(level("limit", span_s, limit.bound))
        figures[f"{figure_key(limit)}_profiles"] = figure(
            f"{title_of(limit)}, by value", traces, axis(TIME, range=span_s), quantity_axis(limit)
        )
    return figures | {"map": _impact_map(base, solved)}


def _impact_map(base: Mission, solved: Sequence[tuple[object, Plan]]) -> Figure:
    marks: list[Json] = []
    for body in dict.fromkeys(body for _, plan in solved for body in plan.falls):
        falls = [(value, plan.falls[body]) for value, plan in solved if body in plan.falls]
        impacts = [
            (label(str(value)), it.longitude_deg, it.latitude_deg)
            for value, fall in falls
            if (it := fall.impact)
        ]
        if impacts:
            text, longitude_deg, latitude_deg = zip(*impacts, strict=True)
            marks.append(
                points(body, longitude_deg, latitude_deg, colour(len(marks)), "x", 8, text=list(text))
            )
    return world_map("Impact points", base, marks)
