"""Scatter plots of a campaign's errors at injection, against their tolerances."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ascentloop.campaigns.elements import Element
from ascentloop.campaigns.result import Campaign
from ascentloop.reports.figure import GREY, Figure, Json, axis, box, figure, points
from interfaces.fields import Floats

Group = tuple[str, Campaign, list[int], str]
"""Runs that are drawn alike: a legend name, their campaign, their numbers and a colour."""

_OUTLIER_SPREADS = 4.0  # A normal scatter never reaches this multiple of its 90th percentile.
_FEWEST_FOR_OUTLIERS = 10
_LEAST_SHARE = 0.1  # A scatter that would fill less of the axis is shown without its tolerance.
_SMALL_UNITS = {"km": (1.0, 1e3, "m"), "°": (1e-3, 1e6, "µ°")}
"""For a unit: the size under which a smaller unit is shown, the factor to that unit, and its name."""
_SUBJECTS = {"perigee_km": ("apsides", "the apsides"), "inclination_deg": ("inclination", "the plane")}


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


@dataclass(frozen=True, eq=False)
class _Side:
    """What one axis shows: each group's values in the axis's unit, the tolerance, and the range."""

    title: str
    values: list[Floats]
    allowed: float
    low: float
    high: float

    @property
    def axis(self) -> Json:
        return axis(self.title, range=[self.low, self.high])


def _error_side(groups: Sequence[Group], element: Element) -> _Side:
    errors = [it.at_injection(element.error_column) for _, it, _, _ in groups]
    allowed = element.allowed or 0.0
    low, high = axis_range(_drawn(groups, errors), allowed)
    limit, scale, unit = _SMALL_UNITS.get(element.unit, (0.0, 1.0, ""))
    if max(-low, high) >= limit:
        scale, unit = 1.0, element.unit
    title = f"{element.name} error ({unit})"
    return _Side(title, [scale * it for it in errors], scale * allowed, scale * low, scale * high)


def _run_side(groups: Sequence[Group]) -> _Side:
    runs = groups[0][1].runs
    return _Side("Run (number)", [np.arange(runs, dtype=float)] * len(groups), 2 * runs, -0.5, runs - 0.5)


def _drawn(groups: Sequence[Group], values: Sequence[Floats]) -> Floats:
    return np.concatenate([it[runs] for (_, _, runs, _), it in zip(groups, values, strict=True)])


def injection_figures(groups: Sequence[Group]) -> dict[str, Figure]:
    """Plot each error of each target against that of its apogee or C3, or else of its first element."""
    judged = [
        it for it in groups[0][1].judged_elements if all(it in group[1].judged_elements for group in groups)
    ]
    figures = {}
    for phase in dict.fromkeys(element.phase for element in judged):
        elements = [element for element in judged if element.phase == phase]
        across, *others = sorted(elements, key=lambda it: it.key not in ("apogee_km", "c3_km2_s2"))
        for element in others or [across]:
            key, subject = _SUBJECTS.get(element.key, (element.key, element.name))
            if element.key == "perigee_km" and across.key != "apogee_km":
                subject = element.name
            title = f"Injection{element.where}: {subject}"
            figures[element.in_phase(key)] = _injection_figure(
                title, groups, across if others else None, element
            )
    return figures


def _injection_figure(title: str, groups: Sequence[Group], across: Element | None, up: Element) -> Figure:
    x, y = _run_side(groups) if across is None else _error_side(groups, across), _error_side(groups, up)
    data = list(map(scatter, groups, x.values, y.values))
    is_in_view = any(max(-side.low, side.high) >= side.allowed for side in (x, y))
    if is_in_view:  # Plotly draws stray lines for a box that is far outside the frame.
        data.append(box("tolerance", [-x.allowed, x.allowed], [-y.allowed, y.allowed], GREY))
    allowances = dict.fromkeys(_allowance(element) for element in (across, up) if element is not None)
    caption = f"Allowed: {' and '.join(allowances)}" + ("." if is_in_view else ", beyond this frame.")
    drawn = [(side, _drawn(groups, side.values)) for side in (x, y)]
    if outside := np.any(
        [(values < side.low) | (values > side.high) for side, values in drawn], axis=0
    ).sum():
        caption += f" Runs beyond the frame: {outside}. Double-click to see them all."
    if not all(campaign.flew_to_the_end.all() for _, campaign, _, _ in groups):
        caption += " Runs that were cut short have no point here."
    ticks = {"dtick": 1} if across is None and x.high < 10 else {}
    return figure(title, data, x.axis | ticks, y.axis, caption, showlegend=True)


def _allowance(element: Element) -> str:
    unit = {"°": "°", "no unit": ""}.get(element.unit, f" {element.unit}")
    return f"±{element.allowed:g}{unit}"
