"""The report of a day's launch windows."""

import math
from datetime import datetime

from ascentloop.reports.figure import BLUE, GREEN, ORANGE, RED, Figure, Json, axis, figure, line, tint
from ascentloop.reports.page import Report, Table
from ascentloop.windows.result import Direction, LiftOff, Windows

_COLOURS: dict[Direction, str] = {"north": BLUE, "south": ORANGE}
_BREAK_S = 3600.0
"""Times that are farther apart than this belong to different peaks, and the line between them is broken."""


def windows_report(result: Windows) -> Report:
    count, figures = len(result.windows), {}
    if planned := [each for each in result.lift_offs if each.most_payload_kg is not None]:
        figures["payload"] = _payload("Payload against lift-off time", result, planned, wide=True)
    for direction in _COLOURS:
        if its_own := [each for each in planned if each.direction == direction]:
            figures[direction] = _payload(f"Launching to the {direction}", result, its_own, wide=False)
    return Report(
        title=f"Launch windows of {result.scenario.name} on {result.day}",
        verdict=f"{count or 'No'} window{'s' * (count > 1)}",
        passed=count > 0,
        details=[result.message] if result.message else [],
        figures=figures,
        tables=[windows_table(result)] if count else [],
    )


def windows_table(result: Windows) -> Table:
    header = ("Direction", "Opens", "Best", "Closes", "Minutes", "Most payload (kg)", "Propellant left (kg)")
    rows = [
        (
            window.direction,
            *(f"{instant:%H:%M:%S}" for instant in (window.opens, window.best, window.closes)),
            f"{(window.closes - window.opens).total_seconds() / 60:.1f}",
            f"{window.most_payload_kg:.1f}",
            f"{window.propellant_left_kg:.1f}",
        )
        for window in result.windows
    ]
    return Table(f"Windows on {result.day}, in UTC", header, rows)


def _payload(title: str, result: Windows, shown: list[LiftOff], wide: bool) -> Figure:
    first, last = (f"{result.day} 00:00:00", f"{result.day} 23:59:59") if wide else _span(shown)
    traces = [
        _curve(direction, its_own)
        for direction in _COLOURS
        if (its_own := [each for each in shown if each.direction == direction])
    ]
    name = "95% of the best" if result.scenario.vehicle.payload_kg is None else "the payload"
    traces.append(line(name, [], [result.needed_kg or 0.0] * 2, RED, "dash") | {"x": [first, last]})
    shade = {
        "type": "rect",
        "yref": "paper",
        "y0": 0,
        "y1": 1,
        "fillcolor": tint(GREEN),
        "line": {"width": 0},
    }
    shapes = [shade | {"x0": _clock(window.opens), "x1": _clock(window.closes)} for window in result.windows]
    x = axis("Lift-off (UTC)", type="date", tickformat="%H:%M", hoverformat="%H:%M:%S", range=[first, last])
    caption = (
        "The windows are shaded. Between the peaks the payload is lower still, and is not planned." * wide
    )
    return figure(title, traces, x, axis("Most payload (kg)"), caption, wide, shapes=shapes)


def _curve(direction: Direction, lift_offs: list[LiftOff]) -> Json:
    times: list[datetime] = []
    payloads_kg: list[float] = []
    for each in lift_offs:
        if times and (each.launch_time - times[-1]).total_seconds() > _BREAK_S:
            times.append(each.launch_time)
            payloads_kg.append(math.nan)
        times.append(each.launch_time)
        payloads_kg.append(each.most_payload_kg or 0.0)
    trace = line(f"to the {direction}", [], payloads_kg, _COLOURS[direction], mode="lines+markers")
    return trace | {"x": list(map(_clock, times)), "marker": {"size": 4}}


def _span(lift_offs: list[LiftOff]) -> tuple[str, str]:
    return _clock(lift_offs[0].launch_time), _clock(lift_offs[-1].launch_time)


def _clock(instant: datetime) -> str:
    return instant.replace(tzinfo=None).isoformat(" ")
