"""The simulator's end of the wire. It serves one client at a time, checks its messages, and bounds waits."""

import math
from collections import Counter, deque
from collections.abc import Callable, Sequence
from time import perf_counter
from typing import NamedTuple, Protocol

from interfaces.messages import State
from interfaces.transport import Network, Socket, receive, send
from interfaces.wire import (
    RESTART,
    Answer,
    Bye,
    Hello,
    Message,
    Observation,
    Ping,
    Ready,
    Refusal,
    Welcome,
    WireError,
    check_answer,
    decode,
    encode,
    printable,
)
from simulator.conditions import FlightStatus
from simulator.record import FlightEnded

Tap = Callable[[Message, bytes], None]
"""A callback that sees every message that is sent or accepted, except pings."""

_PING_S = 0.25
_EXPLAINED_REFUSALS = 1000  # for each reason; a flood is still counted, but cannot fill the log
# Once 1000 messages wait unread, a client's ZeroMQ stops answering heartbeats, and the client seems dead.
# So when this many have followed a message that is still unanswered, the rest are spaced by a share of that
# message's age. Their number then grows with the logarithm of the pause, and stays below 1000 for days.
_BACK_OFF_AFTER = 250
_BACK_OFF_SHARE = 1 / 32


class Supervised(Protocol):
    """A guidance process that the simulator's own program started."""

    def restart(self) -> None: ...

    def death(self) -> str | None:
        """Return how the process ended, or None if it is still running."""
        ...


class _Sent(NamedTuple):
    """When a message was sent by the wall clock, and how many had been sent before it."""

    at_s: float
    number: int


class Server:
    """Serves the client whose hello it welcomed. No other client can steer until that one has gone."""

    def __init__(
        self,
        socket: Socket,
        welcome: Welcome,
        network: Network,
        taps: Sequence[Tap] = (),
        *,
        rejoin: bool = False,
        child: Supervised | None = None,
    ) -> None:
        socket.router_mandatory = True  # so that sending to a peer that has gone fails, instead of vanishing
        self._socket, self._welcome, self._network, self._taps = socket, welcome, network, taps
        self._rejoin, self._child = rejoin, child
        self._phases = {phase.name: phase.burn for phase in welcome.mission.phases}
        self.refused: Counter[str] = Counter()
        self.law = "none"
        self._last_refusal = ""
        self._state: State | None = None
        self._time_s = 0.0
        self._last_sent = self._welcome_sent = _Sent(0.0, 0)
        self._untapped: deque[tuple[Message, bytes]] = deque()
        self._forget_client()

    def _forget_client(self) -> None:
        self._client: bytes | None = None
        self._ready = self._gone = False
        self._unanswered: dict[int, _Sent] = {}
        self._give_up_at_s = perf_counter() + self._network.start_s

    def wait_until_ready(self) -> None:
        while not self._ready:
            self._serve(_PING_S)

    def send(self, state: State) -> None:
        """Send a state. In real time, it goes unanswered if the client is not ready or is far behind."""
        self._state, self._time_s = state, max(state.time_s, self._time_s)
        if not self._ready:
            return
        observation = Observation(time_s=self._time_s, state=state)
        if self._must_back_off():
            self._queue_for_taps(observation, encode(observation))
            return
        if not self._unanswered:
            self._give_up_at_s = perf_counter() + self._network.timeout_s
        self._send(observation)
        self._unanswered.setdefault(state.seq, self._last_sent)

    def receive(self, timeout_s: float | None) -> Answer | None:
        until_s = math.inf if timeout_s is None else perf_counter() + timeout_s
        while True:
            if timeout_s is None and self._ready and not self._unanswered and self._state:
                self.send(self._state)  # a new client owes the answer that the last one never gave
            answer = self._serve(max(min(until_s - perf_counter(), _PING_S), 0.0))
            if answer or perf_counter() >= until_s:
                return answer

    def restart(self) -> None:
        if self._child:
            self._child.restart()
        self.say_bye(RESTART, "a scripted fault restarts guidance")
        self._forget_client()

    def say_bye(self, status: str, cause: str) -> None:
        self._send(Bye(time_s=self._time_s, status=status, cause=printable(cause)))
        self._run_taps()

    def _serve(self, timeout_s: float) -> Answer | None:
        """Handle at most one message, and check that the client is still there."""
        self._run_taps()
        ping_is_due = self._client is not None and perf_counter() - self._last_sent.at_s > _PING_S
        if ping_is_due and not self._must_back_off():
            self._send(Ping(time_s=self._time_s))
        # Whatever a client said before it went is read first, since it may give the reason.
        if received := receive(self._socket, 0.0 if self._gone else timeout_s):
            sender, *frames = received
            try:
                if answer := self._accept(sender, frames):
                    return answer
            except WireError as error:
                self._refuse(sender, error)
        elif self._gone:
            self._lose_client("the guidance process died, froze or was cut off")
        elif self._client is None and self._child and (cause := self._child.death()):
            self._lose_client(cause)
        if perf_counter() > self._give_up_at_s:
            if self._ready:
                self._lose_client(f"guidance gave no answer for {self._network.timeout_s:g} s")
            else:
                self._lose_client(f"no guidance process was ready within {self._network.start_s:g} s")
        return None

    def _must_back_off(self) -> bool:
        """Say whether the client is so far behind that a state or a ping must be withheld for now."""
        oldest = next(iter(self._unanswered.values()), None) if self._ready else self._welcome_sent
        if oldest is None or self._last_sent.number - oldest.number < _BACK_OFF_AFTER:
            return False
        now_s = perf_counter()
        return now_s - self._last_sent.at_s < _BACK_OFF_SHARE * (now_s - oldest.at_s)

    def _accept(self, sender: bytes, frames: list[bytes]) -> Answer | None:
        if len(frames) != 1:
            raise WireError("malformed", "a message is one frame, and this one has more")
        if self._client not in (None, sender):
            raise WireError("busy", "another client is flying this flight")
        message = decode(frames[0])
        if isinstance(message, Hello) and self._client is None:
            self._queue_for_taps(message, frames[0])
            self._client, self.law = sender, printable(message.law)
            self._give_up_at_s = perf_counter() + self._network.start_s
            self._send(self._welcome.model_copy(update={"time_s": self._time_s}))
            self._welcome_sent = self._last_sent
        elif self._client is None:
            raise WireError("unexpected", f"{message.type} before hello")
        elif isinstance(message, Ready) and not self._ready:
            self._queue_for_taps(message, frames[0])
            self._ready, self._give_up_at_s = True, math.inf
        elif isinstance(message, Answer):
            if message.seq not in self._unanswered:
                raise WireError("stale", f"state {message.seq} is not waiting for an answer")
            check_answer(message, self._phases)
            self._queue_for_taps(message, frames[0])
            return self._settle(message)
        elif isinstance(message, Bye):
            self._queue_for_taps(message, frames[0])
            if message.status == FlightStatus.GUIDANCE_FAILED:
                raise FlightEnded(FlightStatus.GUIDANCE_FAILED, printable(message.cause))
            self._lose_client(printable(f"guidance left: {message.cause or message.status}"))
        else:
            raise WireError("unexpected", f"{message.type} is out of turn")
        return None

    def _settle(self, answer: Answer) -> Answer:
        self._unanswered = {seq: sent for seq, sent in self._unanswered.items() if seq > answer.seq}
        self._give_up_at_s = perf_counter() + self._network.timeout_s if self._unanswered else math.inf
        return answer

    def _lose_client(self, cause: str) -> None:
        if self._rejoin and self._client is not None:
            self._forget_client()
            return
        hint = f" (the last message refused was {self._last_refusal})" if self._last_refusal else ""
        raise FlightEnded(FlightStatus.GUIDANCE_LOST, cause + hint)

    def _refuse(self, sender: bytes, error: WireError) -> None:
        self.refused[error.reason] += 1
        if error.reason != "busy":
            self._last_refusal = str(error)
        if self.refused[error.reason] <= _EXPLAINED_REFUSALS:
            refusal = Refusal(time_s=self._time_s, reason=error.reason, detail=error.detail)
            data = encode(refusal)
            send(self._socket, data, to=sender)
            self._queue_for_taps(refusal, data)

    def _send(self, message: Message) -> None:
        data, self._last_sent = encode(message), _Sent(perf_counter(), self._last_sent.number + 1)
        if self._client is not None:
            self._gone |= not send(self._socket, data, to=self._client)
        if not isinstance(message, Ping):
            self._queue_for_taps(message, data)

    def _queue_for_taps(self, message: Message, data: bytes) -> None:
        self._untapped.append((message, data))

    def _run_taps(self) -> None:
        """Run the taps while the server waits anyway, so that logging adds nothing to the round trip."""
        while self._untapped:
            message, data = self._untapped.popleft()
            for tap in self._taps:
                tap(message, data)
