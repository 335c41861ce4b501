"""The modelled link between the vehicle and guidance: delays and losses, in simulated time."""

from collections import Counter, deque
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from time import perf_counter
from typing import Protocol

import simpy

from interfaces.messages import Command, State
from interfaces.wire import Answer
from simulator.clock import WallClock, ticks
from simulator.conditions import Link
from simulator.faults import Schedule
from simulator.record import Cycle, LinkRecord, Traffic
from simulator.truth import stream


class Listener(Protocol):
    """Guidance, as the simulator sends to it. Any method may raise `FlightEnded`."""

    @property
    def refused(self) -> Mapping[str, int]:
        """The count of messages that were dropped before they reached the simulator, by reason."""
        ...

    def wait_until_ready(self) -> None: ...

    def send(self, state: State) -> None: ...

    def restart(self) -> None:
        """Replace guidance with a fresh one that knows nothing of the flight so far."""
        ...


class Peer(Listener, Protocol):
    """Guidance that the simulator can also wait for."""

    def receive(self, timeout_s: float | None) -> Answer | None:
        """Return the next answer to a state that was sent. With no timeout, this never returns None."""
        ...


def call_later(env: simpy.Environment, delay: int, action: Callable[[], None]) -> None:
    env.timeout(delay).callbacks.append(lambda _: action())


class Channel:
    """One direction of the link."""

    def __init__(self, env: simpy.Environment, link: Link, faults: Schedule, seed: int | None, name: str):
        self._env, self._link, self._faults = env, link, faults
        self._random = stream(seed, f"link.{name}")
        self._newest_seq = -1
        self.traffic = Traffic()

    def carry(self, seq: int, deliver: Callable[[bool], None]) -> None:
        """Call `deliver` once for each copy that arrives, saying whether it is the newest message yet."""
        link, traffic = self._link, self.traffic
        # Every message takes four draws, so a change to one key of [link] does not move the others' effects.
        draw = self._random.random
        loss, jitter, reordering, duplication = draw(), draw(), draw(), draw()
        traffic.sent += 1
        if loss < link.loss or self._is_down():
            traffic.lost += 1
            return
        delay_s = link.latency_s + jitter * link.jitter_s + (reordering < link.reordering) * link.straggle_s
        arrive = partial(self._arrive, seq, deliver)
        if duplication < link.duplication:
            traffic.duplicated += 1
            call_later(self._env, ticks(delay_s + link.straggle_s), arrive)
        if delay_s:
            call_later(self._env, ticks(delay_s), arrive)
        else:
            arrive()

    def _arrive(self, seq: int, deliver: Callable[[bool], None]) -> None:
        if self._is_down():
            self.traffic.lost += 1
            return
        fresh = seq > self._newest_seq
        self._newest_seq = max(seq, self._newest_seq)
        self.traffic.stale += not fresh
        deliver(fresh)

    def _is_down(self) -> bool:
        now = int(self._env.now)
        return bool(self._faults.active("outage", now) or self._faults.active("guidance-restart", now))


@dataclass(slots=True)
class _Awaited:
    state: State
    sent_s: float
    deadline_s: float


class Exchange:
    """Carries states to guidance and commands back, and times each round trip by the wall clock."""

    def __init__(
        self,
        peer: Listener,
        states: Channel,
        commands: Channel,
        obey: Callable[[State, Command], None],
        *,
        lockstep: bool,
    ) -> None:
        self._peer, self._obey, self._lockstep = peer, obey, lockstep
        self.states, self.commands = states, commands
        self._awaited: deque[_Awaited] = deque()
        self._late = 0
        self.answer_due = False
        """Whether a state has reached guidance in lockstep, so that the clock must stop for the answer."""
        self.cycles: list[Cycle] = []

    def record(self, wall: WallClock | None) -> LinkRecord:
        """Return the counts so far. A flight in lockstep has no wall clock."""
        now_s, refused = perf_counter(), Counter(self._peer.refused)
        for cycle in self.cycles:
            refused.update(cycle.report.dropped if cycle.report else {})
        return LinkRecord(
            self.states.traffic,
            self.commands.traffic,
            dict(+refused),
            self._late + sum(now_s > awaited.deadline_s for awaited in self._awaited),
            wall.overruns if wall else 0,
            1e3 * wall.worst_overrun_s if wall else 0.0,
        )

    def publish(self, state: State, allowed_s: float) -> None:
        """Send a state whose answer is due within `allowed_s` of wall-clock time after it arrives."""
        self.states.carry(state.seq, partial(self._deliver_state, state, allowed_s))

    def _deliver_state(self, state: State, allowed_s: float, fresh: bool) -> None:
        if self._lockstep:
            self._peer.wait_until_ready()
        if fresh:
            now_s = perf_counter()
            self._awaited.append(_Awaited(state, now_s, now_s + allowed_s))
        self._peer.send(state)
        self.answer_due = self._lockstep

    def take(self, answer: Answer) -> None:
        """Send an answer down the link. It also settles earlier states, which guidance may have skipped."""
        now_s, answered = perf_counter(), None
        while self._awaited and self._awaited[0].state.seq <= answer.seq:
            answered = self._awaited.popleft()
            self._late += now_s > answered.deadline_s
        if answered is None or answer.command is None:
            return
        state, command, round_trip_ms = answered.state, answer.command, 1e3 * (now_s - answered.sent_s)
        cycle = Cycle(state.seq, state.time_s, state.phase, answer.compute_ms, round_trip_ms, command.report)
        self.cycles.append(cycle)
        self.commands.carry(state.seq, lambda fresh: self._obey(state, command) if fresh else None)
