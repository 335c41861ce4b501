"""Scatter plots of a campaign's runs."""

from collections.abc import Sequence

import numpy as np

from ascentloop.campaigns.result import Campaign
from ascentloop.reports.figure import GREY, Figure, Json, axis, box, figure, points
from interfaces.fields import Floats

Group = tuple[str, Campaign, list[int], str]
"""Runs that are drawn alike: a legend name, their campaign, their numbers and a colour."""

_OUTLIER_SPREADS = 4.0  # A normal scatter never reaches this multiple of its 90th percentile.
_FEWEST_FOR_OUTLIERS = 10
_LEAST_SHARE = 0.1  # A scatter that would fill less of the axis is shown without its tolerance.


def scatter(group: Group, x: Floats, y: Floats) -> Json:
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


def injection_figures(campaign: Campaign, groups: Sequence[Group]) -> dict[str, Figure]:
    success = campaign.scenario.success
    return {
        "apsides": _injection_figure("the apsides", groups, "perigee_error_km", success.apsis_km),
        "inclination": _injection_figure(
            "the plane", groups, "inclination_error_deg", success.inclination_deg
        ),
    }


def _injection_figure(subject: str, groups: Sequence[Group], name: str, allowed: float) -> Figure:
    apsis_km = groups[0][1].scenario.success.apsis_km
    x, x_scale, x_frame, x_axis = _error_axis(groups, "apogee_error_km", apsis_km)
    y, y_scale, y_frame, y_axis = _error_axis(groups, name, allowed)
    data = [
        scatter(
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
    groups: Sequence[Group], name: str, allowed: float
) -> tuple[Floats, float, tuple[float, float], Json]:
    """Return the errors, the factor to the axis's unit, the range in the errors' own unit, and the axis."""
    errors = np.concatenate([campaign.at_injection(name)[runs] for _, campaign, runs, _ in groups])
    low, high = axis_range(errors, allowed)
    scale, unit = (1e6, "µ°") if max(-low, high) < 1e-3 else (1.0, "°")
    if name.endswith("_km"):
        scale, unit = (1e3, "m") if max(-low, high) < 1 else (1.0, "km")
    title = f"{name.partition('_')[0].capitalize()} error ({unit})"
    return errors, scale, (low, high), axis(title, range=[scale * low, scale * high])
