"""One flight: the sequencer walks the phases on a SimPy clock, and talks to guidance over the link."""

import math
from collections.abc import Callable, Generator, Iterator
from dataclasses import dataclass, field
from functools import partial

import simpy
from simpy.events import URGENT

from interfaces.checks.problem import MAX_DURATION_S
from interfaces.constraints import PathConstraint
from interfaces.messages import Command, FlightPlan, State
from interfaces.mission import FAIRING, Mission, Phase
from interfaces.sequence import Ending, PhaseEnd, last_stages, phase_ends
from interfaces.wire import Answer
from simulator.clock import NEVER, Pace, WallClock, seconds, ticks
from simulator.conditions import Fault, FlightStatus, Link, Truth
from simulator.dynamics import World
from simulator.engines import Engines
from simulator.falls import Glide
from simulator.faults import Schedule
from simulator.link import Channel, Exchange, Listener, Peer, after
from simulator.record import Event, FlightEnded, LinkRecord, Record, TrueState
from simulator.recorder import FlownPath
from simulator.rehearsal import Rehearsal
from simulator.sensors import Instruments
from simulator.vehicle import Vehicle

_LONG_COAST = ticks(60.0)
_RUN_UP_S = 10.0  # a long coast is back at the burns' speed at least this long before it ends
_LEAST_SPARE_TIME_S = 6000.0
_LOW_ORBIT_RADII = 1.1


@dataclass(frozen=True)
class Setup:
    """Everything that decides a flight, apart from guidance."""

    mission: Mission
    nominal: FlightPlan
    constraints: tuple[PathConstraint, ...]
    """What is measured along the path. They move nothing."""
    truth: Truth = field(default_factory=Truth)
    link: Link = field(default_factory=Link)
    faults: tuple[Fault, ...] = ()
    seed: int | None = None
    """Of the sensors' and the link's random numbers."""
    pace: Pace | None = None
    """None is lockstep."""


TruthTap = Callable[[TrueState], None]


def simulate(setup: Setup, peer: Peer, on_truth: TruthTap | None = None) -> Record:
    """Fly until the last phase is over or something ends the flight, Ctrl-C included.

    `on_truth` is shown the truth just before each state is published.
    """
    simulator = Simulator(setup, peer, on_truth)
    try:
        peer.wait_until_ready()
        if setup.pace:
            simulator.run_in_real_time(peer.receive)
        while simulator.run_until_answer_is_due():
            if answer := _answer(peer, meanwhile=simulator.spare_work()):
                simulator.take(answer)
    except FlightEnded as ended:
        return simulator.record(ended)
    except KeyboardInterrupt:
        return simulator.record(FlightEnded(FlightStatus.INTERRUPTED, "the flight was interrupted"))
    return simulator.record(None)


def _answer(peer: Peer, meanwhile: Iterator[None]) -> Answer | None:
    """Work is done only while guidance keeps the simulator waiting."""
    for _ in meanwhile:
        if answer := peer.receive(0.0):
            return answer
    return peer.receive(None)


def _time_limit_s(setup: Setup, world: World) -> float:
    """Twice the nominal time, and enough besides for guidance to wait a whole low orbit."""
    period_s = world.circular_period_s(_LOW_ORBIT_RADII * setup.mission.earth.radius_m)
    spare_s = min(max(period_s, _LEAST_SPARE_TIME_S), MAX_DURATION_S)
    return 2 * sum(setup.nominal.durations_s.values()) + spare_s


class _Pause(simpy.Event):
    """Hands control to whoever steps the clock, and takes it back before anything else can happen."""

    def __init__(self, env: simpy.Environment) -> None:
        super().__init__(env)
        self._ok, self._value = True, None
        env.schedule(self, URGENT)


def _ring(alarm: simpy.Event) -> None:
    if not alarm.triggered:
        alarm.succeed()


class Simulator:
    def __init__(self, setup: Setup, peer: Listener, on_truth: TruthTap | None = None) -> None:
        self._mission, self._peer, self._on_truth = setup.mission, peer, on_truth
        self._constraints = setup.constraints
        self._env = env = simpy.Environment(initial_time=0)
        self._wall = WallClock(setup.pace) if setup.pace else None
        self._faults = faults = Schedule(setup.faults)
        self._vehicle = Vehicle(setup.mission, setup.truth, setup.nominal.plane_normal)
        self._engines = Engines(self._vehicle, faults, self._note)
        self._instruments = Instruments(self._vehicle, setup.mission.sensors, setup.truth, faults, setup.seed)
        states, commands = (Channel(env, setup.link, faults, setup.seed, way) for way in ("up", "down"))
        self._exchange = Exchange(peer, states, commands, self._obey, lockstep=setup.pace is None)
        self._time_limit = ticks(_time_limit_s(setup, self._vehicle.world))
        self._events: list[Event] = []
        self._commanded_ends: dict[str, int] = {}
        self._alarm = env.event()
        """It wakes the sequencer: when something is due, or when a command arrives."""
        self._next_state = 0
        self._rehearsal: Rehearsal | None = None
        self._glides: dict[str, Glide] = {}
        self._answered_seq: int | None = None
        self._answer_delay_s = 0.0
        self._sequencer = env.process(self._sequence())

    @property
    def _now(self) -> int:
        return int(self._env.now)

    def run_until_answer_is_due(self) -> bool:
        """In lockstep: until a state has been sent to guidance. False if the flight was over first."""
        self._exchange.answer_due = False
        while not (self._exchange.answer_due or self._sequencer.processed):
            self._env.step()
        return self._exchange.answer_due

    def take(self, answer: Answer) -> None:
        self._exchange.take(answer)

    def spare_work(self) -> Iterator[None]:
        """What can be done ahead while an answer is due, a step at each yield. It changes no flight."""
        yield
        if self._vehicle.tick == self._now and self._vehicle.rows:  # or else the link is slow
            self._rehearsal = Rehearsal(self._vehicle, self._next_change())
            yield from self._rehearsal.steps()
        for glide in self._glides.values():
            while not glide.is_over:
                glide.step()
                yield

    def run_in_real_time(self, receive: Callable[[float], Answer | None]) -> None:
        assert self._wall is not None
        self._wall.start()
        while not self._sequencer.processed:
            due = int(self._env.peek())
            if answer := receive(self._wall.seconds_until(due)):
                arrival = min(max(self._wall.now(), self._now), due)
                after(self._env, arrival - self._now, partial(self._exchange.take, answer))
            self._env.step()

    def _sequence(self) -> Generator[simpy.Event, object, None]:
        phases, vehicle = self._mission.phases, self._vehicle
        for index, (phase, end) in enumerate(zip(phases, phase_ends(self._mission), strict=True)):
            self._faults.place(phase.name, self._now)
            vehicle.begin_phase(index)
            self._engines.start(phase)
            yield from self._fly_phase(phase, end)
            vehicle.end_phase()
            self._engines.stop(but=phases[index + 1].burn if index + 1 < len(phases) else ())
            yield from self._tail_off()
            for body in phase.drop:
                if body != FAIRING or not self._faults.active("stuck-fairing", self._now):
                    if (release := vehicle.drop(body)).mass_kg > 0:
                        self._glides[body] = Glide(vehicle.world, release)
                    self._note("drop", body)

    def _fly_phase(self, phase: Phase, end: PhaseEnd) -> Generator[simpy.Event, object, None]:
        start = self._next_state = self._now
        cadence = self._mission.guidance
        while True:
            now = self._now
            self._catch_up()
            long_coast = not phase.burn and now - start >= _LONG_COAST
            period_s = cadence.coast_period_s if long_coast else cadence.period_s
            if self._wall:
                time_left_s = seconds(self._end_tick(phase, end, start) - now)
                self._wall.shift(now, cruising=long_coast and time_left_s > period_s + _RUN_UP_S)
            # A phase's first state goes out even if it is already over: the answer may yet prolong it.
            if now == self._next_state and (now == start or self._end_tick(phase, end, start) > now):
                self._next_state += ticks(period_s)
                allowed_s = period_s / self._wall.speed if self._wall else math.inf
                self._publish(phase, start, allowed_s)
                if self._exchange.answer_due:
                    yield _Pause(self._env)
            if (end_tick := self._end_tick(phase, end, start)) <= now:
                return
            if now >= self._time_limit:
                cause = f"phase {phase.name} had not ended {seconds(now):.0f} s after lift-off"
                raise FlightEnded(FlightStatus.TIMED_OUT, cause)
            wake = min(end_tick, self._next_change())
            self._alarm = self._env.event()
            after(self._env, wake - now, partial(_ring, self._alarm))
            yield self._alarm

    def _next_change(self) -> int:
        return min(self._next_state, self._engines.next_change(), self._faults.next_change(self._now))

    def _tail_off(self) -> Generator[simpy.Event, object, None]:
        """The end of a burn that was cut off. Nothing is left to decide in it, so no state goes out."""
        while self._engines.only_tailing_off:
            wake = min(self._engines.next_change(), self._faults.next_change(self._now))
            yield self._env.timeout(wake - self._now)
            self._catch_up()

    def _catch_up(self) -> None:
        if self._rehearsal and self._vehicle.tick < self._now:
            self._rehearsal.hand_over(self._vehicle, self._now)
            self._rehearsal = None
        self._vehicle.advance(self._now)
        self._begin_faults()
        self._engines.update()

    def _end_tick(self, phase: Phase, end: PhaseEnd, start: int) -> int:
        """When the phase ends, as far as is known now."""
        if phase.burn and all(map(self._engines.is_spent, end.runs_out or phase.burn)):
            return start
        match end.ending:
            case Ending.COMMAND:
                return self._commanded_ends.get(phase.name, NEVER)
            case Ending.BURN_OUT:
                return NEVER
        timer = start + ticks(phase.duration_s or 0.0)
        return (
            max(timer, self._commanded_ends.get(phase.name, timer)) if end.ending is Ending.FAIRING else timer
        )

    def _begin_faults(self) -> None:
        for fault in self._faults.begin(self._now):
            self._events.append(Event(seconds(self._now), fault.kind, fault.stage or "", fault.duration_s))
            if fault.kind == "guidance-restart":
                self._peer.restart()
            elif fault.kind == "sensor-spike" and fault.duration_s is None:
                self._instruments.spike_once(fault)

    def _publish(self, phase: Phase, start: int, allowed_s: float) -> None:
        if self._on_truth:
            vehicle = self._vehicle
            position, velocity, direction = vehicle.motion[:3], vehicle.motion[3:], vehicle.thrust_direction()
            self._on_truth(
                TrueState(seconds(self._now), phase.name, position, velocity, vehicle.mass_kg, direction)
            )
        self._exchange.publish(self._state(phase, start), allowed_s)

    def _state(self, phase: Phase, start: int) -> State:
        vehicle = self._vehicle
        return State(
            seq=self._exchange.states.traffic.sent,
            time_s=seconds(self._now),
            phase=phase.name,
            phase_start_s=seconds(start),
            **self._instruments.read()._asdict(),
            attitude=vehicle.axis,
            burning=tuple(vehicle.lit),
            burned_s={
                name: motor.burned_s
                for name, motor in vehicle.motors.items()
                if motor.burned_s or name in vehicle.lit
            },
            fairing_on=vehicle.fairing_on,
            answered_seq=self._answered_seq,
            answer_delay_s=self._answer_delay_s,
            solver_fault=bool(self._faults.active("solver-failure", self._now)),
            throttle=vehicle.levels(),
            full_throttle_s={name: motor.full_throttle_s for name, motor in vehicle.throttled.items()},
        )

    def _obey(self, answered: State, command: Command) -> None:
        self._vehicle.advance(self._now)
        self._vehicle.obey(command)
        self._commanded_ends.update({name: ticks(end_s) for name, end_s in command.phase_ends_s.items()})
        self._answered_seq, self._answer_delay_s = answered.seq, seconds(self._now) - answered.time_s
        _ring(self._alarm)

    def _note(self, kind: str, subject: str) -> None:
        self._events.append(Event(seconds(self._now), kind, subject))

    def record(self, ended: FlightEnded | None) -> Record:
        mission, vehicle, exchange, wall = self._mission, self._vehicle, self._exchange, self._wall
        link = LinkRecord(
            exchange.states.traffic,
            exchange.commands.traffic,
            dict(self._peer.refused),
            exchange.missed_deadlines,
            wall.overruns if wall else 0,
            1e3 * wall.worst_overrun_s if wall else 0.0,
        )
        vehicle.end_phase()
        falls = {body: glide.fall(mission) for body, glide in self._glides.items()}
        impacts = [Event(path.impact.time_s, "impact", body) for body, path in falls.items() if path.impact]
        flown = FlownPath(mission, vehicle.world, vehicle.rows)
        return Record(
            cut_short=ended.status if ended else None,
            cause=ended.cause if ended else "",
            trajectory=flown.trajectory(self._constraints),
            falls=falls,
            propellant_left_kg=sum(
                (vehicle.motors[name].propellant_kg for name in last_stages(mission)), 0.0
            ),
            fairing_on=vehicle.fairing_on,
            limits={each.name: flown.measure(each, vehicle.fairing_on) for each in self._constraints},
            cycles=tuple(exchange.cycles),
            events=tuple(sorted(self._events + impacts, key=lambda event: event.time_s)),
            link=link,
        )
