"""A scenario through one UTC day, as the turning ground carries its pad under the target's plane."""

import math
from dataclasses import dataclass
from datetime import UTC, date, datetime, time, timedelta
from functools import cached_property

from ascentloop.errors import InputError
from ascentloop.scenario import Scenario
from ascentloop.windows.result import Direction
from guidance.plan import Plan
from interfaces.frames import wrap_degrees
from interfaces.mission import Mission, Target
from interfaces.orbits import target_orbits

LAST_SECOND = 86_399
_HOUR_S = 3600


def day_of(day: date | str) -> date:
    """Return the UTC day that is given as a date, as text, or as an instant."""
    try:
        found = datetime.fromisoformat(day.strip()) if isinstance(day, str) else day
        if isinstance(found, datetime):
            return (found.astimezone(UTC) if found.tzinfo else found).date()
        if isinstance(found, date):
            return found
    except (ValueError, OverflowError):
        pass
    raise InputError(f"--day {str(day)[:60]}: must be a date in UTC, as in 2030-03-20")


def noon(day: date) -> datetime:
    return datetime.combine(day, time(12), UTC)


@dataclass(frozen=True, eq=False)
class LaunchDay:
    """Lift-off times are whole seconds from the day's start."""

    scenario: Scenario
    day: date

    @cached_property
    def phase(self) -> int:
        """The first phase whose target has a node among the stars. Raise `InputError` if there is none."""
        for index, target in self.scenario.mission.targets().items():
            if target.raan_from_equinox_deg is not None:
                return index
        raise InputError(
            f"{self.scenario.name}: no target's plane is fixed among the stars, so every lift-off time is as "
            "good as another. Give target.ltan, target.plane_of or target.raan_from_equinox_deg."
        )

    def instant(self, second: int) -> datetime:
        return datetime.combine(self.day, time(), UTC) + timedelta(seconds=second)

    def mission(self, second: int) -> Mission:
        site = self.scenario.site.model_copy(update={"launch_time": self.instant(second)})
        return self.scenario.model_copy(update={"site": site}).mission

    def for_most_payload(self, second: int) -> Mission:
        mission = self.mission(second)
        return mission.model_copy(update={"vehicle": mission.vehicle.model_copy(update={"payload_kg": None})})

    def for_any_time(self) -> Mission:
        """Return the mission with its payload free, and with no node that depends on the time."""

        def freed(target: Target | None) -> Target | None:
            return target and target.model_copy(update={"raan_from_equinox_deg": None})

        mission = self.for_most_payload(LAST_SECOND // 2)
        phases = tuple(phase.model_copy(update={"target": freed(phase.target)}) for phase in mission.phases)
        return mission.model_copy(update={"target": freed(mission.target), "phases": phases})

    def direction(self, second: int) -> Direction:
        return "north" if abs(wrap_degrees(self._node_deg(second))) < 90 else "south"

    @cached_property
    def period_s(self) -> float:
        """The time in which the pad comes round to the same place under the plane."""
        return 360 * _HOUR_S / wrap_degrees(self._node_deg(0) - self._node_deg(_HOUR_S))

    def best_seconds(self, free: Plan) -> tuple[int, int]:
        """Return when the plane is that of a plan with a free node, and when it is its mirror image's."""
        orbit = free.targets[self.scenario.phases[self.phase].name].orbit
        node_deg, tilt = orbit.raan_deg or 0.0, math.radians(orbit.inclination_deg or 0.0)
        sine = math.tan(math.radians(self.scenario.site.latitude_deg)) / (math.tan(tilt) or 1e-9)
        # The pad is in the plane at two nodes, which lie this far to either side of -90°.
        apart_deg = math.degrees(math.acos(min(max(sine, -1.0), 1.0)))
        mirror_deg = node_deg - 2 * math.copysign(apart_deg, wrap_degrees(node_deg + 90))
        return self._second_of(node_deg), self._second_of(mirror_deg)

    def _second_of(self, node_deg: float) -> int:
        return min(round((self._node_deg(0) - node_deg) % 360 / 360 * self.period_s), LAST_SECOND)

    def _node_deg(self, second: int) -> float:
        return target_orbits(self.mission(second))[self.phase].raan_deg or 0.0
