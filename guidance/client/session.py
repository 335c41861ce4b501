"""The guidance side of the wire: it joins a flight, answers states, and notices a lost simulator."""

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
    Answer,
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
_MONITOR_PERIOD_S = 0.1  # The connection is checked this often while no message comes.


@dataclass
class Outcome:
    """A flight as guidance saw it."""

    status: str = ""
    """The simulator's verdict, or else simulator-lost, refused, guidance-failed or interrupted."""
    cause: str = ""
    states: list[State] = field(default_factory=list)
    """The states that the law answered."""
    dropped: Counter[str] = field(default_factory=Counter)
    """The number of messages that could not be used, for each reason."""
    interrupted: bool = False
    """True if this process was interrupted, and not the simulator."""


class _FlightOver(Exception):
    def __init__(self, status: str, cause: str) -> None:
        self.status, self.cause = status, cause


class _GivingUp(_FlightOver):
    """This side ends the flight, and must tell a simulator that would otherwise wait."""


def join_flight(endpoint: str, law: LawFactory, name: str, network: Network, welcome_s: float) -> Outcome:
    """Guide one flight to its end. Once connected, wait `welcome_s` for the simulator to have a plan."""
    outcome = Outcome()
    while outcome.status in ("", RESTART):
        with calling(endpoint, network) as (socket, monitor):
            session = _Session(socket, monitor, network, outcome)
            try:
                session.fly(law, name, welcome_s)
            except _GivingUp as over:
                session.leave(over.status, over.cause)
            except _FlightOver as over:
                outcome.status, outcome.cause = over.status, over.cause
            except LawFailed as failure:
                session.leave(failure.status, str(failure))
            except KeyboardInterrupt:
                outcome.interrupted = True
                session.leave("interrupted", "the guidance process was interrupted")
    return outcome


class _Session:
    """One connection to the simulator. A `guidance-restart` fault starts another."""

    def __init__(self, socket: Socket, monitor: Socket, network: Network, outcome: Outcome) -> None:
        self._socket, self._monitor, self._network, self._outcome = socket, monitor, network, outcome
        self._welcomed = False
        self._last_drop = ""
        self._sends_dropped = True
        self._last_answer: Answer | None = None
        self._quiet_since_s = perf_counter()

    def fly(self, law: LawFactory, name: str, welcome_s: float) -> None:
        if not self._monitor.poll(round(1e3 * self._network.timeout_s)):
            raise _FlightOver(SIMULATOR_LOST, f"no simulator answered within {self._network.timeout_s:g} s")
        if EVENT.unpack(self._monitor.recv_multipart()[0])[0] == zmq.EVENT_DISCONNECTED:
            raise _FlightOver(
                REFUSED, "the simulator hung up. Both sides need keys from one set, or neither."
            )
        self._send(encode(Hello(law=printable(name))))
        while not isinstance(welcome := self._next_message(welcome_s), Welcome):
            if isinstance(welcome, Refusal):
                raise _FlightOver(REFUSED, printable(f"{welcome.reason}: {welcome.detail}"))
            if isinstance(welcome, Observation):
                raise _GivingUp(REFUSED, "unexpected: a state came before the welcome")
        self._welcomed = True
        try:
            self._guide(law, welcome)
        except LawFailed as failure:
            if not self._outcome.states and (problem := _problem_with(welcome)):
                raise _GivingUp(REFUSED, printable(f"malformed: {problem}")) from failure
            raise

    def _guide(self, law: LawFactory, welcome: Welcome) -> None:
        with Runner(law, welcome) as runner:
            self._send(encode(Ready(time_s=welcome.time_s)))
            while True:
                state = self._next_state(runner, newest_only=not welcome.lockstep)
                answer = runner.answer(state)
                self._send_answer(runner, answer)
                if answer.command is None:
                    self._outcome.dropped["stale"] += 1
                    continue
                self._outcome.states.append(state)
                for reason, count in answer.command.report.dropped.items() if answer.command.report else ():
                    self._outcome.dropped[reason] += count

    def _send_answer(self, runner: Runner, answer: Answer) -> None:
        self._last_answer = answer
        self._send(runner.encode_answer(answer if self._sends_dropped else _without_dropped(answer)))

    def leave(self, status: str, cause: str) -> None:
        self._outcome.status, self._outcome.cause = status, cause
        time_s = self._outcome.states[-1].time_s if self._outcome.states else 0.0
        self._send(encode(Bye(time_s=time_s, status=status, cause=cause)))

    def _next_state(self, runner: Runner, *, newest_only: bool) -> State:
        """Wait for a state.

        In real time, states queue up behind a slow solve, and only the newest matters.
        """
        state = None
        while state is None or (newest_only and self._socket.poll(0)):
            message = self._next_message(self._network.timeout_s)
            if isinstance(message, Observation) and (state is None or message.state.seq > state.seq):
                state = message.state
            elif isinstance(message, Refusal) and message.reason != "stale":
                self._handle_refusal(runner, message)
        return state

    def _handle_refusal(self, runner: Runner, refusal: Refusal) -> None:
        """Fail the law, unless the simulator is a release that only lacks the key `report.dropped`."""
        if self._last_answer is None or not refusal.detail.startswith("command.report.dropped:"):
            raise runner.refused(f"{refusal.reason}: {refusal.detail}")
        self._sends_dropped = False
        self._send_answer(runner, self._last_answer)

    def _next_message(self, timeout_s: float) -> Message | None:
        """Wait for a message. Return None if it had to be dropped: that does not count as a sign of life."""
        closed = False
        while not (frames := receive(self._socket, _MONITOR_PERIOD_S)):
            if closed:  # One more wait has shown that no last message was still on its way.
                raise _FlightOver(SIMULATOR_LOST, "the simulator died, froze or was cut off")
            closed = bool(self._monitor.poll(0))
            if not closed and perf_counter() > self._quiet_since_s + timeout_s:
                break
        if frames and (message := self._decode(b"".join(frames))):
            self._quiet_since_s = perf_counter()
            return message
        if perf_counter() > self._quiet_since_s + timeout_s:
            hint = f" (the last message dropped was {self._last_drop})" if self._last_drop else ""
            raise _GivingUp(
                SIMULATOR_LOST, printable(f"the simulator said nothing for {timeout_s:g} s{hint}")
            )
        return None

    def _decode(self, data: bytes) -> Message | None:
        try:
            message = decode(data)
        except WireError as error:
            self._outcome.dropped[error.reason] += 1
            if not self._welcomed:  # No second welcome will come.
                raise _GivingUp(REFUSED, str(error)) from None
            self._last_drop = str(error)
            return None
        if isinstance(message, Bye):
            raise _FlightOver(printable(message.status) or SIMULATOR_LOST, printable(message.cause))
        return message

    def _send(self, data: bytes) -> None:
        send(self._socket, data)
        self._quiet_since_s = perf_counter()  # The law's own time does not count as the simulator's silence.


def _without_dropped(answer: Answer) -> Answer:
    if (command := answer.command) is None or command.report is None:
        return answer
    report = command.report.model_copy(update={"dropped": {}})
    return answer.model_copy(update={"command": command.model_copy(update={"report": report})})


def _problem_with(welcome: Welcome) -> str | None:
    """Return the first way in which a welcome contradicts itself, since that explains a law's failure."""
    from interfaces.checks import mission_problems  # It is slow to import, and seldom needed.

    mission, nominal = welcome.mission, welcome.nominal
    if mission.vehicle.payload_kg is None:
        return "mission.vehicle.payload_kg: must be set"
    if problems := mission_problems(mission):
        return f"mission.{problems[0].key}: {problems[0].cause}"
    for phase in mission.phases:
        for key, table, is_needed in (
            ("durations_s", nominal.durations_s, True),
            ("steering", nominal.steering, bool(phase.burn)),
            ("knots", nominal.knots, phase.steering == "optimal"),
        ):
            if is_needed and phase.name not in table:
                return f"nominal.{key}: lacks the phase {phase.name!r}"
    return None
