"""A mission's simpler neighbours, each of which lacks one of its difficulties.

A neighbour's plan is a start from which continuation can reach the mission. If that fails too, the difficulty
that the neighbour lacks is what stands in the way.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

from guidance.dynamics.autopilot import turn_rate_rad_s
from guidance.plan import Plan
from guidance.planner.solver import dives
from interfaces.constraints import PathConstraint, label_of
from interfaces.frames import wrap_degrees
from interfaces.mission import Mission, Target
from interfaces.orbits import elements_of, end_rows, errors_of, reached_elements, target_orbit, tolerances

RATE_OF_TURN = "the autopilot's rate of turn"
_SLIGHT_EXCESS = 0.01
"""A limit that is passed by a smaller share of its bound is merely active."""


class Task(NamedTuple):
    """A mission with its path constraints, the user's included."""

    mission: Mission
    constraints: Sequence[PathConstraint]


class Way(NamedTuple):
    """A place on the way from a neighbour to the mission."""

    start: Plan
    """The neighbour's plan."""
    share: float
    """How much of the difficulty is back, from 0 to 1."""

    def between(self, reached: float, wanted: float) -> float:
        return reached + self.share * (wanted - reached)

    def between_deg(self, reached_deg: float | None, wanted_deg: float) -> float:
        """Interpolate an angle the short way round."""
        return wanted_deg + (1 - self.share) * float(wrap_degrees((reached_deg or 0.0) - wanted_deg))


@dataclass(frozen=True)
class Difficulty:
    name: str
    eased: Callable[[Task, Way | None], Task]
    """Return the task with part of the difficulty or, if there is no way, with none of it."""
    advice: Callable[[Mission, Plan], str] = lambda mission, neighbour: ""
    """Return a sentence on what the neighbour's plan suggests changing, or nothing."""
    is_gradual: bool = True
    """Whether part of it can be brought back. If not, it comes back whole at the end of the way."""


class Neighbour(NamedTuple):
    removed: list[Difficulty]
    plan: Plan
    """The plan with the largest payload."""


def eased(task: Task, removed: Sequence[Difficulty], way: Way | None = None) -> Task:
    """Return the neighbour that lacks some difficulties, or the task at a place on the way back from it."""
    for difficulty in removed:
        task = difficulty.eased(task, way)
    return task


def difficulties(constraints: Sequence[PathConstraint], failed: Plan) -> list[Difficulty]:
    """Return all that makes a mission harder than reaching its orbit's size, shape and inclination.

    The likeliest to be in the way come first: the limits that a failed plan passes, the worst first. A plan
    that dives passes limits for no fault of theirs.
    """

    def excess(limit: PathConstraint) -> float:
        found = failed.limits.get(limit.name)
        if found is None or found.worst is None or limit.bound is None or dives(failed):
            return -math.inf
        return limit.sign * (found.worst - limit.bound) / (abs(limit.bound) or 1.0)

    limits = [each for each in constraints if each.bound is not None and not each.held_by_steering]
    limits.sort(key=excess, reverse=True)
    passed = sum(excess(limit) > _SLIGHT_EXCESS for limit in limits)
    named = [
        Difficulty(f"the {label_of(each.name)} limit", partial(_ease_limit, each.name)) for each in limits
    ]
    return [*named[:passed], *_other_difficulties(failed.mission), *named[passed:]]


def _other_difficulties(mission: Mission) -> Iterator[Difficulty]:
    target = target_orbit(mission)
    if mission.site.azimuth_deg is not None:
        yield Difficulty("the azimuth corridor", _ease_azimuth, is_gradual=False)
    if mission.overflight is not None:
        yield Difficulty("the overflight limit", _ease_overflight, is_gradual=False)
    if mission.earth.wind_m_s is not None:
        yield Difficulty("the forecast wind", _ease_wind)
    if math.isfinite(turn_rate_rad_s(mission)):
        yield Difficulty(RATE_OF_TURN, _ease_autopilot)
    if target.raan_deg is not None:
        timed = " at this launch time" * (mission.target.raan_from_equinox_deg is not None)
        yield Difficulty(f"the target's node{timed}", _ease_node, _node_advice)
    if target.argument_of_perigee_deg is not None:
        yield Difficulty("the target's argument of perigee", _ease_perigee)
    for index, phase in enumerate(mission.phases):
        if phase.target is not None:
            yield Difficulty(f"the target of {phase.name}", partial(_ease_phase_target, index))
    if mission.splashdown is not None:
        yield Difficulty(f"the splash-down of {mission.splashdown.stage}", _ease_splashdown)
    for body in mission.drop_zones:
        yield Difficulty(f"the drop zone of {body}", partial(_ease_zone, body), is_gradual=False)


def _with(task: Task, table: str, **values: object) -> Task:
    changed = getattr(task.mission, table).model_copy(update=values)
    return task._replace(mission=task.mission.model_copy(update={table: changed}))


def _ease_wind(task: Task, way: Way | None) -> Task:
    if way is None or (wind := task.mission.earth.wind_m_s) is None:
        return _with(task, "earth", wind_m_s=None)
    east, north = (tuple(way.share * speed for speed in speeds) for speeds in (wind.east, wind.north))
    return _with(task, "earth", wind_m_s=wind.model_copy(update={"east": east, "north": north}))


def _ease_autopilot(task: Task, way: Way | None) -> Task:
    """Scale the time that the autopilot takes over any turn."""
    autopilot, share = task.mission.autopilot, way.share if way else 0.0
    slew_deg_s = autopilot.slew_rate_deg_s / share if autopilot.slew_rate_deg_s and share else None
    return _with(task, "autopilot", slew_rate_deg_s=slew_deg_s, lag_s=share * autopilot.lag_s)


def _ease_node(task: Task, way: Way | None) -> Task:
    node_deg = way and way.between_deg(way.start.orbit.raan_deg, target_orbit(task.mission).raan_deg or 0.0)
    return _with(task, "target", raan_deg=node_deg, raan_from_equinox_deg=None)


def _node_advice(mission: Mission, neighbour: Plan) -> str:
    free_deg, rate_rad_s = neighbour.orbit.raan_deg or 0.0, mission.earth.rotation_rad_s
    if mission.target.raan_from_equinox_deg is None or rate_rad_s == 0:
        return f"The node is then {free_deg:.1f}°."
    wait_s = math.radians(((target_orbit(mission).raan_deg or 0.0) - free_deg) % 360) / rate_rad_s
    return f"A launch {wait_s / 3600:.1f} hours later has that plane."


def _ease_perigee(task: Task, way: Way | None) -> Task:
    wanted_deg = task.mission.target.argument_of_perigee_deg or 0.0
    angle_deg = way and way.between_deg(way.start.orbit.argument_of_perigee_deg, wanted_deg)
    return _with(task, "target", argument_of_perigee_deg=angle_deg)


def _ease_phase_target(index: int, task: Task, way: Way | None) -> Task:
    mission, target = task.mission, None
    phases = list(mission.phases)
    if way is not None and (given := phases[index].target) is not None:
        path, wanted = way.start.trajectory, elements_of(mission, given)
        row = end_rows(path)[phases[index].name]
        errors = errors_of(
            reached_elements(path.position_m[row], path.velocity_m_s[row], mission.earth), wanted
        )
        keys = (key for key in tolerances(mission, wanted) if math.isfinite(getattr(errors, key)))
        values = {key: getattr(wanted, key) + (1 - way.share) * getattr(errors, key) for key in keys}
        target = Target().model_copy(update=values)
    phases[index] = phases[index].model_copy(update={"target": target})
    return task._replace(mission=mission.model_copy(update={"phases": tuple(phases)}))


def _ease_splashdown(task: Task, way: Way | None) -> Task:
    if way is None or (splashdown := task.mission.splashdown) is None:
        return _with(task, "splashdown", latitude_deg=None, longitude_deg=None)
    impact = way.start.falls[splashdown.stage].impact
    angles_deg = {
        key: way.between_deg(getattr(impact, key), wanted_deg)
        for key in ("latitude_deg", "longitude_deg")
        if impact is not None and (wanted_deg := getattr(splashdown, key)) is not None
    }
    return _with(task, "splashdown", **angles_deg)


def _ease_zone(body: str, task: Task, way: Way | None) -> Task:
    zones = {name: zone for name, zone in task.mission.drop_zones.items() if name != body}
    return task._replace(mission=task.mission.model_copy(update={"drop_zones": zones}))


def _ease_azimuth(task: Task, way: Way | None) -> Task:
    return _with(task, "site", azimuth_deg=None)


def _ease_overflight(task: Task, way: Way | None) -> Task:
    return task._replace(mission=task.mission.model_copy(update={"overflight": None}))


def _ease_limit(name: str, task: Task, way: Way | None) -> Task:
    def loosened(limit: PathConstraint) -> PathConstraint:
        if way is None or limit.bound is None or (worst := way.start.limits[name].worst) is None:
            return replace(limit, bound=None)
        if limit.sign * (worst - limit.bound) <= 0:
            return limit
        if limit.logarithmic:
            return replace(limit, bound=math.exp(way.between(math.log(worst), math.log(limit.bound))))
        return replace(limit, bound=way.between(worst, limit.bound))

    return task._replace(
        constraints=[loosened(each) if each.name == name else each for each in task.constraints]
    )
