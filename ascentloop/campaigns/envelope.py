"""The envelope of a campaign's kept trajectories, and its plots."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ascentloop.campaigns.result import Campaign
from ascentloop.campaigns.side_files import Columns
from ascentloop.reports.ascent import altitude_km
from ascentloop.reports.figure import TIME, Figure, Json, axis, figure, line, tint
from interfaces.fields import Floats
from interfaces.mission import Mission

_LABELS = {
    "altitude": ("Altitude", "km"),
    "speed": ("Inertial speed", "m/s"),
    "dynamic_pressure": ("Dynamic pressure", "Pa"),
    "acceleration": ("Acceleration", "m/s²"),
}
_WITH_SPREAD = ("altitude", "speed")  # These grow so large that their scatter needs a plot of its own.
_RANKS = (0, 5, 50, 95, 100)
_MOST_INSTANTS = 1000
_THIN_AIR = 0.005  # The plot of dynamic pressure ends where it has fallen to this share of its peak.


@dataclass(frozen=True, eq=False)
class _Envelope:
    time_s: Floats
    ranks: dict[str, Floats]
    """For each quantity, a row for each of `_RANKS`, over the runs that are still flying at each instant."""


def _quantities(mission: Mission, columns: Columns) -> tuple[Floats, dict[str, Floats]]:
    """Return some of a flight's instants, closest where its rows are, and each quantity at them."""
    rows = np.unique(np.linspace(0, len(columns["time_s"]) - 1, _MOST_INSTANTS).round().astype(int))
    kept = {name: values[rows] for name, values in columns.items()}
    return kept["time_s"], {
        "altitude": altitude_km(mission, np.column_stack([kept[name] for name in ("x_m", "y_m", "z_m")])),
        "speed": np.linalg.norm([kept[name] for name in ("vx_m_s", "vy_m_s", "vz_m_s")], axis=0),
        "dynamic_pressure": kept["dynamic_pressure_Pa"],
        "acceleration": kept["acceleration_m_s2"],
    }


def _envelope(campaign: Campaign) -> _Envelope:
    flights = [_quantities(campaign.scenario, columns) for columns in campaign.trajectories.values()]
    time_s = np.unique(max((own_s for own_s, _ in flights), key=lambda own_s: own_s[-1]))
    ranks = {}
    for name in _LABELS:
        samples = [np.interp(time_s, own_s, values[name], right=np.nan) for own_s, values in flights]
        ranks[name] = np.nanpercentile(samples, _RANKS, axis=0, method="inverted_cdf")
    return _Envelope(time_s, ranks)


def envelope_figures(campaigns: Mapping[str, tuple[Campaign, str]]) -> dict[str, Figure]:
    """Plot the envelope of each named campaign that kept trajectories, in its colour."""
    kept = {name: pair for name, pair in campaigns.items() if pair[0].trajectories}
    envelopes = {name: (_envelope(campaign), color) for name, (campaign, color) in kept.items()}
    count = min((len(campaign.trajectories) for campaign, _ in kept.values()), default=0)
    caption = (
        f"The line is the median of {count} runs, and the bands hold 90% and all of them. "
        "A run counts until its flight ends."
    )
    figures: dict[str, Figure] = {}
    for key, (words, unit) in _LABELS.items() if kept else ():
        traces, spreads, end_s = [], [], 0.0
        for name, (it, color) in envelopes.items():
            ranks = it.ranks[key]
            traces += _bands(name, it.time_s, ranks, color)
            spreads += _bands(name, it.time_s, ranks - ranks[_RANKS.index(50)], color)
            end_s = max(end_s, it.time_s[ranks[-1] >= _THIN_AIR * ranks[-1].max()].max(initial=0.0))
        times = axis(TIME, range=[0, end_s + 10]) if key == "dynamic_pressure" else axis(TIME)
        title, has_legend = f"Envelope: {words.lower()}", len(kept) > 1
        values, shown = axis(f"{words} ({unit})"), "" if figures else caption
        figures[f"envelope_of_{key}"] = figure(title, traces, times, values, shown, showlegend=has_legend)
        if key in _WITH_SPREAD:
            title, gaps = f"{title}, from its median", axis(f"Difference ({unit})")
            figures[f"spread_of_{key}"] = figure(title, spreads, times, gaps, showlegend=has_legend)
    return figures


def _bands(name: str, time_s: Floats, ranks: Floats, color: str) -> list[Json]:
    least, low, median, high, most = ranks
    outline_s = np.append(time_s, time_s[::-1])
    style = {"fill": "toself", "fillcolor": tint(color, 0.2), "line": {"width": 0}, "showlegend": False}
    return [
        *(
            line(words, outline_s, np.append(upper, lower[::-1]), color, legendgroup=name) | style
            for words, lower, upper in (("all runs", least, most), ("90% of runs", low, high))
        ),
        line(name, time_s, median, color, legendgroup=name),
    ]
