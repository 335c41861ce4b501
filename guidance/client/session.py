"""Guidance's end of the wire: join a flight, answer its states, and notice when the simulator has gone."""

from collections import Counter
from dataclasses import dataclass, field
from time import perf_counter

import zmq

from guidance.client.runner import LawFailed, Runner
from guidance.laws import LawFactory
from interfaces.backlog import EVENT
from interfaces.messages import State
from interfaces.transport import Network, Socket, calling, receive, send
from interfaces.wire import (
    RESTART,
    Bye,
    Hello,
    Message,
    Observation,
    Ready,
    Refusal,
    Welcome,
    WireError,
    decode,
    encode,
    printable,
)

SIMULATOR_LOST = "simulator-lost"
REFUSED = "refused"
_GLANCE_S = 0.1  # between looks at the connection


@dataclass
class Outcome:
    """A flight as guidance saw it."""

    status: str = ""
    """The simulator's verdict, or else simulator-lost, refused, guidance-failed or interrupted."""
    cause: str = ""
    states: list[State] = field(default_factory=list)
    """Those that the law answered."""
    dropped: Counter[str] = field(default_factory=Counter)
    """Messages that could not be used, by reason."""
    interrupted: bool = False
    """Whether it was this process that was interrupted."""


class _Over(Exception):
    def __init__(self, status: str, cause: str) -> None:
        self.status, self.cause = status, cause


def join_flight(endpoint: str, law: LawFactory, name: str, network: Network, welcome_s: float) -> Outcome:
    """Guide one flight to its end. Once connected, wait `welcome_s` for the simulator to have a plan."""
    outcome = Outcome()
    while outcome.status in ("", RESTART):
        with calling(endpoint, network) as (socket, monitor):
            session = _Session(socket, monitor, network, outcome)
            try:
                session.fly(law, name, welcome_s)
            except _Over as over:
                outcome.status, outcome.cause = over.status, over.cause
            except LawFailed as failure:
                session.leave("guidance-failed", str(failure))
            except KeyboardInterrupt:
                outcome.interrupted = True
                session.leave("interrupted", "the guidance process was interrupted")
    return outcome


class _Session:
    def __init__(self, socket: Socket, monitor: Socket, network: Network, outcome: Outcome) -> None:
        self._socket, self._monitor, self._network, self._outcome = socket, monitor, network, outcome
        self._welcomed = False
        self._quiet_since_s = perf_counter()

    def fly(self, law: LawFactory, name: str, welcome_s: float) -> None:
        if not self._monitor.poll(round(1e3 * self._network.timeout_s)):
            raise _Over(SIMULATOR_LOST, f"no simulator answered within {self._network.timeout_s:g} s")
        if EVENT.unpack(self._monitor.recv_multipart()[0])[0] == zmq.EVENT_DISCONNECTED:
            raise _Over(REFUSED, "the simulator hung up. Both sides need keys from one set, or neither.")
        self._say(encode(Hello(law=printable(name))))
        while not isinstance(welcome := self._next(welcome_s), Welcome):
            if isinstance(welcome, Refusal):
                raise _Over(REFUSED, printable(f"{welcome.reason}: {welcome.detail}"))
        self._welcomed = True
        runner = Runner(law, welcome)
        self._say(encode(Ready(time_s=welcome.time_s)))
        while True:
            state = self._next_state(runner, newest_only=not welcome.lockstep)
            answer = runner.answer(state)
            self._say(runner.encoded(answer))
            if answer.command is None:
                self._outcome.dropped["stale"] += 1
            else:
                self._outcome.states.append(state)

    def leave(self, status: str, cause: str) -> None:
        self._outcome.status, self._outcome.cause = status, cause
        time_s = self._outcome.states[-1].time_s if self._outcome.states else 0.0
        self._say(encode(Bye(time_s=time_s, status=status, cause=cause)))

    def _next_state(self, runner: Runner, *, newest_only: bool) -> State:
        """In real time, states pile up behind a slow solve, and only the newest is worth answering."""
        state = None
        while state is None or (newest_only and self._socket.poll(0)):
            message = self._next(self._network.timeout_s)
            if isinstance(message, Observation) and (state is None or message.state.seq > state.seq):
                state = message.state
            elif isinstance(message, Refusal) and message.reason != "stale":
                raise runner.refused(f"{message.reason}: {message.detail}")
        return state

    def _next(self, patience_s: float) -> Message | None:
        """None for a message that had to be dropped, which does not count as a sign of life."""
        closed = False
        while not (frames := receive(self._socket, _GLANCE_S)):
            if closed:  # and one more wait has shown that the news did not overtake a last message
                raise _Over(SIMULATOR_LOST, "the simulator died, froze or was cut off")
            closed = bool(self._monitor.poll(0))
            if not closed and perf_counter() > self._quiet_since_s + patience_s:
                break
        if frames and (message := self._read(b"".join(frames))):
            self._quiet_since_s = perf_counter()
            return message
        if perf_counter() > self._quiet_since_s + patience_s:
            raise _Over(SIMULATOR_LOST, f"the simulator said nothing for {patience_s:g} s")
        return None

    def _read(self, data: bytes) -> Message | None:
        try:
            message = decode(data)
        except WireError as error:
            self._outcome.dropped[error.reason] += 1
            if not self._welcomed:  # there will be no second welcome to wait for
                raise _Over(REFUSED, str(error)) from None
            return None
        if isinstance(message, Bye):
            raise _Over(printable(message.status) or SIMULATOR_LOST, printable(message.cause))
        return message

    def _say(self, data: bytes) -> None:
        send(self._socket, data)
        self._quiet_since_s = perf_counter()  # the time that the law took is not the simulator's silence
