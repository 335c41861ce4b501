"""The open-loop baseline, which flies the nominal plan with no feedback."""

from interfaces.messages import Command, FlightPlan, State
from interfaces.mission import Mission


class OpenLoop:
    """Sends the nominal tables until they have arrived, and ends each phase after its nominal duration."""

    def __init__(self, mission: Mission, nominal: FlightPlan) -> None:
        self._nominal = nominal
        self._phases = [phase.name for phase in mission.phases]
        self._first_seq: int | None = None

    def command(self, state: State) -> Command:
        if self._first_seq is None:
            self._first_seq = state.seq
        ends_s, end_s = {}, state.phase_start_s
        for name in self._phases[self._phases.index(state.phase) :]:
            end_s += self._nominal.durations_s[name]
            ends_s[name] = end_s
        delivered = state.answered_seq is not None and state.answered_seq >= self._first_seq
        if delivered:
            return Command(phase_ends_s=ends_s)
        return Command(steering=self._nominal.steering, throttle=self._nominal.throttle, phase_ends_s=ends_s)
