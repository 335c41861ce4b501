"""The schedule of the rest of a flight, whose phases end as the sequencer ends them."""

from collections.abc import Sequence

from guidance.dynamics.vehicle import BURN_RATE, PROGRESS, PhaseSequence
from guidance.navigation.estimate import StateEstimate
from guidance.transcription.overdraft import overdrafts_s
from guidance.transcription.schedule import LONGEST_COAST_S, Schedule, Tank
from interfaces.fields import Floats
from interfaces.mission import Mission
from interfaces.sequence import Ending, phase_ends


class FlightSchedules:
    def __init__(self, mission: Mission, leads_s: Sequence[float], least_levels: Floats) -> None:
        ends, names = phase_ends(mission), list(mission.stages)
        self._least_levels = least_levels
        self._burn_times_s = [stage.burn_time_s for stage in mission.stages.values()]
        self._overdrafts_s = overdrafts_s(mission, mission.vehicle.payload_kg or 0.0).tolist()
        # All that follows is by phase.
        self._is_fixed = [end.ending is Ending.TIMER for end in ends]
        self._is_commanded = [end.ending in (Ending.COMMAND, Ending.FAIRING) for end in ends]
        self._timers_s = [
            ((phase.duration_s or 0.0) + lead_s) * (end.ending in (Ending.TIMER, Ending.FAIRING))
            for phase, end, lead_s in zip(mission.phases, ends, leads_s, strict=True)
        ]
        running_out = [[names.index(name) for name in end.runs_out] for end in ends]
        self._running_out = [
            [(index, stages) for index, stages in enumerate(running_out[phase:]) if stages]
            for phase in range(len(ends))
        ]
        """Each phase from there on that motors end by running out, and those motors."""
        self._spared = [
            sorted(set(range(len(names))).difference(*running_out[phase:])) for phase in range(len(ends))
        ]

    def from_here(self, now: StateEstimate, sequence: PhaseSequence, soonest_s: float) -> Schedule:
        """`sequence` starts now. No command can end its first phase sooner than `soonest_s`."""
        shortest_s = self._timers_s[now.phase :]
        shortest_s[0] = max(shortest_s[0] - now.elapsed_s, soonest_s * self._is_commanded[now.phase])
        fixed_s = [
            s if fixed else None for s, fixed in zip(shortest_s, self._is_fixed[now.phase :], strict=True)
        ]
        longest_s = [max(LONGEST_COAST_S, s) for s in shortest_s]
        longest_s[0] = max(LONGEST_COAST_S - now.elapsed_s, shortest_s[0])
        tanks = self._tanks(now, sequence, shortest_s)
        return Schedule(sequence, fixed_s, shortest_s, longest_s, tanks, self._least_levels[now.phase :])

    def _tanks(self, now: StateEstimate, sequence: PhaseSequence, shortest_s: list[float]) -> list[Tank]:
        motors = zip(self._burn_times_s, now.motors.tolist(), strict=True)
        left_s = [max(whole_s - motor[PROGRESS], 0.0) / motor[BURN_RATE] for whole_s, motor in motors]
        tanks = []
        for index, stages in self._running_out[now.phase]:
            last = stages[0]
            if len(stages) > 1:  # the motor with the most left when that phase begins ends it
                then_s = left_s - sequence.burning[:index].T @ shortest_s[:index]
                last = max(stages, key=then_s.__getitem__)
            tanks.append(Tank(last, left_s[last], is_emptied=True))
        spared = self._spared[now.phase]
        return tanks + [Tank(stage, left_s[stage] + self._overdrafts_s[stage], False) for stage in spared]
