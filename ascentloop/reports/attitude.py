"""The plots and the table of a rigid body's attitude control. A point mass has none."""

from typing import NamedTuple

import numpy as np

from ascentloop.reports.ascent import burning_spans_s
from ascentloop.reports.figure import RED, TIME, Figure, Json, axis, colour, figure, line
from ascentloop.reports.page import Table
from interfaces.fields import Floats
from interfaces.mission import Mission
from interfaces.trajectory import Attitude, Trajectory

_MOST_POINTS = 3000
_EDGE_S = 10.0


class _Quantity(NamedTuple):
    title: str
    unit: str
    caption: str
    limit: str | None = None
    """The key of `stages.NAME.gimbal` that bounds it."""
    is_margin: bool = False
    holds_in_coasts: bool = False
    """Whether the plot goes on through the coasts. The table still gives the worst value of the burns."""


_QUANTITIES = {
    "gimbal_deg": _Quantity("Gimbal angle", "°", "The largest of any lit nozzle.", "limit_deg"),
    "gimbal_rate_deg_s": _Quantity("Gimbal rate", "°/s", "The largest of any lit nozzle.", "rate_deg_s"),
    "pointing_error_deg": _Quantity(
        "Pointing error", "°", "The angle between the axis and its command.", holds_in_coasts=True
    ),
    "gain_margin_dB": _Quantity(
        "Gain margin",
        "dB",
        "How far the attitude loop's gain may rise or fall, whichever is less.",
        is_margin=True,
    ),
    "delay_margin_s": _Quantity(
        "Delay margin", "s", "The further delay that would make the attitude loop unstable.", is_margin=True
    ),
}
_BODY_RATE = _Quantity("Body rate", "°/s", "The inertial angular velocity, on the body's axes.")


def attitude_figures(mission: Mission, path: Trajectory) -> dict[str, Figure]:
    if path.attitude is None:
        return {}
    figures = {}
    for quantity, values in _series(path.attitude):
        is_shown = path.direction.any(axis=1) | quantity.holds_in_coasts
        lines = {"truth": np.where(is_shown, values, np.nan), "limit": _limits(mission, path, quantity)}
        figures[quantity.title.lower().replace(" ", "_")] = _figure(path, quantity, lines)
    rates_deg_s = dict(
        zip(("roll", "pitch", "yaw"), np.degrees(path.attitude.body_rates_rad_s).T, strict=True)
    )
    return figures | {"body_rates": _figure(path, _BODY_RATE, rates_deg_s)}


def _figure(path: Trajectory, quantity: _Quantity, lines: dict[str, Floats]) -> Figure:
    """Plot lines against time. A long coast is cut out, and the burns after it get a panel of their own."""
    burning_s, traces, axes = path.time_s[path.direction.any(axis=1)], [], []
    for panel, (from_s, to_s) in enumerate(burning_spans_s(path), 1):
        shown_s = burning_s[(from_s <= burning_s) & (burning_s < to_s)].tolist() or [from_s]
        axes.append(axis(TIME, range=[max(shown_s[0] - _EDGE_S, 0.0), shown_s[-1] + _EDGE_S]))
        rows = (from_s <= path.time_s) & (path.time_s < to_s)
        for index, (name, values) in enumerate(lines.items()):
            if np.isfinite(values[rows]).any():
                style = (RED, "dash") if name == "limit" else (colour(index), "solid")
                trace = line(name, *_thinned(path.time_s[rows], values[rows]), *style, legendgroup=name)
                traces.append(trace | ({} if panel == 1 else {"xaxis": "x2", "showlegend": False}))
    y_axis = axis(f"{quantity.title} ({quantity.unit})", rangemode="tozero")
    more: Json = {"showlegend": len({trace["name"] for trace in traces}) > 1}
    if len(axes) > 1:
        axes[0]["domain"] = [0.0, 0.72]
        more["xaxis2"] = axis("Later (s)", range=axes[1]["range"], domain=[0.76, 1.0], anchor="y", nticks=3)
    return figure(quantity.title, traces, axes[0], y_axis, quantity.caption, **more)


def attitude_tables(mission: Mission, path: Trajectory) -> list[Table]:
    """Return a table of each quantity's worst value, with when it came and the limit at that time."""
    if path.attitude is None:
        return []
    rates = _BODY_RATE, np.degrees(np.linalg.norm(path.attitude.body_rates_rad_s, axis=1))
    rows = []
    for quantity, values in (*_series(path.attitude), rates):
        counted = values * path.direction.any(axis=1) if quantity.holds_in_coasts else values
        row = int(np.argmin(counted) if quantity.is_margin else np.argmax(counted))
        limit = _limits(mission, path, quantity)[row]
        name = f"{'Least' if quantity.is_margin else 'Peak'} {quantity.title.lower()} ({quantity.unit})"
        when = f"{path.time_s[row]:.1f} s, {path.phase[row]}"
        rows.append((name, f"{values[row]:.3g}", "" if np.isnan(limit) else f"{limit:g}", when))
    return [Table("Attitude control", ("Quantity", "Flown", "Limit", "When"), rows)]


def _series(attitude: Attitude) -> list[tuple[_Quantity, Floats]]:
    """Return each quantity that the plant gave, with its values."""
    return [(it, attitude.control[key]) for key, it in _QUANTITIES.items() if key in attitude.control]


def _limits(mission: Mission, path: Trajectory, quantity: _Quantity) -> Floats:
    """Return the widest limit of the gimbals in each row's phase, or NaN where there is none."""
    by_phase = {}
    for phase in mission.phases if quantity.limit else ():
        gimbals = [gimbal for name in phase.burn if (gimbal := mission.stages[name].gimbal)]
        by_phase[phase.name] = max((getattr(it, quantity.limit or "") for it in gimbals), default=np.nan)
    return np.array([by_phase.get(phase, np.nan) for phase in path.phase])


def _thinned(time_s: Floats, values: Floats) -> tuple[Floats, Floats]:
    """Keep the extremes of each run of rows, and every gap, so the page stays small and loses no peak."""
    run = -(-2 * len(values) // _MOST_POINTS)
    runs = np.pad(values, (0, -len(values) % run), mode="edge").reshape(-1, run)
    lowest, highest = (np.nan_to_num(sign * runs, nan=np.inf).argmin(axis=1) for sign in (1, -1))
    firsts, is_gap = run * np.arange(len(runs)), np.isnan(values)
    gaps = np.flatnonzero(is_gap & ~np.roll(is_gap, 1))
    rows = np.unique(np.concatenate([firsts + lowest, firsts + highest, gaps, [len(values) - 1]]))
    return time_s[rows], values[rows]
