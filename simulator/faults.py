"""The scripted faults, placed on the flight's clock as the phases they count from begin."""

from collections.abc import Sequence
from typing import NamedTuple

from simulator.clock import NEVER, ticks
from simulator.conditions import Fault, FaultKind


class _Window(NamedTuple):
    fault: Fault
    start: int
    end: int


class Schedule:
    """The ticks between which each fault is active."""

    def __init__(self, faults: Sequence[Fault]) -> None:
        self._faults = faults
        self._windows: list[_Window] = []
        self._not_begun: list[_Window] = []
        self.place(None, 0)

    def place(self, phase: str | None, tick: int) -> None:
        """Place the faults that count from this phase, which starts now."""
        for fault in self._faults:
            if fault.phase == phase:
                start = tick + ticks(fault.start_s)
                if fault.duration_s is not None:
                    end = start + ticks(fault.duration_s)
                else:
                    end = start if fault.kind in ("sensor-spike", "guidance-restart") else NEVER
                window = _Window(fault, start, end)
                self._windows.append(window)
                self._not_begun.append(window)

    def begin(self, tick: int) -> list[Fault]:
        """Return the faults that have started since the last call."""
        begun = [window.fault for window in self._not_begun if window.start <= tick]
        self._not_begun = [window for window in self._not_begun if window.start > tick]
        return begun

    def active(self, kind: FaultKind, tick: int) -> list[Fault]:
        return [fault for fault, start, end in self._windows if fault.kind == kind and start <= tick < end]

    def next_change(self, tick: int) -> int:
        edges = (edge for _, start, end in self._windows for edge in (start, end) if edge > tick)
        return min(edges, default=NEVER)
