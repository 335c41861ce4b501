"""The report of a sweep."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ascentloop.campaigns.report import rate_marks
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
from ascentloop.reports.page import Report
from ascentloop.sweeps.axes import KeyAxis, title_of_key
from ascentloop.sweeps.result import Sweep, SweepPoint
from ascentloop.sweeps.tables import (
    SAME_MASS_KG,
    grid_table,
    limits_of,
    objective_of,
    plan_table,
    success_table,
)
from guidance.plan import Plan
from interfaces.mission import Mission

_MOST_PROFILES = 12


def sweep_report(sweep: Sweep) -> Report:
    key_axis = KeyAxis(sweep.key, all(type(point.value) in (int, float) for point in sweep.points))
    ordered = sorted(sweep.points, key=lambda point: point.value) if key_axis.is_numeric else sweep.points
    solved = [point for point in ordered if point.converged]
    failed = [point for point in sweep.points if not point.converged]
    planned = [(point, point.plan) for point in solved if point.plan is not None]
    labelled = [(sweep.label(point), plan) for point, plan in planned]
    title = f"Sweep of {sweep.scenario.name} over {sweep.keys}"
    verdict, figures = f"{len(solved)} of {len(sweep.points)} plans converged", {}
    if sweep.runs is not None:
        flown = sum(point.campaign is not None for point in ordered)
        title += f", {sweep.guidance} guidance, seed {sweep.seed}"
        verdict = f"{flown} of {len(ordered)} values were flown, on the same {sweep.runs} seeds"
        if sweep.by_key is None:
            figures = _campaign_figures(key_axis, ordered)
        else:
            figures = _rates_by_family(sweep, key_axis, ordered)
    if solved and (sweep.runs is None or _plans_differ([plan for _, plan in planned])):
        figures["payload"] = _objective(sweep, key_axis, ordered)
        if sweep.by_key is None:
            figures |= _plan_figures(key_axis, planned) | _profile_figures(labelled)
        if labelled:
            figures["map"] = _impact_map(sweep.scenario, labelled)
    return Report(
        title=title,
        verdict=verdict,
        passed=sweep.status == "converged",
        details=[f"At {sweep.label(point)}, {point.status}: {point.message}" for point in failed[:10]],
        warnings=_land_warnings(labelled),
        figures=figures,
        tables=[grid_table(sweep), success_table(sweep), plan_table(sweep)],
    )


def _plans_differ(plans: Sequence[Plan]) -> bool:
    """Return whether the plans differ. They do not if the key is a guidance setting or a dispersion."""
    masses_kg = [(plan.payload_kg, plan.propellant_left_kg) for plan in plans]
    return bool(plans) and np.ptp(masses_kg, axis=0).max() > SAME_MASS_KG


def _land_warnings(labelled: Sequence[tuple[str, Plan]]) -> list[str]:
    values_by_body = defaultdict(list)
    for name, plan in labelled:
        for body, fall in plan.falls.items() if plan.mission.earth.is_the_earth else ():
            if fall.impact and on_land(fall.impact.latitude_deg, fall.impact.longitude_deg):
                values_by_body[body].append(name)
    return [
        f"{body} falls on land at these values: {', '.join(values)}. {MAP_CAVEAT}"
        for body, values in values_by_body.items()
    ]


def _campaign_figures(key_axis: KeyAxis, ordered: Sequence[SweepPoint]) -> dict[str, Figure]:
    flown = [point for point in ordered if point.campaign]
    campaigns = [point.campaign for point in ordered if point.campaign]
    places, mode = key_axis.places(flown), key_axis.mode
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
        words, worst = example.outcomes[name], example.worst_rank(name)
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


def _bound_curve(key_axis: KeyAxis, shown: Sequence[SweepPoint], bounds: Sequence[float | None]) -> Json:
    dashed = {"mode": "lines", "line": {"color": RED, "dash": "dash"}}
    return key_axis.curve("limit", shown, bounds, RED) | dashed


def _objective(sweep: Sweep, key_axis: KeyAxis, ordered: Sequence[SweepPoint]) -> Figure:
    """Plot the objective, with a curve for each value of any second key. A failed point leaves a gap."""
    title, key = objective_of(sweep)
    solved = [index for index, point in enumerate(ordered) if point.converged]
    ordered = ordered[solved[0] : solved[-1] + 1]  # Failures at either end would only stretch the axis.
    curves = [
        key_axis.curve(name or title, shown, [point.row()[key] for point in shown], color)
        for name, shown, color in _families(sweep, ordered)
    ]
    masses = axis(f"{title} (kg)")
    return _with_legend_title(sweep, figure(title, curves, key_axis.axis, masses, wide=True))


def _families(sweep: Sweep, ordered: Sequence[SweepPoint]) -> list[tuple[str, list[SweepPoint], str]]:
    """Return the name, the points and the colour of each curve. With one key there is one, with no name."""
    if sweep.by_key is None:
        return [("", list(ordered), BLUE)]
    names = dict.fromkeys(str(point.by_value) for point in sweep.points)
    return [
        (name, [point for point in ordered if str(point.by_value) == name], colour(index))
        for index, name in enumerate(names)
    ]


def _with_legend_title(sweep: Sweep, plot: Figure) -> Figure:
    if sweep.by_key is None:
        return plot
    legend = plot.layout["legend"] | {"title": {"text": label(f"{title_of_key(sweep.by_key)}: ")}}
    return replace(plot, layout=plot.layout | {"legend": legend, "showlegend": True, "height": 440})


def _rates_by_family(sweep: Sweep, key_axis: KeyAxis, ordered: Sequence[SweepPoint]) -> dict[str, Figure]:
    figures = {}
    for key, title, count in (("success", "Success", "successes"), ("in_orbit", "In orbit", "in_orbit")):
        traces = []
        for name, shown, color in _families(sweep, [point for point in ordered if point.campaign]):
            counts = [(getattr(it.campaign, count), it.campaign.runs) for it in shown if it.campaign]
            traces.append(rate_marks(name, key_axis.places(shown), counts, color) | key_axis.mode)
        percent, caption = axis("Flights (%)", range=[-4, 104]), "The whiskers are 95% confidence intervals."
        figures[key] = _with_legend_title(sweep, figure(title, traces, key_axis.axis, percent, caption))
    return figures


def _plan_figures(key_axis: KeyAxis, planned: Sequence[tuple[SweepPoint, Plan]]) -> dict[str, Figure]:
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
    for limit in limits_of(plans):
        measured, words = [plan.limits[limit.name] for plan in plans], extreme_of(limit)
        curves = [key_axis.curve("planned", shown, [it.worst for it in measured], BLUE)]
        if any(it.bound is not None for it in measured):
            curves.append(_bound_curve(key_axis, shown, [it.bound for it in measured]))
        figures[figure_key(limit)] = figure(
            words.rpartition(" (")[0], curves, key_axis.axis, quantity_axis(limit, words)
        )
    return figures


def _profile_figures(solved: Sequence[tuple[str, Plan]]) -> dict[str, Figure]:
    """Plot the ascents at a few values spread over the sweep."""
    if not solved:
        return {}
    chosen = np.unique(np.linspace(0, len(solved) - 1, _MOST_PROFILES).round().astype(int))
    shown = [
        (solved[index][0], solved[index][1], shade(rank / max(len(chosen) - 1, 1)))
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
    return figures


def _impact_map(base: Mission, solved: Sequence[tuple[str, Plan]]) -> Figure:
    marks: list[Json] = []
    for body in dict.fromkeys(body for _, plan in solved for body in plan.falls):
        falls = [(value, plan.falls[body]) for value, plan in solved if body in plan.falls]
        impacts = [
            (label(value), it.longitude_deg, it.latitude_deg) for value, fall in falls if (it := fall.impact)
        ]
        if impacts:
            text, longitude_deg, latitude_deg = zip(*impacts, strict=True)
            marks.append(
                points(body, longitude_deg, latitude_deg, colour(len(marks)), "x", 8, text=list(text))
            )
    return world_map("Impact points", base, marks)
