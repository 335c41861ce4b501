"""Lockstep flights with no sockets and no second process: for campaigns and tests."""

from collections.abc import Callable, Iterable
from functools import partial
from time import perf_counter

from threadpoolctl import threadpool_limits

from ascentloop.flight.preparation import (
    PlanLike,
    check_law_suits,
    given_plan,
    set_up,
    welcome_as_received,
)
from ascentloop.flight.result import Flight
from ascentloop.flight.verdict import judge
from ascentloop.planning import checked_limits
from ascentloop.scenario import ScenarioLike, load
from guidance.client.loading import BUILT_IN, law_name, load_law
from guidance.client.runner import LawFailed, Runner
from guidance.laws import LawFactory
from interfaces.limits import PathLimit
from interfaces.messages import State
from interfaces.wire import Answer
from simulator.conditions import FlightStatus
from simulator.record import Record
from simulator.simulation import Setup, Stepper

_LAWS_THAT_TAKE_LIMITS = ("convex", "paper", "peg")


def fly_in_process(
    scenario: ScenarioLike,
    nominal: PlanLike,
    *,
    seed: int | None = None,
    guidance: str | LawFactory = "convex",
    limits: Iterable[PathLimit] = (),
) -> Flight:
    """Fly in this process. The flight is bit for bit the one that `fly` gives.

    `guidance` is a law's name or its class. The flight is judged on `limits`, and the convex law, the
    paper's law and PEG are also given them to keep.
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
    """Fly as `fly_in_process` does, and call `on_state` before the law is given each state."""
    scenario, law, name, started_s = load(scenario), load_law(guidance), law_name(guidance), perf_counter()
    check_law_suits(guidance, scenario.mission)
    limits = checked_limits(scenario.mission, limits)
    if limits and name in _LAWS_THAT_TAKE_LIMITS:
        law = partial(law, limits=limits)  # type: ignore[call-arg]
    plan, flight_plan = given_plan(scenario, nominal)
    setup = set_up(scenario, flight_plan, seed, limits=limits)
    with threadpool_limits(1):
        # A built-in law never changes a command after validation, so it can skip the encoding and decoding.
        is_built_in = isinstance(guidance, str) and guidance in BUILT_IN
        record = _fly_in_lockstep(
            setup, law, Runner.answer if is_built_in else Runner.checked_answer, on_state
        )
    return judge(scenario, setup, record, law=name, plan=plan, wall_time_s=perf_counter() - started_s)


def _fly_in_lockstep(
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
