"""The sequencer of one flight, on a SimPy clock that counts whole nanoseconds."""

import math
from collections.abc import Callable, Generator
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial

import simpy

from interfaces.checks.problem import MAX_DURATION_S
from interfaces.constraints import PathConstraint
from interfaces.messages import Command, FlightPlan, State
from interfaces.mission import FAIRING, Mission, Phase
from interfaces.sequence import Ending, PhaseEnd, last_stages, phase_ends
from interfaces.wire import Answer
from simulator.clock import NEVER, Pace, WallClock, seconds, ticks
from simulator.conditions import Fault, FlightStatus, Link, SimulatorSettings, Truth
from simulator.dynamics import Glide, World
from simulator.engines import Engines
from simulator.environment import Environment, EnvironmentFactory
from simulator.faults import Schedule
from simulator.link import Channel, Exchange, Listener, call_later
from simulator.plant import Plant, PlantFactory
from simulator.point_mass import PointMass
from simulator.record import Event, FlightEnded, Record, TrueState
from simulator.recorder import Recorder, Row
from simulator.sensors import Instruments
from simulator.turbulence import Gusts
from simulator.user_code import UserCode
from simulator.user_plant import UserPlant
from simulator.vectors import unit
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
    """The path constraints to measure. They do not affect the flight."""
    truth: Truth = field(default_factory=Truth)
    link: Link = field(default_factory=Link)
    faults: tuple[Fault, ...] = ()
    seed: int | None = None
    """The seed of the sensors' and the link's random numbers."""
    pace: Pace | None = None
    """The speed of a flight in real time, or None for lockstep."""
    settings: SimulatorSettings = field(default_factory=SimulatorSettings)
    plant: PlantFactory | None = None
    """A user's plant, which takes the place of the one that `settings` names."""
    environment: EnvironmentFactory | None = None


TruthTap = Callable[[TrueState], None]


def _time_limit_s(setup: Setup, world: World) -> float:
    """Return twice the nominal time, plus enough for guidance to wait a whole low orbit."""
    period_s = world.circular_period_s(_LOW_ORBIT_RADII * setup.mission.earth.radius_m)
    spare_s = min(max(period_s, _LEAST_SPARE_TIME_S), MAX_DURATION_S)
    return 2 * sum(setup.nominal.durations_s.values()) + spare_s


def _build_plant(setup: Setup, world: World, user: UserCode) -> Plant:
    arguments = setup.mission, setup.truth, world, unit(setup.nominal.plane_normal)
    if setup.plant:
        return UserPlant(setup.plant, user, *arguments)
    if setup.settings.plant == "rigid-body":
        from simulator.rigid_body.plant import RigidBody  # A point mass need not wait for its kernels.

        return RigidBody(*arguments)
    return PointMass(*arguments)


def _ring(alarm: simpy.Event) -> None:
    if not alarm.triggered:
        alarm.succeed()


class Sequencer:
    """Walks the phases, publishes the states and hands each command to the vehicle."""

    def __init__(self, setup: Setup, peer: Listener, on_truth: TruthTap | None = None) -> None:
        self._mission, self._peer, self._on_truth = setup.mission, peer, on_truth
        self._constraints = setup.constraints
        self._env = env = simpy.Environment(initial_time=0)
        self._wall = WallClock(setup.pace) if setup.pace else None
        self._faults = faults = Schedule(setup.faults)
        self._user = user = UserCode()
        environment = setup.environment and Environment(setup.environment, setup.mission, setup.seed, user)
        sigma_m_s = setup.truth.turbulence_m_s
        gusts = Gusts(sigma_m_s, setup.truth.turbulence_seed or 0) if sigma_m_s else None
        world = World(setup.mission.earth, setup.truth, environment, gusts)
        self._world_of_falls = World(setup.mission.earth, setup.truth, environment)
        self._plant = plant = _build_plant(setup, world, user)
        self._engines = Engines(setup.mission, setup.truth, faults, self._log_event)
        self._vehicle = Vehicle(setup.mission, setup.truth, world, plant, self._engines, user, self._take_row)
        self._instruments = Instruments(plant, world, setup.mission.sensors, setup.truth, faults, setup.seed)
        self._recorder = Recorder(setup.mission, World(setup.mission.earth, setup.truth))
        states, commands = (Channel(env, setup.link, faults, setup.seed, way) for way in ("up", "down"))
        self._exchange = Exchange(peer, states, commands, self._obey, lockstep=setup.pace is None)
        self._time_limit = ticks(_time_limit_s(setup, world))
        self._events: list[Event] = []
        self._phase_ends: dict[str, TrueState] = {}
        self._commanded_ends: dict[str, int] = {}
        self._alarm = env.event()
        """The event that wakes the sequencer when something is due or a command arrives."""
        self._next_state = 0
        self._paused = False
        self._answered_seq: int | None = None
        self._answer_delay_s = 0.0
        self._process = env.process(self._sequence())

    @property
    def _now(self) -> int:
        return int(self._env.now)

    def run_until_answer_is_due(self) -> bool:
        """Run in lockstep until a state has reached guidance. Return False if the flight ends first."""
        self._exchange.answer_due = False
        if self._paused:
            self._paused = False
            self._process.interrupt()  # unlike an event, this resumes it before all else at this instant
        while not (self._exchange.answer_due or self._process.processed):
            self._env.step()
        return self._exchange.answer_due

    def take(self, answer: Answer) -> None:
        self._exchange.take(answer)

    def run_in_real_time(self, receive: Callable[[float], Answer | None]) -> None:
        """Run the whole flight, waiting for answers in `receive` until each event is due."""
        assert self._wall is not None
        self._wall.start()
        while not self._process.processed:
            due = int(self._env.peek())
            if answer := receive(self._wall.seconds_until(due)):
                arrival = min(max(self._wall.now(), self._now), due)
                call_later(self._env, arrival - self._now, partial(self._exchange.take, answer))
            self._env.step()

    def _sequence(self) -> Generator[simpy.Event, object, None]:
        phases, vehicle = self._mission.phases, self._vehicle
        for index, (phase, end) in enumerate(zip(phases, phase_ends(self._mission), strict=True)):
            self._faults.place(phase.name, self._now)
            vehicle.begin_phase(index)
            yield from self._fly_phase(phase, end)
            vehicle.end_phase()
            yield from self._tail_off()
            self._phase_ends[phase.name] = vehicle.true_state()
            for body in phase.drop:
                if body != FAIRING or not self._faults.active("stuck-fairing", self._now):
                    vehicle.drop(body)
                    self._log_event("drop", body)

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
                self._wall.set_speed(now, cruising=long_coast and time_left_s > period_s + _RUN_UP_S)
            # A phase's first state goes out even if it is already over: the answer may yet prolong it.
            if now == self._next_state and (now == start or self._end_tick(phase, end, start) > now):
                self._next_state += ticks(period_s)
                allowed_s = period_s / self._wall.speed if self._wall else math.inf
                self._publish(phase, start, allowed_s)
                if self._exchange.answer_due:
                    yield from self._pause()
            if (end_tick := self._end_tick(phase, end, start)) <= now:
                return
            if now >= self._time_limit:
                cause = f"phase {phase.name} had not ended {seconds(now):.0f} s after lift-off"
                raise FlightEnded(FlightStatus.TIMED_OUT, cause)
            wake = min(end_tick, self._next_state, self._next_change())
            self._alarm = self._env.event()
            call_later(self._env, wake - now, partial(_ring, self._alarm))
            yield self._alarm

    def _pause(self) -> Generator[simpy.Event, object, None]:
        """Wait until `run_until_answer_is_due` is called again."""
        self._paused = True
        with suppress(simpy.Interrupt):
            yield self._env.event()

    def _next_change(self) -> int:
        now = self._now
        return min(self._engines.next_change(now), self._faults.next_change(now))

    def _tail_off(self) -> Generator[simpy.Event, object, None]:
        """Fly the tail-off of a burn that was cut off. No state goes out, as nothing is left to decide."""
        while self._engines.only_tailing_off:
            yield self._env.timeout(self._next_change() - self._now)
            self._catch_up()

    def _catch_up(self) -> None:
        """Bring the vehicle to the clock's instant, and apply the faults and engine events that are due."""
        self._vehicle.advance(self._now)
        self._begin_faults()
        self._vehicle.update_engines()

    def _end_tick(self, phase: Phase, end: PhaseEnd, start: int) -> int:
        """Return when the phase will end, as far as is known now."""
        if phase.burn and all(self._engines.is_spent(name, self._now) for name in end.runs_out or phase.burn):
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
        """Send a state, whose answer is due within `allowed_s` of wall-clock time."""
        if self._on_truth:
            self._on_truth(self._vehicle.true_state())
        self._exchange.publish(self._state(phase, start), allowed_s)

    def _state(self, phase: Phase, start: int) -> State:
        vehicle, engines = self._vehicle, self._engines
        return State(
            seq=self._exchange.states.traffic.sent,
            time_s=seconds(self._now),
            phase=phase.name,
            phase_start_s=seconds(start),
            **self._instruments.read(self._now, vehicle.mass_kg)._asdict(),
            burning=tuple(engines.lit),
            burned_s={
                name: motor.burned_s
                for name, motor in engines.motors.items()
                if motor.burned_s or name in engines.lit
            },
            fairing_on=vehicle.fairing_on,
            answered_seq=self._answered_seq,
            answer_delay_s=self._answer_delay_s,
            solver_fault=bool(self._faults.active("solver-failure", self._now)),
            throttle=engines.levels(),
            full_throttle_s={name: motor.full_throttle_s for name, motor in engines.throttleable.items()},
        )

    def _obey(self, answered: State, command: Command) -> None:
        self._vehicle.advance(self._now)
        self._vehicle.obey(command)
        self._commanded_ends.update({name: ticks(end_s) for name, end_s in command.phase_ends_s.items()})
        self._answered_seq, self._answer_delay_s = answered.seq, seconds(self._now) - answered.time_s
        _ring(self._alarm)

    def _log_event(self, kind: str, subject: str) -> None:
        self._events.append(Event(seconds(self._now), kind, subject))

    def _take_row(self, row: Row) -> None:
        self._recorder.append(row)
        self._instruments.follow(row.time_s, row.motion)

    def record(self, ended: FlightEnded | None) -> Record:
        """Close the flight's record, and propagate the falls of the bodies that it dropped."""
        mission, vehicle, recorder = self._mission, self._vehicle, self._recorder
        link = self._exchange.record(self._wall)  # before the falls, which take wall-clock time
        vehicle.close_rows()
        falls = {
            body: Glide(self._world_of_falls, release).fall(mission)
            for body, release in vehicle.releases.items()
            if release.mass_kg > 0
        }
        impacts = [Event(path.impact.time_s, "impact", body) for body, path in falls.items() if path.impact]
        if self._user.failure and not ended:
            ended = FlightEnded(FlightStatus.MODEL_FAILED, self._user.failure)
        return Record(
            cut_short=ended.status if ended else None,
            cause=ended.cause if ended else "",
            trajectory=recorder.trajectory(self._constraints),
            falls=falls,
            propellant_left_kg=sum(
                (self._engines.motors[name].propellant_kg for name in last_stages(mission)), 0.0
            ),
            fairing_on=vehicle.fairing_on,
            limits={each.name: recorder.measure(each, vehicle.fairing_on) for each in self._constraints},
            cycles=tuple(self._exchange.cycles),
            events=tuple(sorted(self._events + impacts, key=lambda event: event.time_s)),
            link=link,
            phase_ends=dict(self._phase_ends),
            stage_propellant_kg={name: motor.propellant_kg for name, motor in self._engines.motors.items()},
        )
