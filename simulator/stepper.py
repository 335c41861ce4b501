"""A lockstep flight that its caller drives, one state at a time."""

from interfaces.messages import State
from interfaces.wire import Answer
from simulator.conditions import FlightStatus
from simulator.record import FlightEnded, Record
from simulator.simulation import Setup, Simulator


class _Mailbox:
    """Takes the place of guidance. Like guidance, it ignores a state older than one that it has seen."""

    def __init__(self) -> None:
        self.refused: dict[str, int] = {}
        self.state: State | None = None
        self.restarted = False
        self._newest_seq = -1

    def wait_until_ready(self) -> None:
        """Return at once, since a mailbox is always ready."""

    def send(self, state: State) -> None:
        self.state = state if state.seq > self._newest_seq else None
        self._newest_seq = max(state.seq, self._newest_seq)

    def restart(self) -> None:
        self.restarted, self._newest_seq = True, -1


class Stepper:
    def __init__(self, setup: Setup) -> None:
        self._mailbox = _Mailbox()
        self._simulator = Simulator(setup, self._mailbox)
        self._ended: FlightEnded | None = None

    @property
    def restarted(self) -> bool:
        """Whether a scripted fault has restarted guidance since the state before."""
        return self._mailbox.restarted

    def next_state(self, answer: Answer | None = None) -> State | None:
        """Send the answer to the last state, and fly to the next state. Return None when the flight ends."""
        self._mailbox.restarted = False
        try:
            if answer is not None:
                self._simulator.take(answer)
            while self._simulator.run_until_answer_is_due():
                if self._mailbox.state is not None:
                    return self._mailbox.state
        except FlightEnded as ended:
            self._ended = ended
        return None

    def abort(self, status: FlightStatus, cause: str) -> None:
        self._ended = FlightEnded(status, cause)

    def record(self) -> Record:
        return self._simulator.record(self._ended)
