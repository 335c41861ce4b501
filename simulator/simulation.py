"""The two ways to run a flight: to its end against a peer, or one state at a time."""

from interfaces.messages import State
from interfaces.wire import Answer
from simulator.conditions import FlightStatus
from simulator.link import Peer
from simulator.record import FlightEnded, Record
from simulator.sequencer import Sequencer, Setup, TruthTap

__all__ = ["Setup", "Stepper", "simulate"]


def simulate(setup: Setup, peer: Peer, on_truth: TruthTap | None = None) -> Record:
    """Fly until the last phase is over or something ends the flight, Ctrl-C included.

    `on_truth` is shown the truth just before each state is published.
    """
    sequencer = Sequencer(setup, peer, on_truth)
    try:
        peer.wait_until_ready()
        if setup.pace:
            sequencer.run_in_real_time(peer.receive)
        while sequencer.run_until_answer_is_due():
            if answer := peer.receive(None):
                sequencer.take(answer)
    except FlightEnded as ended:
        return sequencer.record(ended)
    except KeyboardInterrupt:
        return sequencer.record(FlightEnded(FlightStatus.INTERRUPTED, "the flight was interrupted"))
    return sequencer.record(None)


class _Mailbox:
    """Holds each state for the caller. Like guidance, it ignores a state older than one that it has seen."""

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
    """A flight in lockstep whose caller plays guidance, and asks for each state in turn."""

    def __init__(self, setup: Setup, on_truth: TruthTap | None = None) -> None:
        self._mailbox = _Mailbox()
        self._sequencer = Sequencer(setup, self._mailbox, on_truth)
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
                self._sequencer.take(answer)
            while self._sequencer.run_until_answer_is_due():
                if self._mailbox.state is not None:
                    return self._mailbox.state
        except FlightEnded as ended:
            self._ended = ended
        return None

    def abort(self, status: FlightStatus, cause: str) -> None:
        self._ended = FlightEnded(status, cause)

    def record(self) -> Record:
        return self._sequencer.record(self._ended)
