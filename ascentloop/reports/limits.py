"""The plots, the table and the terminal's lines for the path limits."""

from collections.abc import Iterable, Mapping

import numpy as np

from ascentloop.reports.figure import BLUE, GREY, RED, TIME, Figure, Json, axis, figure, line
from ascentloop.reports.page import Table
from interfaces.constraints import Measurement, PathConstraint, label_of
from interfaces.fields import Floats
from interfaces.trajectory import Trajectory

_LOADS = {"dynamic_pressure_Pa": "dynamic_pressure", "heat_flux_W_m2": "heat_flux"}
"""The quantities that are shown even with no bound, and the key of each one's figure."""
_NEGLIGIBLE_SHARE = 0.005  # a plot ends when its load has fallen to this share of the peak
_ZERO_TOLERANCE = 1e-6


def title_of(limit: Measurement | PathConstraint) -> str:
    words = label_of(limit.name)
    return words[:1].upper() + words[1:]


def quantity_of(limit: Measurement | PathConstraint) -> str:
    return f"{title_of(limit)} ({limit.unit or 'no unit'})"


def extreme_of(limit: Measurement | PathConstraint) -> str:
    """Return the label of a limit's worst value, such as "Peak heat flux (W/m²)"."""
    return f"{'Least' if limit.is_floor else 'Peak'} {label_of(limit.name)} ({limit.unit or 'no unit'})"


def figure_key(limit: Measurement | PathConstraint) -> str:
    """Return the key of a limit's figure. The prefix keeps a user's limit from replacing another figure."""
    return _LOADS.get(limit.key, f"limit_{limit.name}")


def shown_limits(limits: Mapping[str, Measurement]) -> list[Measurement]:
    return [limit for limit in limits.values() if limit.bound is not None or limit.key in _LOADS]


def is_idle(limit: Measurement) -> bool:
    """Return whether both the limit and the quantity are zero, as the angle of attack's are by default."""
    return limit.bound == 0 and not limit.is_floor and abs(limit.worst or 0.0) < _ZERO_TOLERANCE


def held_values(limit: Measurement, path: Trajectory) -> Floats:
    """Return the quantity along the trajectory, with NaN where the limit does not apply."""
    applies = np.zeros(len(path.time_s), dtype=bool)
    for start_s, end_s in limit.spans_s:
        # Two phases share the instant between them, and the quantity may jump there.
        first = int(np.searchsorted(path.time_s, start_s, side="right")) - 1
        last = int(np.searchsorted(path.time_s, end_s, side="left"))
        applies[max(min(first, last), 0) : max(first, last) + 1] = True
    return np.where(applies, path.quantities.get(limit.key, np.nan), np.nan)


def telling_span_s(limit: Measurement, path: Trajectory) -> list[float]:
    """Return the times to plot: while the limit applies, until a load has died away. It may be empty."""
    values = held_values(limit, path)
    shown = np.isfinite(values)
    if shown.any() and not limit.is_floor and np.nanmin(values) >= 0:
        shown &= values >= _NEGLIGIBLE_SHARE * np.nanmax(values)
    times_s = path.time_s[shown]
    return [max(float(times_s[0]) - 10, 0.0), float(times_s[-1]) + 10] if len(times_s) else []


def quantity_axis(limit: Measurement, title: str = "") -> Json:
    from_zero = not limit.is_floor and (limit.bound is None or limit.bound >= 0)
    return axis(title or quantity_of(limit), rangemode="tozero" if from_zero else "normal")


def limit_figures(
    name: str,
    limits: Mapping[str, Measurement],
    path: Trajectory,
    nominal: tuple[Mapping[str, Measurement], Trajectory] | None = None,
) -> dict[str, Figure]:
    figures = {}
    for limit in shown_limits(limits):
        if limit.key not in path.quantities or is_idle(limit):
            continue
        if not (span_s := telling_span_s(limit, path)):
            traces = [line(name, path.time_s, path.quantities[limit.key], BLUE)]
            caption = "The limit never applied."
            figures[figure_key(limit)] = figure(
                title_of(limit), traces, axis(TIME), quantity_axis(limit), caption
            )
            continue
        values = held_values(limit, path)
        traces = [line(name, path.time_s, values, BLUE)]
        if nominal is not None and (planned := nominal[0].get(limit.name)) is not None:
            traces.append(line("nominal", nominal[1].time_s, held_values(planned, nominal[1]), GREY, "dash"))
        if limit.bound is not None:
            ends_s = [time_s for span in limit.spans_s for time_s in (*span, np.nan)][:-1]
            traces.append(line("limit", ends_s, [limit.bound] * len(ends_s), RED, "dash"))
        caption = "" if np.isfinite(values).all() else "Shown where the limit applies."
        figures[figure_key(limit)] = figure(
            title_of(limit), traces, axis(TIME, range=span_s), quantity_axis(limit), caption
        )
    return figures


def limit_rows(limits: Mapping[str, Measurement]) -> list[tuple[str, str, str, str]]:
    """Return each limit's quantity, worst value and bound, and whether it was kept."""
    return [
        (
            extreme_of(limit),
            "never applied" if limit.worst is None else f"{round(limit.worst, 9):z.6g}",
            f"{'at least' if limit.is_floor else 'at most'} {limit.bound:g}",
            "yes" if limit.kept else "NO",
        )
        for limit in limits.values()
        if limit.bound is not None
    ]


def requirement_table(column: str, rows: Iterable[tuple[str, str, str, str]]) -> Table:
    return Table("Against the requirements", ("Quantity", column, "Allowed", "Kept"), list(rows))


def limit_lines(limits: Mapping[str, Measurement]) -> list[tuple[str, str]]:
    """Return a label and a text for each limit, for a terminal."""
    return [
        (
            f"{'least' if limit.is_floor else 'peak'} {limit.label}",
            limit.shown(float(f"{round(limit.worst, 6):z.5g}"))
            + ("" if limit.bound is None else f", limit {limit.bound:g}"),
        )
        for limit in shown_limits(limits)
        if limit.worst is not None and not is_idle(limit)
    ]
