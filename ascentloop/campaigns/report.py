"""The reports of a campaign and of a comparison."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ascentloop.campaigns import tables
from ascentloop.campaigns.comparison import Comparison
from ascentloop.campaigns.envelope import envelope_figures
from ascentloop.campaigns.result import ATTITUDE_OUTCOMES, Campaign
from ascentloop.campaigns.scatter import Group, injection_figures, scatter
from ascentloop.campaigns.statistics import success_interval
from ascentloop.reports.figure import (
    BLUE,
    INK,
    RED,
    Figure,
    Json,
    axis,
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

_HEADLINE = (
    *("apsis_error_km", "c3_error_km2_s2", "inclination_error_deg"),
    *("propellant_left_kg", "max_heat_flux_W_m2"),
)
_MOST_POINTS = 10_000  # A browser slows down with more points in one scatter plot.


def campaign_report(campaign: Campaign) -> Report:
    shown, succeeded = _shown_runs(campaign, _MOST_POINTS), campaign.succeeded
    groups = [
        ("success", campaign, [run for run in shown if succeeded[run]], BLUE),
        ("failure", campaign, [run for run in shown if not succeeded[run]], RED),
    ]
    figures = injection_figures(groups) | {"map": _footprint_map(campaign)}
    close = _footprint_close_up(campaign, groups, [("99% ellipse", campaign, INK)])
    figures |= {key: replace(it, wide=True) for key, it in close.items()}
    figures["propellant"] = _histogram(campaign, "propellant_left_kg", None)
    figures["heat_flux"] = _histogram(campaign, "max_heat_flux_W_m2", None)
    figures |= {figure_key(it): _histogram(campaign, name, it.bound) for name, it in campaign.bounded.items()}
    for name in (name for name in ATTITUDE_OUTCOMES if name in campaign.outcomes):
        figures[name] = _histogram(campaign, name, _gimbal_limit(campaign, name))
    return Report(
        title=f"Campaign of {campaign.scenario.name}, {campaign.guidance} guidance, seed {campaign.seed}",
        verdict=tables.verdict(campaign),
        passed=campaign.successes == campaign.runs,
        details=tables.details(campaign),
        warnings=campaign.warnings,
        headline={
            "Success rate, at least": tables.percent(campaign.success_lower_bound),
            "In orbit": f"{campaign.in_orbit} of {campaign.runs}",
            **_worst_percentiles(campaign),
        },
        figures=figures | envelope_figures({"median": (campaign, BLUE)}) | _drivers(campaign),
        tables=[
            tables.injection_table(campaign),
            tables.percentile_table(campaign),
            tables.footprint_table(campaign),
            tables.worst_runs_table(campaign),
        ],
    )


def _worst_percentiles(campaign: Campaign) -> dict[str, str]:
    shown = {}
    for name in (name for name in _HEADLINE if name in campaign.outcomes):
        quantity, _, unit = campaign.outcomes[name].rpartition(" (")
        rank = campaign.worst_rank(name)
        shown[f"{quantity}, {rank} ({unit}"] = tables.number(campaign.percentiles[name][rank])
    return shown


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
    figures |= injection_figures(groups) | {
        name: _distributions(comparison, name) for name in comparison.outcomes
    }
    return Report(
        title=f"Laws on {first.scenario.name}: the same {first.runs} flights each, seed {first.seed}",
        verdict="Successes: " + ", ".join(f"{law} {it.successes}" for law, it in campaigns.items()),
        passed=any(it.successes == it.runs for it in campaigns.values()),
        details=tables.comparison_details(comparison),
        warnings=tables.comparison_warnings(comparison),
        headline={law: tables.percent(it.success_rate) for law, it in campaigns.items()},
        figures=figures | envelope_figures({law: (it, color) for law, it, color in coloured}),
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
    campaign: Campaign, groups: Sequence[Group], ellipses: Sequence[tuple[str, Campaign, str]]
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
        scatter(group, unwrapped(impacts[:, 1]), impacts[:, 0])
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


def _gimbal_limit(campaign: Campaign, name: str) -> float | None:
    """Return the limit on a gimbal's figure, if every stage has the same one."""
    key = {"max_gimbal_deg": "limit_deg", "max_gimbal_rate_deg_s": "rate_deg_s"}.get(name)
    limits = {getattr(it.gimbal, key) for it in campaign.scenario.stages.values() if key and it.gimbal}
    return limits.pop() if len(limits) == 1 else None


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
            f"What drives the {quantity[0].lower() if quantity[1].islower() else quantity[0]}{quantity[1:]}",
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
        sizes = np.sort(campaign.sizes(name))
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
