"""Rules on the phase list: what burns, for how long, and what is dropped."""

from collections.abc import Iterator
from itertools import pairwise

from interfaces.checks.problem import MAX_DURATION_S, Problem, Problems, unknown
from interfaces.mission import FAIRING, Mission
from interfaces.sequence import BURN_TIME_SLACK_S, burn_phases


def phase_rules(mission: Mission) -> Iterator[Problems]:
    yield from (_phase_names(mission), _first_phase(mission))
    for index in range(len(mission.phases)):
        yield from (_steering(mission, index), _bodies(mission, index))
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
    for verb, names, others in (("burn", phase.burn, ()), ("drop", phase.drop, (FAIRING,))):
        key = f"phases.{phase.name}.{verb}"
        if len(set(names)) < len(names):
            yield Problem(key, "names a stage twice. For several motors, give the stage a `count`.")
        for name in dict.fromkeys(names):
            yield from unknown(key, name, [*mission.stages, *others], "stage")
            if name in dropped_in:
                yield Problem(key, f"{name} was already dropped at the end of {dropped_in[name]}")


def _time_left(mission: Mission, name: str) -> tuple[float, set[int]]:
    """The burn time that fixed phases leave to the stage, and the free phases that share it."""
    durations = {index: mission.phases[index].duration_s for index in burn_phases(mission, name)}
    fixed_s = sum(duration for duration in durations.values() if duration is not None)
    return mission.stages[name].burn_time_s - fixed_s, {i for i in durations if durations[i] is None}


def _burn(mission: Mission, name: str) -> Problems:
    stage, indices, key = mission.stages[name], burn_phases(mission, name), f"stages.{name}"
    if not indices:
        yield Problem(key, "no phase burns this stage. Name it in a phase's `burn`, or take the stage out.")
        return
    if not stage.can_cut_off and (gap := next((i + 1 for i, j in pairwise(indices) if j > i + 1), None)):
        cause = f"{name} pauses here and burns again later, which needs can_cut_off = true in [{key}]"
        yield Problem(f"phases.{mission.phases[gap].name}.burn", cause)
    left_s, free = _time_left(mission, name)
    phases = ", ".join(mission.phases[index].name for index in indices if index not in free)
    total = f"is {stage.burn_time_s:g} s, but duration_s in its phases ({phases}) adds up to "
    total += f"{stage.burn_time_s - left_s:g} s"
    if left_s < -BURN_TIME_SLACK_S:
        yield Problem(f"{key}.burn_time_s", f"{total}. Shorten them, or end a phase at the burn-out.")
    elif free and left_s <= BURN_TIME_SLACK_S:
        yield Problem(f"{key}.burn_time_s", f"{total}, leaving none for {mission.phases[min(free)].name}")
    elif not stage.can_cut_off and not free and left_s > BURN_TIME_SLACK_S:
        yield Problem(
            f"{key}.burn_time_s", f"{total}. Only a stage with can_cut_off stops before it is empty."
        )
    elif not stage.can_cut_off and free:
        for other in mission.stages:
            other_left_s, other_free = _time_left(mission, other)
            if free <= other_free and 0 < other_left_s < left_s - BURN_TIME_SLACK_S:
                cause = f"needs {left_s:g} s of phases in which {other} can burn only {other_left_s:g} s"
                yield Problem(f"{key}.burn_time_s", f"{cause}. End a phase at the burn-out of {other}.")
