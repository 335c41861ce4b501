"""A flight that the caller steps, one command at a time."""

from collections.abc import Iterable
from numbers import Integral
from time import perf_counter

from ascentloop.errors import InputError
from ascentloop.flight.nominal import PlanLike, check_phases, given_plan, nominal_plan
from ascentloop.flight.preparation import checked_limits, judge, set_up, welcome_as_received
from ascentloop.flight.result import Flight
from ascentloop.flight.threads import Hold, hold_one_thread
from ascentloop.scenario import ScenarioLike, load
from interfaces.limits import PathLimit
from interfaces.messages import Command, FlightPlan, State
from interfaces.mission import Mission
from interfaces.wire import Answer, check_answer, decode, encode
from simulator.stepper import Stepper


class Simulation:
    """The simulator in your own loop. With the same law and seed it gives `fly`'s flight, bit for bit.

    It plans, with `limits`, unless it is given `plan`: a `Plan`, a `FlightPlan` or a plan.json. The flight is
    judged on `limits` either way. Until the flight is over, BLAS is held to one thread, as it is in `fly`.
    """

    mission: Mission
    """All that a law may know, with `vehicle.payload_kg` set."""
    nominal: FlightPlan

    def __init__(
        self,
        scenario: ScenarioLike,
        *,
        seed: int | None = None,
        plan: PlanLike | None = None,
        limits: Iterable[PathLimit] = (),
    ) -> None:
        if isinstance(seed, bool) or not isinstance(seed, Integral | None):
            raise InputError(f"seed: must be a whole number or None, not {seed!r}")
        self._scenario = load(scenario)
        limits = checked_limits(self._scenario, limits)
        if plan is None:
            plan = nominal_plan(self._scenario, limits)
        self._plan, nominal = given_plan(self._scenario, plan)
        check_phases(self._scenario, nominal)
        self._setup = set_up(self._scenario, nominal, None if seed is None else int(seed), limits=limits)
        welcome = welcome_as_received(self._setup)
        self.mission, self.nominal = welcome.mission, welcome.nominal
        self._stepper: Stepper | None = None
        self._state: State | None = None
        self._flight: Flight | None = None
        self._started_s = self._asked_s = 0.0
        self._threads: Hold | None = hold_one_thread()  # from now, since building a law may solve

    @property
    def flight(self) -> Flight:
        """The flight, once `step` has returned None."""
        if self._flight is None:
            raise RuntimeError("there is no flight yet: call reset(), and then step() until it returns None")
        return self._flight

    @property
    def restarted(self) -> bool:
        """Whether a `guidance-restart` fault came before this state. `fly` would give it to a new law."""
        return self._state is not None and self._stepper is not None and self._stepper.restarted

    def reset(self) -> State | None:
        """Go back to the pad, with the same errors. Returns the first state that the link delivers."""
        self._threads = hold_one_thread()
        self._flight, self._started_s = None, perf_counter()
        self._stepper = Stepper(self._setup)
        return self._advance(self._stepper, None)

    def step(self, command: Command) -> State | None:
        """Answer the last state, and fly on to the next. Returns None once the flight is over.

        A command that is refused raises `InputError` and changes nothing, so another may be given.
        """
        if self._stepper is None:
            raise RuntimeError("step() before reset(): call reset() for the first state")
        if self._state is None:
            raise RuntimeError("step() after the flight is over: read `flight`, or call reset() to fly again")
        return self._advance(self._stepper, self._answer(self._state, command))

    def _answer(self, state: State, command: Command) -> Answer:
        """As the simulator would read it off the wire. A table can be changed after its model checked it."""
        compute_ms, place = 1e3 * (perf_counter() - self._asked_s), f"step() at {state.time_s:.1f} s"
        if not isinstance(command, Command):
            raise InputError(
                f"{place}: needs a Command, not {type(command).__name__}. Command() changes nothing."
            )
        try:
            sent = Answer(time_s=state.time_s, seq=state.seq, command=command, compute_ms=compute_ms)
            answer = decode(encode(sent))
            assert isinstance(answer, Answer)
            check_answer(answer, {phase.name: phase.burn for phase in self._setup.mission.phases})
        except (TypeError, ValueError, OverflowError) as error:
            raise InputError(f"{place}: the command was refused: {error}") from None
        return answer

    def _advance(self, stepper: Stepper, answer: Answer | None) -> State | None:
        self._state = None  # so that a step broken off by Ctrl-C is never carried on from
        self._state = stepper.next_state(answer)
        if self._state is None:
            self._threads, wall_time_s = None, perf_counter() - self._started_s
            self._flight = judge(
                self._scenario,
                self._setup,
                stepper.record(),
                law="stepped",
                plan=self._plan,
                wall_time_s=wall_time_s,
            )
        self._asked_s = perf_counter()
        return self._state
