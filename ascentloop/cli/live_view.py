"""A live view of a flight on the terminal."""

import math
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
from rich.console import Console
from rich.live import Live
from rich.table import Table
from rich.text import Text

from interfaces.frames import latitude_and_altitude
from interfaces.messages import Report, State
from interfaces.mission import Earth
from interfaces.orbits import orbit_of
from interfaces.wire import Answer, Message, Observation, printable
from simulator.server import Tap


class _LiveView:
    """The newest figures of a flight. Rich draws them from another thread, so the flight never waits."""

    def __init__(self, earth: Earth) -> None:
        self._earth = earth
        self._state: State | None = None
        self._predictions: dict[str, float] = {}
        self._report = Report()
        self._solve_ms: float | None = None

    def watch(self, message: Message, _: bytes) -> None:
        if isinstance(message, Observation):
            self._state = message.state
        elif isinstance(message, Answer) and message.command and (report := message.command.report):
            self._report, self._predictions = report, report.predictions or self._predictions
            self._solve_ms = message.compute_ms if report.solve else self._solve_ms

    def __rich__(self) -> Table:
        table = Table.grid(padding=(0, 2))
        for label, text in self._lines():
            table.add_row(label, Text(printable(text)))
        return table

    def _lines(self) -> Iterator[tuple[str, str]]:
        if (state := self._state) is None:
            yield "on the pad", "waiting for the plan and for guidance"
            return
        orbit = (
            orbit_of(state.position_m, state.velocity_m_s, self._earth) if any(state.velocity_m_s) else None
        )
        yield "time", f"{state.time_s:.1f} s"
        yield "phase", state.phase
        _, altitude_m = latitude_and_altitude(self._earth, np.array(state.position_m))
        yield "altitude", f"{altitude_m / 1e3:.1f} km"
        yield "speed", f"{math.hypot(*state.velocity_m_s):.0f} m/s"
        yield (
            "orbit now",
            _orbit(orbit.perigee_km, orbit.apogee_km, orbit.inclination_deg) if orbit else "none",
        )
        keys = ("orbit.perigee_km", "orbit.apogee_km", "orbit.inclination_deg")
        predicted = [self._predictions[key] for key in keys if key in self._predictions]
        yield "predicted orbit", _orbit(*predicted) if len(predicted) == len(keys) else "none"
        for key, value in self._predictions.items():
            if key.startswith(("max_", "min_")):  # These are the worst values of the path constraints.
                yield "predicted", f"{key} {value:.6g}"
        yield "solve time", "none" if self._solve_ms is None else f"{self._solve_ms:.1f} ms"
        for notice in self._report.notices[:3]:
            yield "notice", notice


def _orbit(perigee_km: float, apogee_km: float, inclination_deg: float) -> str:
    return f"{perigee_km:.1f} x {apogee_km:.1f} km, {inclination_deg:.3f}°"


@contextmanager
def live_view(earth: Earth, console: Console) -> Iterator[Tap]:
    view = _LiveView(earth)
    with Live(view, console=console, transient=True, refresh_per_second=4, redirect_stdout=False):
        yield view.watch
