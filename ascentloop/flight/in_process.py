"""Lockstep flights with no guidance process of ours and no files: for campaigns and tests."""

from collections.abc import Callable
from contextlib import ExitStack
from time import perf_counter

from threadpoolctl import threadpool_limits

from ascentloop.flight.preparation import (
    PlanLike,
    check_law_suits,
    given_plan,
    set_up,
    welcome_as_received,
    welcome_to,
)
from ascentloop.flight.result import Flight
from ascentloop.flight.verdict import judge
from ascentloop.parts import TIMEOUT_S, ClassLike, LimitsLike, Parts, checked_parts, form_of
from ascentloop.programs import Program, serving
from ascentloop.scenario import Scenario, ScenarioLike, load
from guidance.client.loading import BUILT_IN, law_name
from guidance.client.runner import LawFailed, Runner
from guidance.laws import LawFactory
from interfaces.messages import State
from interfaces.wire import Answer
from simulator.conditions import FlightStatus
from simulator.record import Record
from simulator.simulation import Setup, Stepper, simulate


def fly_in_process(
    scenario: ScenarioLike,
    nominal: PlanLike,
    *,
    seed: int | None = None,
    guidance: str | LawFactory = "convex",
    limits: LimitsLike = (),
    environment: ClassLike = None,
    plant: ClassLike = None,
) -> Flight:
    """Fly in this process. The flight is bit for bit the one that `fly` gives.

    `guidance` is a law's name or its class. The law is given `limits`, and the flight is judged on them.
    """
    scenario = load(scenario)
    parts = checked_parts(scenario.mission, limits, environment, plant)
    return fly_watched(scenario, nominal, seed, guidance, parts, TIMEOUT_S, on_progress=lambda: None)


def fly_watched(
    scenario: Scenario,
    nominal: PlanLike,
    seed: int | None,
    guidance: str | LawFactory,
    parts: Parts,
    timeout_s: float,
    on_progress: Callable[[], None],
) -> Flight:
    """Fly as `fly_in_process` does, and call `on_progress` before each wait for the law."""
    law, name, started_s = parts.load_law(guidance, timeout_s), law_name(guidance), perf_counter()
    check_law_suits(guidance, scenario.mission)
    plan, flight_plan = given_plan(scenario, nominal)
    setup = set_up(scenario, flight_plan, seed, parts=parts)

    def judged(record: Record) -> Flight:
        return judge(scenario, setup, record, law=name, plan=plan, wall_time_s=perf_counter() - started_s)

    with threadpool_limits(1):
        if form_of(guidance) == "exec":
            return _fly_program(setup, Program(name), timeout_s, on_progress, judged)
        # A built-in law never changes a command after validation, so it can skip the encoding and decoding.
        answer = (
            Runner.answer if isinstance(guidance, str) and guidance in BUILT_IN else Runner.checked_answer
        )
        record = _fly_in_lockstep(setup, law, answer, on_progress)
    return judged(record)


def _fly_in_lockstep(
    setup: Setup, law: LawFactory, answer: Callable[[Runner, State], Answer], on_progress: Callable[[], None]
) -> Record:
    stepper = Stepper(setup)
    with ExitStack() as running:

        def start_law() -> Runner:
            running.close()
            on_progress()
            return running.enter_context(Runner(law, welcome_as_received(setup)))

        try:
            runner = start_law()
            state = stepper.next_state()
            while state is not None:
                if stepper.restarted:
                    runner = start_law()
                on_progress()
                state = stepper.next_state(answer(runner, state))
        except LawFailed as failure:
            stepper.abort(FlightStatus(failure.status), str(failure))
    return stepper.record()


def _fly_program(
    setup: Setup,
    program: Program,
    timeout_s: float,
    on_progress: Callable[[], None],
    judged: Callable[[Record], Flight],
) -> Flight:
    with serving(program, welcome_to(setup), timeout_s, [lambda *_: on_progress()]) as server:
        flight = judged(program.explained(simulate(setup, server)))
        server.say_bye(flight.status.value, flight.cause)
    if flight.status is FlightStatus.INTERRUPTED:
        raise KeyboardInterrupt
    return flight
