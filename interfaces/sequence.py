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
    """Whatever its ending, a burn is also over once all of its stages are empty."""

    ending: Ending
    runs_out: tuple[str, ...] = ()


def burn_phases(mission: Mission, stage: str) -> list[int]:
    return [index for index, phase in enumerate(mission.phases) if stage in phase.burn]


def last_stages(mission: Mission) -> tuple[str, ...]:
    """The stages of the last burn that can cut off: their propellant is the propellant left."""
    last_burn = next(phase for phase in reversed(mission.phases) if phase.burn)
    return tuple(name for name in last_burn.burn if mission.stages[name].can_cut_off)


def phase_ends(mission: Mission) -> tuple[PhaseEnd, ...]:
    last_burn = max(index for index, phase in enumerate(mission.phases) if phase.burn)

    def runs_out(name: str, index: int) -> bool:
        stage, phases = mission.stages[name], burn_phases(mission, name)
        if index != phases[-1]:
            return False
        if not stage.can_cut_off:
            return True
        durations = [mission.phases[other].duration_s for other in phases]
        fixed_s = sum(duration for duration in durations if duration is not None)
        return index != last_burn and fixed_s >= stage.burn_time_s - BURN_TIME_SLACK_S

    ends = []
    for index, phase in enumerate(mission.phases):
        if spent := tuple(name for name in phase.burn if runs_out(name, index)):
            ends.append(PhaseEnd(Ending.BURN_OUT, spent))
        elif phase.duration_s is None or index == last_burn:
            ends.append(PhaseEnd(Ending.COMMAND))
        else:
            ends.append(PhaseEnd(Ending.FAIRING if FAIRING in phase.drop else Ending.TIMER))
    return tuple(ends)


def first_exposed_phase(mission: Mission) -> int:
    """The heat-flux limit holds from the start of this phase. With no fairing to drop it never does."""
    drops = [index for index, phase in enumerate(mission.phases) if FAIRING in phase.drop]
    return drops[0] + 1 if drops else len(mission.phases)
