"""Rules on the phase list: what burns, for how long, and what is dropped."""

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

from interfaces.checks.launcher import motor_problems
from interfaces.checks.problem import MAX_DURATION_S, Problem, Problems, unknown
from interfaces.mission import PAYLOAD, Mission, Stage
from interfaces.motors import usable_burn_s
from interfaces.sequence import BURN_TIME_SLACK_S, burn_phases, fixed_burn_s, throttle_range


def phase_rules(mission: Mission) -> Iterator[Problems]:
    yield from (_phase_names(mission), _first_phase(mission), _something_left(mission))
    for index in range(len(mission.phases)):
        yield from (_steering(mission, index), _bodies(mission, index), _throttle(mission, index))
    yield from (_burn(mission, name) for name in mission.stages)


def _phase_names(mission: Mission) -> Problems:
    names = [phase.name for phase in mission.phases]
    for index, name in enumerate(names):
        if name in names[:index]:
            yield Problem(
                f"phases[{index}].name", f"an earlier phase is named {name!r} too. Names must differ."
            )
        elif not name.isprintable():
            yield Problem(f"phases[{index}].name", f"{name!r} holds a control character")


def _first_phase(mission: Mission) -> Problems:
    if not mission.phases:
        yield Problem("phases", "is empty. A launch needs at least one [[phases]] with a burn.")
    elif not (first := mission.phases[0]).burn:
        yield Problem(
            f"phases.{first.name}.burn", "the first phase starts on the pad, so it must burn a stage"
        )
    elif first.steering == "gravity-turn":
        cause = 'there is no airflow to follow on the pad. Start with "vertical" or "optimal".'
        yield Problem(f"phases.{first.name}.steering", cause)


def _something_left(mission: Mission) -> Problems:
    aboard = {*mission.stages, PAYLOAD, *(name for name, kg in mission.inert_masses_kg().items() if kg)}
    for phase, after in pairwise(mission.phases):
        if not (aboard := aboard - {*phase.drop}):
            cause = f"nothing is left to fly, since {phase.name} drops the last of the vehicle. End there."
            yield Problem(f"phases.{after.name}", cause)
            return


def _steering(mission: Mission, index: int) -> Problems:
    phase = mission.phases[index]
    key = f"phases.{phase.name}"
    if phase.burn and phase.steering is None:
        yield Problem(f"{key}.steering", 'a burn needs one: "vertical", "gravity-turn" or "optimal"')
    if not phase.burn and phase.steering is not None:
        yield Problem(f"{key}.steering", "a phase with no `burn` is a coast, and has no thrust to steer")
    if phase.duration_s is not None and phase.duration_s > MAX_DURATION_S:
        yield Problem(f"{key}.duration_s", f"is longer than the limit of {MAX_DURATION_S:g} s")


def _bodies(mission: Mission, index: int) -> Problems:
    phase = mission.phases[index]
    dropped_in = {body: earlier.name for earlier in mission.phases[:index] for body in earlier.drop}
    inert = (*mission.inert_masses_kg(), PAYLOAD)
    for verb, names, others in (("burn", phase.burn, ()), ("drop", phase.drop, inert)):
        key = f"phases.{phase.name}.{verb}"
        if len(set(names)) < len(names):
            yield Problem(key, "names a stage twice. For several motors, give the stage a `count`.")
        for name in dict.fromkeys(names):
            yield from unknown(key, name, [*mission.stages, *others], "stage")
            if name in dropped_in:
                yield Problem(key, f"{name} was already dropped at the end of {dropped_in[name]}")


def _throttle(mission: Mission, index: int) -> Problems:
    phase = mission.phases[index]
    for name, level in phase.throttle.items():
        key = f"phases.{phase.name}.throttle.{name}"
        if name not in mission.stages:
            yield from unknown(key, name, mission.stages, "stage")
        elif name not in phase.burn:
            yield Problem(key, f"{name} does not burn in this phase")
        elif level > 1:
            yield Problem(key, f"{level:g} is above full throttle, which is 1. Write 70% as 0.7.")
        elif level < (least := mission.stages[name].min_throttle):
            yield Problem(key, f"{level:g} is below stages.{name}.min_throttle, which is {least:g}")


class _TimeLeft(NamedTuple):
    """How long a stage can burn in its phases of free duration, once the fixed ones have had their share."""

    phases: set[int]
    shortest_s: float
    longest_s: float


def _time_left(mission: Mission, name: str) -> _TimeLeft:
    free = {index for index in burn_phases(mission, name) if mission.phases[index].duration_s is None}
    levels = [level for index in free for level in throttle_range(mission, index, name)] or [1.0]
    burn_time_s, (least_s, most_s) = mission.stages[name].burn_time_s, fixed_burn_s(mission, name)
    return _TimeLeft(free, (burn_time_s - most_s) / max(levels), (burn_time_s - least_s) / min(levels))


def _burn(mission: Mission, name: str) -> Problems:
    stage, indices, key = mission.stages[name], burn_phases(mission, name), f"stages.{name}"
    if not indices:
        yield Problem(key, "no phase burns this stage. Name it in a phase's `burn`, or take the stage out.")
        return
    if not stage.can_cut_off and (gap := next((i + 1 for i, j in pairwise(indices) if j > i + 1), None)):
        cause = f"{name} pauses here and burns again later, which needs can_cut_off = true in [{key}]"
        yield Problem(f"phases.{mission.phases[gap].name}.burn", cause)
    if not any(problem for index in indices for problem in _throttle(mission, index)):
        yield from _burn_time(mission, name)


def _burns_reserve(stage: Stage, burn_s: float) -> bool:
    has_sound_reserve = stage.reserve_kg > 0 and not any(motor_problems("stage", stage))
    return has_sound_reserve and burn_s > usable_burn_s(stage) + BURN_TIME_SLACK_S


def _burn_time(mission: Mission, name: str) -> Problems:
    stage, key = mission.stages[name], f"stages.{name}.burn_time_s"
    (least_s, most_s), left = fixed_burn_s(mission, name), _time_left(mission, name)
    fixed = [mission.phases[index].name for index in burn_phases(mission, name) if index not in left.phases]

    def total(used_s: float, at_level: str) -> str:
        words = f"is {stage.burn_time_s:g} s, but duration_s in its phases ({', '.join(fixed)}) adds up to "
        throttled = f" of full throttle, at the {at_level} levels allowed" if stage.can_throttle else ""
        return f"{words}{used_s:g} s{throttled}"

    if least_s > stage.burn_time_s + BURN_TIME_SLACK_S:
        yield Problem(key, f"{total(least_s, 'lowest')}. Shorten them, or end a phase at the burn-out.")
    elif left.phases and least_s >= stage.burn_time_s - BURN_TIME_SLACK_S:
        starved = mission.phases[min(left.phases)].name
        yield Problem(key, f"{total(least_s, 'lowest')}, leaving none for {starved}")
    elif _burns_reserve(stage, least_s + 2 * BURN_TIME_SLACK_S * bool(left.phases)):
        cause = f"is reached after {usable_burn_s(stage):.5g} s, but the fixed phases burn {least_s:g} s"
        yield Problem(f"stages.{name}.reserve_kg", f"{cause}. Leave a duration_s out, or shorten it.")
    elif not stage.can_cut_off and not left.phases and most_s < stage.burn_time_s - BURN_TIME_SLACK_S:
        cause = f"{total(most_s, 'highest')}. Only a stage with can_cut_off stops before it is empty."
        yield Problem(key, cause)
    elif not stage.can_cut_off and left.phases:
        for other in mission.stages:
            phases, _, longest_s = _time_left(mission, other)
            if left.phases <= phases and 0 < longest_s < left.shortest_s - BURN_TIME_SLACK_S:
                cause = (
                    f"needs {left.shortest_s:g} s of phases in which {other} can burn only {longest_s:g} s"
                )
                yield Problem(key, f"{cause}. End a phase at the burn-out of {other}.")
