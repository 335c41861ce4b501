"""The reports of a campaign and of a comparison."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ascentloop.campaigns import tables
from ascentloop.campaigns.comparison import Comparison
from ascentloop.campaigns.result import Campaign
from ascentloop.campaigns.statistics import success_interval
from ascentloop.reports.figure import (
    BLUE,
    GREY,
    INK,
    RED,
    Figure,
    Json,
    axis,
    box,
    colour,
    figure,
    label,
    line,
    numbers,
    points,
    whiskers,
)
from ascentloop.reports.limits import figure_key
from ascentloop.reports.maps import body_colour, close_up, track, world_map
from ascentloop.reports.page import Report
from interfaces.fields import Floats

_Group = tuple[str, Campaign, list[int], str]
"""Runs that are drawn alike: a legend name, their campaign, their numbers and a colour."""

_OUTLIER_SPREADS = 4.0  # A normal scatter never reaches this multiple of its 90th percentile.
_FEWEST_FOR_OUTLIERS = 10
_LEAST_SHARE = 0.1  # A scatter that would fill less of the axis is shown without its tolerance.
_MOST_POINTS = 10_000  # A browser slows down with more points in one scatter plot.


def campaign_report(campaign: Campaign) -> Report:
    shown, succeeded, ranks = _shown_runs(campaign, _MOST_POINTS), campaign.succeeded, campaign.percentiles
    groups = [
        ("success", campaign, [run for run in shown if succeeded[run]], BLUE),
        ("failure", campaign, [run for run in shown if not succeeded[run]], RED),
    ]
    figures = _injection_figures(campaign, groups) | {"map": _footprint_map(campaign)}
    close = _footprint_close_up(campaign, groups, [("99% ellipse", campaign, INK)])
    figures |= {key: replace(it, wide=True) for key, it in close.items()}
    figures["propellant"] = _histogram(campaign, "propellant_left_kg", None)
    figures["heat_flux"] = _histogram(campaign, "max_heat_flux_W_m2", None)
    figures |= {figure_key(it): _histogram(campaign, name, it.bound) for name, it in campaign.bounded.items()}
    return Report(
        title=f"Campaign of {campaign.scenario.name}, {campaign.guidance} guidance, seed {campaign.seed}",
        verdict=tables.verdict(campaign),
        passed=campaign.successes == campaign.runs,
        details=tables.details(campaign),
        warnings=campaign.warnings,
        headline={
            "Success rate, at least": tables.percent(campaign.success_lower_bound),
            "In orbit": f"{campaign.in_orbit} of {campaign.runs}",
            "Apsis error, p99 (km)": tables.number(ranks["apsis_error_km"]["p99"]),
            "Inclination error, p99 (°)": tables.number(ranks["inclination_error_deg"]["p99"]),
            "Propellant left, p1 (kg)": tables.number(ranks["propellant_left_kg"]["p1"]),
            "Peak heat flux, p99 (W/m²)": tables.number(ranks["max_heat_flux_W_m2"]["p99"]),
        },
        figures=figures | _drivers(campaign),
        tables=[
            tables.percentile_table(campaign),
            tables.footprint_table(campaign),
            tables.worst_runs_table(campaign),
        ],
    )


def comparison_report(comparison: Comparison) -> Report:
    first, campaigns = comparison.first, comparison.campaigns
    widest = max(
        campaigns.values(), key=lambda it: sum(ellipse.semi_major_km for ellipse in it.footprints.values())
    )
    coloured = [(law, it, colour(index)) for index, (law, it) in enumerate(campaigns.items())]
    groups = [
        (law, it, _shown_runs(it, _MOST_POINTS // len(campaigns)), color) for law, it, color in coloured
    ]
    figures = {"success": _success_rates(comparison)} | _footprint_close_up(widest, groups, coloured)
    figures |= _injection_figures(first, groups) | {
        name: _distributions(comparison, name) for name in comparison.outcomes
    }
    return Report(
        title=f"Laws on {first.scenario.name}: the same {first.runs} flights each, seed {first.seed}",
        verdict="Successes: " + ", ".join(f"{law} {it.successes}" for law, it in campaigns.items()),
        passed=any(it.successes == it.runs for it in campaigns.values()),
        warnings=tables.comparison_warnings(comparison),
        headline={law: tables.percent(it.success_rate) for law, it in campaigns.items()},
        figures=figures,
        tables=[tables.comparison_table(comparison), *tables.difference_tables(comparison)],
    )


def _shown_runs(campaign: Campaign, most: int) -> list[int]:
    """Choose the runs to draw. If there are too many, take the worst and a fair sample of the rest."""
    if campaign.runs <= most:
        return list(range(campaign.runs))
    return sorted({*campaign.runs_worst_first[: most // 2], *range(most // 2)})


def _footprint_map(campaign: Campaign) -> Figure:
    traces = []
    for body, ellipse in campaign.footprints.items():
        color, impacts = body_colour(campaign.scenario, body), campaign.fallen[body][:300]
        traces.append(track(f"{body}, 99% ellipse", *ellipse.outline(), color) | {"showlegend": False})
        traces.append(points(body, impacts[:, 1], impacts[:, 0], color, size=5))
    caption = "Each body's first 300 impacts, and its 99% ellipse from all of them."
    return world_map("Footprints", campaign.scenario, traces, caption)


def _footprint_close_up(
    campaign: Campaign, groups: Sequence[_Group], ellipses: Sequence[tuple[str, Campaign, str]]
) -> dict[str, Figure]:
    """Map the impacts of the `[splashdown]` stage, or else the widest scatter, around `campaign`'s own."""
    scenario, footprints = campaign.scenario, campaign.footprints
    body = max(footprints, key=lambda it: footprints[it].semi_major_km, default="")
    body = scenario.splashdown.stage if scenario.splashdown else body
    if body not in footprints:
        return {}

    def unwrapped(longitude_deg: Floats) -> Floats:
        centre_deg = footprints[body].longitude_deg
        return centre_deg + (longitude_deg - centre_deg + 180) % 360 - 180

    traces = [
        _scatter(group, unwrapped(impacts[:, 1]), impacts[:, 0])
        for group in groups
        if (impacts := group[1].impacts.get(body)) is not None
    ]
    for name, it, color in ellipses:
        if body in it.footprints:
            latitude_deg, longitude_deg = it.footprints[body].outline()
            outline = track(name, latitude_deg, unwrapped(longitude_deg), color)
            traces.append(outline | {"showlegend": len(ellipses) == 1})
    framed = footprints[body]
    centre_deg, reach_km = (framed.latitude_deg, framed.longitude_deg), max(1.5 * framed.semi_major_km, 2)
    return {"footprint": close_up(f"Footprint of {body}", scenario, traces, centre_deg, reach_km)}


def _histogram(campaign: Campaign, name: str, limit: float | None) -> Figure:
    values = campaign.at_injection(name)
    values = values[np.isfinite(values)]
    low, high = (float(values.min()), float(values.max())) if len(values) else (0.0, 1.0)
    # Runs that all but agree would make bars too thin to see beside the limit, or to count at all.
    least_width = max(1e-4 * abs(high), 1e-6, 0.0 if limit is None else 0.1 * abs(limit - high))
    padding = max(least_width - (high - low), 0.0) / 2
    bins = int(np.clip(2 * np.sqrt(len(values)), 5, 60))
    counts, edges = np.histogram(values, bins, range=(low - padding, high + padding))
    bars = {
        "type": "bar",
        "name": "runs",
        "marker": {"color": BLUE},
        "showlegend": False,
        "y": counts.tolist(),
    }
    data = [bars | {"x": numbers((edges[1:] + edges[:-1]) / 2), "width": 0.92 * float(edges[1] - edges[0])}]
    if limit is not None:
        data.append(line("limit", [limit, limit], [0, counts.max()], RED, "dash"))
    words = campaign.outcomes[name]
    sizes = axis(words, range=_padded_range([*edges, *([] if limit is None else [limit])]))
    whole_runs = axis("Runs (count)", **({"dtick": 1} if counts.max() < 8 else {}))
    return figure(words.rpartition(" (")[0], data, sizes, whole_runs, showlegend=True)


def _padded_range(values: Sequence[float]) -> list[float]:
    """Return an axis range that leaves none of the values on its edge."""
    low, high = float(min(values)), float(max(values))
    room = 0.04 * (high - low) or 1.0
    return [low - room, high + room]


def _drivers(campaign: Campaign) -> dict[str, Figure]:
    figures, rows = {}, min(max(map(len, campaign.drivers.values())), 8)
    for outcome, ranked in campaign.drivers.items():
        if not (strongest := ranked[:rows]):
            continue
        quantity, _, unit = tables.driver_labels(campaign)[outcome].rstrip(")").rpartition(" (")
        bars = {
            "type": "bar",
            "orientation": "h",
            "y": [label(driver.error) for driver in strongest],
            "x": numbers([100 * driver.share for driver in strongest], 3),
            "text": [
                "" if it.per_sigma is None else f"{tables.signed(it.per_sigma)} {unit} per σ"
                for it in strongest
            ],
            "marker": {"color": BLUE},
            "width": 0.7,
        }
        figures[f"drivers_of_{outcome}"] = figure(
            f"What drives the {quantity.lower()}",
            [bars],
            axis("Share of the variance (%)", range=[0, 100]),
            axis("", type="category", range=[rows - 0.5, -0.5], showgrid=False, ticklabelstandoff=6),
            f"These errors explain {sum(driver.share for driver in strongest):.0%} of it.",
            height=90 + 30 * rows,
        )
    return figures


def rate_marks(name: str, x: Sequence[object], counts: Sequence[tuple[int, int]], color: str = BLUE) -> Json:
    """Plot success rates in per cent, with 95% confidence intervals, from pairs of successes and runs."""
    rates = np.array([100 * successes / runs for successes, runs in counts])
    lows, highs = 100 * np.array([success_interval(*count) for count in counts]).reshape(-1, 2).T
    text = [f"{successes} of {runs}" for successes, runs in counts]
    marks = points(name, [], rates, color, size=9, error_y=whiskers(rates, lows, highs), text=text)
    return marks | {"x": list(x)}


def _success_rates(comparison: Comparison) -> Figure:
    campaigns = comparison.campaigns.values()
    below = [100 * (it.success_rate - it.success_lower_bound) for it in campaigns]
    bars = {
        "type": "bar",
        "x": list(map(label, comparison.campaigns)),
        "y": numbers([100 * it.success_rate for it in campaigns]),
        "error_y": {
            "type": "data",
            "symmetric": False,
            "array": [0] * len(below),
            "arrayminus": numbers(below),
        },
        "marker": {"color": list(map(colour, range(len(below))))},
        "width": 0.5,
        "text": [f"{it.successes} of {it.runs}" for it in campaigns],
        "insidetextanchor": "start",
    }
    caption = "The whisker reaches down to the 95% lower bound."
    rates = axis("Success rate (%)", range=[0, 102])
    return figure("Success", [bars], axis("", type="category"), rates, caption, height=420)


def _distributions(comparison: Comparison, name: str) -> Figure:
    words, limit, traces = comparison.outcomes[name], comparison.first.bounded.get(name), []
    for index, (law, campaign) in enumerate(comparison.campaigns.items()):
        values = campaign.at_injection(name)
        sizes = np.sort(np.abs(values) if limit is None else values)
        ranks = np.unique(np.linspace(0, campaign.runs - 1, 1000).round().astype(int))
        shares = [0, *(100 * (ranks + 1) / campaign.runs)]
        traces.append(line(law, sizes[[0, *ranks]], shares, colour(index)))
        traces[-1]["line"]["shape"] = "hv"
    if limit is not None and limit.bound is not None:
        traces.append(line("limit", [limit.bound] * 2, [0, 100], RED, "dash"))
    drawn = [size for trace in traces for size in trace["x"] if size is not None] or [0.0]
    decades = np.log10([size for size in drawn if size > 0] or [1.0])
    if np.ptp(decades) > 2 and not comparison.first.is_worst_when_low(name):
        sizes_axis = axis(
            words, type="log", range=_padded_range(decades.tolist()), dtick=1 + np.ptp(decades) // 8
        )
    else:
        sizes_axis = axis(words, range=_padded_range(drawn))
    shares_axis = axis("Runs at or under it (%)", range=[0, 102])
    return figure(words.rpartition(" (")[0], traces, sizes_axis, shares_axis, showlegend=True)


def _scatter(group: _Group, x: Floats, y: Floats) -> Json:
    name, _, runs, color = group
    hover = "run %{customdata}<br>%{x}, %{y}<extra></extra>"
    size = 6 if len(runs) < 500 else 3
    return points(name, x[runs], y[runs], color, size=size, opacity=0.7, customdata=runs, hovertemplate=hover)


def axis_range(errors: Floats, allowed: float) -> tuple[float, float]:
    """Return a range that holds the bulk of the errors, and the tolerance too unless it would dwarf them."""
    errors = errors[np.isfinite(errors)]
    low, high = -allowed, allowed
    if len(errors):
        distances = np.abs(errors - np.median(errors))
        bulk = errors[distances <= _OUTLIER_SPREADS * np.percentile(distances, 90, method="lower")]
        if len(errors) < _FEWEST_FOR_OUTLIERS or np.ptp(bulk) == 0:
            bulk = errors
        low, high = min(low, float(bulk.min())), max(high, float(bulk.max()))
        if 0 < np.ptp(bulk) < _LEAST_SHARE * (high - low):
            low, high = float(bulk.min()), float(bulk.max())
    return low - 0.08 * (high - low), high + 0.08 * (high - low)


def _injection_figures(campaign: Campaign, groups: Sequence[_Group]) -> dict[str, Figure]:
    success = campaign.scenario.success
    return {
        "apsides": _injection_figure("the apsides", groups, "perigee_error_km", success.apsis_km),
        "inclination": _injection_figure(
            "the plane", groups, "inclination_error_deg", success.inclination_deg
        ),
    }


def _injection_figure(subject: str, groups: Sequence[_Group], name: str, allowed: float) -> Figure:
    apsis_km = groups[0][1].scenario.success.apsis_km
    x, x_scale, x_frame, x_axis = _error_axis(groups, "apogee_error_km", apsis_km)
    y, y_scale, y_frame, y_axis = _error_axis(groups, name, allowed)
    data = [
        _scatter(
            group, x_scale * group[1].at_injection("apogee_error_km"), y_scale * group[1].at_injection(name)
        )
        for group in groups
    ]
    sides = np.array([-1.0, 1.0])
    is_in_view = max(map(abs, x_frame)) >= apsis_km or max(map(abs, y_frame)) >= allowed
    corners = list(x_scale * apsis_km * sides), list(y_scale * allowed * sides)
    data.append(box("tolerance", *corners, GREY, showlegend=is_in_view))
    caption = f"Allowed: ±{apsis_km:g} km" + ("" if name.endswith("_km") else f" and ±{allowed:g}°")
    caption += "." if is_in_view else ", beyond this frame."
    outside = (x < x_frame[0]) | (x > x_frame[1]) | (y < y_frame[0]) | (y > y_frame[1])
    if outside.any():
        caption += f" Runs beyond the frame: {outside.sum()}. Double-click to see them all."
    if not all(campaign.flew_to_the_end.all() for _, campaign, _, _ in groups):
        caption += " Runs that were cut short have no point here."
    return figure(f"Injection: {subject}", data, x_axis, y_axis, caption, showlegend=True)


def _error_axis(
    groups: Sequence[_Group], name: str, allowed: float
) -> tuple[Floats, float, tuple[float, float], Json]:
    """Return the errors, the factor to the axis's unit, the range in the errors' own unit, and the axis."""
    errors = np.concatenate([campaign.at_injection(name)[runs] for _, campaign, runs, _ in groups])
    low, high = axis_range(errors, allowed)
    scale, unit = (1e6, "µ°") if max(-low, high) < 1e-3 else (1.0, "°")
    if name.endswith("_km"):
        scale, unit = (1e3, "m") if max(-low, high) < 1 else (1.0, "km")
    title = f"{name.partition('_')[0].capitalize()} error ({unit})"
    return errors, scale, (low, high), axis(title, range=[scale * low, scale * high])
