"""The same lockstep flight with no sockets and no second process: for campaigns, tests and debuggers."""

from collections.abc import Callable, Iterable
from functools import partial
from time import perf_counter

from threadpoolctl import threadpool_limits

from ascentloop.flight.laws import check_law_suits, load_law
from ascentloop.flight.nominal import PlanLike, given_plan
from ascentloop.flight.preparation import checked_limits, judge, set_up, welcome_as_received
from ascentloop.flight.result import Flight
from ascentloop.scenario import ScenarioLike, load
from guidance.client.loading import BUILT_IN, law_name
from guidance.client.runner import LawFailed, Runner
from guidance.laws import LawFactory
from interfaces.limits import PathLimit
from interfaces.messages import State
from interfaces.wire import Answer
from simulator.conditions import FlightStatus
from simulator.record import Record
from simulator.simulation import Setup
from simulator.stepper import Stepper

_LAWS_THAT_TAKE_LIMITS = ("convex", "paper")


def fly_in_process(
    scenario: ScenarioLike,
    nominal: PlanLike,
    *,
    seed: int | None = None,
    guidance: str | LawFactory = "convex",
    limits: Iterable[PathLimit] = (),
) -> Flight:
    """Bit for bit the flight that `fly` gives. `guidance` is a law's name, or its class.

    The flight is judged on `limits`, and the convex law and the paper's are given them to keep.
    """
    return fly_watched(scenario, nominal, seed, guidance, limits, on_state=lambda: None)


def fly_watched(
    scenario: ScenarioLike,
    nominal: PlanLike,
    seed: int | None,
    guidance: str | LawFactory,
    limits: Iterable[PathLimit],
    on_state: Callable[[], None],
) -> Flight:
    """`on_state` is called before the law is given each state."""
    scenario, law, name, started_s = load(scenario), load_law(guidance), law_name(guidance), perf_counter()
    check_law_suits(guidance, scenario.mission)
    limits = checked_limits(scenario, limits)
    if limits and name in _LAWS_THAT_TAKE_LIMITS:
        law = partial(law, limits=limits)  # type: ignore[call-arg]
    plan, flight_plan = given_plan(scenario, nominal)
    setup = set_up(scenario, flight_plan, seed, limits=limits)
    with threadpool_limits(1):
        # Ours build each command through its models and then leave it alone: the wire would change nothing.
        is_ours = isinstance(guidance, str) and guidance in BUILT_IN
        record = _fly(setup, law, Runner.answer if is_ours else Runner.checked_answer, on_state)
    return judge(scenario, setup, record, law=name, plan=plan, wall_time_s=perf_counter() - started_s)


def _fly(
    setup: Setup, law: LawFactory, answer: Callable[[Runner, State], Answer], on_state: Callable[[], None]
) -> Record:
    stepper = Stepper(setup)
    try:
        runner = Runner(law, welcome_as_received(setup))
        state = stepper.next_state()
        while state is not None:
            if stepper.restarted:
                runner = Runner(law, welcome_as_received(setup))
            on_state()
            state = stepper.next_state(answer(runner, state))
    except LawFailed as failure:
        stepper.abort(FlightStatus.GUIDANCE_FAILED, str(failure))
    return stepper.record()
