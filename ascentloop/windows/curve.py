"""The most payload against the lift-off time, traced by continuation from the best times.

Most of a day is far out of reach, and a planner takes seconds to be sure of that. So the curve is followed
outward from each peak, each plan starting from its neighbour's, only until it is well below what is needed.
"""

import math
from collections.abc import Callable
from itertools import pairwise

import numpy as np

from ascentloop.windows.day import LAST_SECOND, LaunchDay
from guidance.plan import Plan
from guidance.planner import plan_ascent, plan_nearby
from interfaces.limits import PathLimit

WINDOW_SHARE = 0.95
"""With no payload given, a window offers this share of the day's best payload."""

_SHOWN_SHARE = 0.9
"""Each peak is traced down to this share of its own height at least, so that the plot shows its shape."""
_SHORTEST_STEP_S, _FIRST_STEP_S, _LONGEST_STEP_S = 15, 120, 3600
"""The curve ends where even the shortest step finds no plan."""
_STEPS_DOWN = 5
"""A step aims to lose this fraction of the way down from the peak."""
_PEAK_STEPS, _EDGE_STEPS = 2, 10


class Curve:
    def __init__(self, day: LaunchDay, limits: tuple[PathLimit, ...], on_plan: Callable[[], object]) -> None:
        self._day, self._limits, self._on_plan = day, limits, on_plan
        self.plans: dict[int, Plan] = {}
        """The converged plans, by the second of lift-off. A payload may be negative."""
        self.failures: dict[int, Plan | None] = {}
        """The seconds at which the curve ends, each with its failed plan if the whole planner was asked."""
        self._spans: list[tuple[int, int]] = []

    @property
    def needed_kg(self) -> float:
        given_kg = self._day.scenario.vehicle.payload_kg
        best_kg = max([0.0, *(plan.payload_kg for plan in self.plans.values())])
        return WINDOW_SHARE * best_kg if given_kg is None else given_kg

    def payload_kg(self, second: int) -> float:
        return self.plans[second].payload_kg if second in self.plans else -math.inf

    def seconds(self) -> list[int]:
        return sorted(self.plans.keys() | self.failures.keys())

    def trace(self, free: Plan) -> None:
        """Trace the day, given the plan with a free node."""
        best, mirror = self._day.best_seconds(free)
        self._trace_peak(best, free)
        if not any(self._is_traced(mirror + turns * self._day.period_s) for turns in (-1, 0, 1)):
            self._trace_peak(mirror, None)
        # The plane comes round in a little less than a day, so a peak may show at both of its ends.
        period_s, traced = round(self._day.period_s), dict(self.plans)
        overlap_s = max(LAST_SECOND - period_s, 0)
        early = [second for second in traced if second <= overlap_s]
        late = [second for second in traced if second >= LAST_SECOND - overlap_s]
        for seconds, shift_s in ((early, period_s), (late, -period_s)):
            if seconds:
                second = max(seconds, key=self.payload_kg)
                self._trace_peak(min(max(second + shift_s, 0), LAST_SECOND), traced[second])
        for _ in range(_PEAK_STEPS):
            self._sharpen_peaks()
        for pair in pairwise(self.seconds()):
            low, high = sorted(pair, key=self.payload_kg)
            if self.payload_kg(low) < self.needed_kg <= self.payload_kg(high):
                self._find_edge(high, low)

    def _is_traced(self, second: float) -> bool:
        return any(first <= second <= last for first, last in self._spans)

    def _trace_peak(self, second: int, start: Plan | None) -> None:
        if self._is_traced(second):
            return
        if start is None or not self._continue(second, start):
            plan = plan_ascent(self._day.for_most_payload(second), limits=self._limits)
            self._on_plan()
            if not plan.converged:
                self.failures[second] = plan
                return
            self.failures.pop(second, None)
            self.plans[second] = plan
        self._spans.append((self._descend(second, -1), self._descend(second, 1)))

    def _descend(self, second: int, sense: int) -> int:
        """Step earlier or later until the payload is low and falling. Return the last second reached."""
        peak_kg, step_s = self.payload_kg(second), float(_FIRST_STEP_S)
        while not self._is_traced(second) and second != (LAST_SECOND if sense > 0 else 0):
            ahead = min(max(second + sense * math.ceil(step_s), 0), LAST_SECOND)
            if not self._continue(ahead, self.plans[second]):
                if abs(ahead - second) <= _SHORTEST_STEP_S:
                    self.failures[ahead] = None
                    break
                step_s = abs(ahead - second) / 3
                continue
            loss_kg = self.payload_kg(second) - self.payload_kg(ahead)
            second, peak_kg = ahead, max(peak_kg, self.payload_kg(ahead))
            low_kg = min(self.needed_kg, _SHOWN_SHARE * peak_kg)
            if loss_kg > 0 and self.payload_kg(second) < low_kg:
                break
            growth = (peak_kg - low_kg) / _STEPS_DOWN / (abs(loss_kg) + 1e-9)
            step_s = min(max(step_s * min(max(growth, 0.5), 2.0), _SHORTEST_STEP_S), _LONGEST_STEP_S)
        return second

    def _sharpen_peaks(self) -> None:
        """Plan at the vertex of the parabola through each peak and its neighbours."""
        seconds = self.seconds()
        for early, middle, late in zip(seconds, seconds[1:], seconds[2:], strict=False):
            before_kg, top_kg, after_kg = payloads_kg = [self.payload_kg(it) for it in (early, middle, late)]
            if -math.inf < before_kg < top_kg > after_kg > -math.inf:
                bend, slope, _ = np.polyfit([early - middle, 0, late - middle], payloads_kg, 2)
                if (vertex := middle - round(slope / bend / 2)) not in self.plans:
                    self._continue(vertex, self.plans[middle])

    def _find_edge(self, inside: int, outside: int) -> None:
        """Close in on the last second that offers the payload, by the Illinois method."""
        if outside not in self.plans:
            return
        spare_kg, short_kg = (
            self.payload_kg(inside) - self.needed_kg,
            self.needed_kg - self.payload_kg(outside),
        )
        was_inside = None
        for _ in range(_EDGE_STEPS):
            if (gap_s := abs(outside - inside)) <= 1:
                return
            step_s = min(max(round(gap_s * spare_kg / (spare_kg + short_kg)), 1), gap_s - 1)
            second = inside + (step_s if outside > inside else -step_s)
            if not self._continue(second, self.plans[inside]):
                return
            if is_inside := (excess_kg := self.payload_kg(second) - self.needed_kg) >= 0:
                inside, spare_kg, short_kg = second, excess_kg, short_kg / (2 if was_inside else 1)
            else:
                outside, short_kg, spare_kg = second, -excess_kg, spare_kg / (2 if was_inside is False else 1)
            was_inside = is_inside

    def _continue(self, second: int, start: Plan) -> bool:
        """Plan from a neighbour, and return whether that converged. The step may only be too long."""
        if (plan := plan_nearby(self._day.for_most_payload(second), start, self._limits)) is not None:
            self.plans[second] = plan
            self.failures.pop(second, None)
        self._on_plan()
        return plan is not None
