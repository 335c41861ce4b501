"""What ends each phase in flight. The simulator's sequencer obeys this, and guidance predicts with it."""

from dataclasses import dataclass
from enum import StrEnum

from interfaces.mission import FAIRING, Mission

BURN_TIME_SLACK_S = 1e-3
"""Fixed durations that come this near a stage's burn time use it up."""


class Ending(StrEnum):
    TIMER = "timer"  # after duration_s
    FAIRING = "fairing"  # after duration_s, or later on command
    COMMAND = "command"  # at the commanded instant: a cut-off, an ignition or a change of steering
    BURN_OUT = "burn-out"  # when the last stage in `runs_out` is empty


@dataclass(frozen=True)
class PhaseEnd:
    """What ends a phase. Whatever its ending, a burn is also over once all of its stages are empty.

    A stage that is cut off prolongs the phase by its tail-off, unless another burns on into the next phase.
    """

    ending: Ending
    runs_out: tuple[str, ...] = ()


def burn_phases(mission: Mission, stage: str) -> list[int]:
    return [index for index, phase in enumerate(mission.phases) if stage in phase.burn]


def burn_before(mission: Mission, index: int) -> int:
    """Return the last burn up to the phase at this index. The first phase is always one."""
    return max((each for each in range(index + 1) if mission.phases[each].burn), default=0)


def closing_burns(mission: Mission) -> dict[int, int]:
    """Return the last burn before each target, with that target's phase, and any aimed disposal."""
    disposal = aimed_disposal(mission)
    judged = sorted({*mission.targets(), *([] if disposal is None else [disposal])}, reverse=True)
    return {burn_before(mission, index): index for index in judged}


def aimed_disposal(mission: Mission) -> int | None:
    """Return the burn after the payload's release that must bring a body down in a given place, if any."""
    aimed, splashdown = set(mission.drop_zones), mission.splashdown
    if splashdown is not None and (splashdown.latitude_deg, splashdown.longitude_deg) != (None, None):
        aimed.add(splashdown.stage)
    burns = (
        burn_before(mission, index) for index, phase in enumerate(mission.phases) if aimed & {*phase.drop}
    )
    return next((burn for burn in burns if burn > mission.payload_phase), None)


def last_stages(mission: Mission) -> tuple[str, ...]:
    """Return the stages that hold the propellant left.

    They are those that can cut off, in the last burn that has any before the payload's release.
    """
    for phase in reversed(mission.phases[: mission.payload_phase + 1]):
        if names := tuple(name for name in phase.burn if mission.stages[name].can_cut_off):
            return names
    return ()


def last_reserve_kg(mission: Mission) -> float:
    """Return how much of the propellant left is a reserve."""
    return sum(mission.stages[name].count * mission.stages[name].reserve_kg for name in last_stages(mission))


def throttle_range(mission: Mission, index: int, stage: str) -> tuple[float, float]:
    """Return the lowest and highest level of a stage in the phase at this index."""
    fixed = mission.phases[index].throttle.get(stage)
    return (mission.stages[stage].min_throttle, 1.0) if fixed is None else (fixed, fixed)


def fixed_burn_s(mission: Mission, stage: str) -> tuple[float, float]:
    """Return the least and the most of a stage's `burn_time_s` that its phases of fixed duration use up."""
    least_s = most_s = 0.0
    for index in burn_phases(mission, stage):
        if (duration_s := mission.phases[index].duration_s) is not None:
            least, most = throttle_range(mission, index, stage)
            least_s, most_s = least_s + least * duration_s, most_s + most * duration_s
    return least_s, most_s


def phase_ends(mission: Mission) -> tuple[PhaseEnd, ...]:
    closing = closing_burns(mission)

    def runs_out(name: str, index: int) -> bool:
        stage, phases = mission.stages[name], burn_phases(mission, name)
        if index != phases[-1]:
            return False
        if not stage.can_cut_off:
            return True
        least_s, _ = fixed_burn_s(mission, name)
        return index not in closing and least_s >= stage.burn_time_s - BURN_TIME_SLACK_S

    ends = []
    for index, phase in enumerate(mission.phases):
        if spent := tuple(name for name in phase.burn if runs_out(name, index)):
            ends.append(PhaseEnd(Ending.BURN_OUT, spent))
        elif phase.duration_s is None or index in closing:
            ends.append(PhaseEnd(Ending.COMMAND))
        else:
            ends.append(PhaseEnd(Ending.FAIRING if FAIRING in phase.drop else Ending.TIMER))
    return tuple(ends)


def first_exposed_phase(mission: Mission) -> int:
    """Return the index of the first phase without the fairing, or the phase count if it is never dropped."""
    drops = [index for index, phase in enumerate(mission.phases) if FAIRING in phase.drop]
    return drops[0] + 1 if drops else len(mission.phases)
