"""The simulator in the user's own loop, one state at a time."""

import weakref
from contextlib import ExitStack
from numbers import Integral
from time import perf_counter

from threadpoolctl import ThreadpoolController

from ascentloop.errors import InputError
from ascentloop.flight.preparation import (
    PlanLike,
    given_plan,
    nominal_plan,
    set_up,
    welcome_as_received,
)
from ascentloop.flight.result import Flight
from ascentloop.flight.verdict import judge
from ascentloop.parts import ClassLike, LimitsLike, checked_parts
from ascentloop.planning import check_phases
from ascentloop.scenario import ScenarioLike, load
from interfaces.messages import Command, FlightPlan, State
from interfaces.mission import Mission
from interfaces.wire import Answer, check_answer, decode, encode
from simulator.conditions import Truth
from simulator.record import TrueState
from simulator.simulation import Stepper


class Simulation:
    """The simulator in your own loop. With the same law and seed it gives `fly`'s flight, bit for bit.

    It plans the mission with `limits`, unless it is given `plan`: a `Plan`, a `FlightPlan` or a plan.json.
    The flight is judged on `limits` in both cases. `environment` and `plant` change the truth, as in `fly`.
    Until the flight is over, BLAS is held to one thread, also as in `fly`.
    """

    mission: Mission
    """Everything that a law may know, with `vehicle.payload_kg` set."""
    nominal: FlightPlan

    def __init__(
        self,
        scenario: ScenarioLike,
        *,
        seed: int | None = None,
        plan: PlanLike | None = None,
        limits: LimitsLike = (),
        environment: ClassLike = None,
        plant: ClassLike = None,
    ) -> None:
        seed, self._scenario = _checked_seed(seed), load(scenario)
        self._parts = checked_parts(self._scenario.mission, limits, environment, plant)
        if plan is None:
            plan = nominal_plan(self._scenario, self._parts.load_limits())
        self._plan, nominal = given_plan(self._scenario, plan)
        check_phases(self._scenario, nominal)
        self._setup = set_up(self._scenario, nominal, seed, parts=self._parts)
        welcome = welcome_as_received(self._setup)
        self.mission, self.nominal = welcome.mission, welcome.nominal
        self._stepper: Stepper | None = None
        self._state: State | None = None
        self._true_states: list[TrueState] = []
        """The truth at each state that was published, by its `seq`."""
        self._flight: Flight | None = None
        self._started_s = self._asked_s = 0.0
        # The limit starts now, since a law may solve while it is being built.
        self._thread_limit: _ThreadLimit | None = _limit_blas_threads()

    @property
    def flight(self) -> Flight:
        """The flight, once `step` has returned None."""
        if self._flight is None:
            raise RuntimeError("there is no flight yet: call reset(), and then step() until it returns None")
        return self._flight

    @property
    def truth(self) -> Truth:
        """The errors that were drawn for this flight, as in `Flight.truth`."""
        return self._setup.truth

    @property
    def true_state(self) -> TrueState:
        """The truth at the instant of the last state or, once the flight is over, at its end."""
        if self._flight is not None:
            path = self._flight.trajectory
            r, v, u = (
                tuple(rows[-1].tolist()) for rows in (path.position_m, path.velocity_m_s, path.direction)
            )
            return TrueState(path.time_s.item(-1), path.phase[-1], r, v, path.mass_kg.item(-1), u)
        if self._state is None:
            raise RuntimeError("there is no state yet: call reset() for the first")
        return self._true_states[self._state.seq]

    @property
    def restarted(self) -> bool:
        """True if a `guidance-restart` fault came before this state, which `fly` would give to a new law."""
        return self._state is not None and self._stepper is not None and self._stepper.restarted

    def reset(self, *, seed: int | None = None) -> State | None:
        """Go back to the pad, and return the first state that the link delivers.

        A seed draws the errors that `fly` would. Without one, they are those of the last flight.
        """
        if (seed := _checked_seed(seed)) is not None:
            self._setup = set_up(self._scenario, self._setup.nominal, seed, parts=self._parts)
        self._thread_limit = _limit_blas_threads()
        self._state, self._flight, self._true_states, self._started_s = None, None, [], perf_counter()
        self._stepper = Stepper(self._setup, on_truth=self._true_states.append)
        return self._advance(self._stepper, None)

    def step(self, command: Command) -> State | None:
        """Answer the last state and return the next, or None once the flight is over.

        A command that is refused raises `InputError` and changes nothing, so another may be given.
        """
        if self._stepper is None:
            raise RuntimeError("step() before reset(): call reset() for the first state")
        if self._state is None:
            raise RuntimeError("step() after the flight is over: read `flight`, or call reset() to fly again")
        return self._advance(self._stepper, self._answer(self._state, command))

    def _answer(self, state: State, command: Command) -> Answer:
        """Encode, decode and check a command as the wire would.

        A table can be changed after it was validated.
        """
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
        self._state = None  # A step that Ctrl-C interrupts must not be continued.
        self._state = stepper.next_state(answer)
        if self._state is None:
            record, wall_time_s = stepper.record(), perf_counter() - self._started_s
            self._thread_limit = None
            self._flight = judge(
                self._scenario, self._setup, record, law="stepped", plan=self._plan, wall_time_s=wall_time_s
            )
        self._asked_s = perf_counter()
        return self._state


def _checked_seed(seed: object) -> int | None:
    if isinstance(seed, bool) or not isinstance(seed, Integral | None):
        raise InputError(f"seed: must be a whole number or None, not {seed!r}")
    return None if seed is None else int(seed)


class _ThreadLimit:
    """Holds BLAS to one thread while anything refers to this object. More threads may round differently."""

    def __init__(self) -> None:
        self.stack = ExitStack()
        weakref.finalize(self, self.stack.close)


_THREAD_LIMITS: weakref.WeakSet[_ThreadLimit] = weakref.WeakSet()


def _limit_blas_threads() -> _ThreadLimit:
    """Return one limit for all simulations, so that the first to finish does not lift it for the rest."""
    limit = next(iter(_THREAD_LIMITS), None) or _ThreadLimit()
    _THREAD_LIMITS.add(limit)
    libraries = ThreadpoolController().select(user_api="blas")
    if any(library["num_threads"] != 1 for library in libraries.info()):
        limit.stack.enter_context(libraries.limit(limits=1))
    return limit
