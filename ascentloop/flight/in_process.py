"""The same lockstep flight with no sockets and no second process: for campaigns, tests and debuggers."""

from collections.abc import Iterator
from contextlib import contextmanager
from time import perf_counter

from threadpoolctl import threadpool_limits

from ascentloop.flight.laws import load_law
from ascentloop.flight.preparation import judge, set_up, welcome_to
from ascentloop.flight.result import Flight
from ascentloop.scenario import Scenario
from guidance.client.loading import law_name
from guidance.client.runner import LawFailed, Runner
from guidance.laws import LawFactory
from interfaces.messages import FlightPlan, State
from interfaces.wire import Answer, Welcome, decode, encode
from simulator.conditions import FlightStatus
from simulator.record import FlightEnded
from simulator.simulation import simulate


def fly_in_process(
    scenario: Scenario, nominal: FlightPlan, *, seed: int | None = None, guidance: str | LawFactory = "convex"
) -> Flight:
    """Bit for bit the flight that `fly` gives. `guidance` is a law's name, or its class."""
    law, started_s = load_law(guidance), perf_counter()
    setup = set_up(scenario, nominal, seed)
    with threadpool_limits(1):
        record = simulate(setup, _LocalPeer(law, welcome_to(setup)))
    if record.cut_short is FlightStatus.INTERRUPTED:
        raise KeyboardInterrupt
    wall_time_s = perf_counter() - started_s
    return judge(scenario, setup, record, law=law_name(guidance), plan=None, wall_time_s=wall_time_s)


class _LocalPeer:
    def __init__(self, law: LawFactory, welcome: Welcome) -> None:
        self._law, self._welcome = law, encode(welcome)
        self._runner: Runner | None = None
        self._answer: Answer | None = None
        self.refused: dict[str, int] = {}

    def wait_until_ready(self) -> None:
        if self._runner is None:
            welcome = decode(self._welcome)  # the law's own copy, which it cannot use to reach the truth
            assert isinstance(welcome, Welcome)
            with _ending_the_flight():
                self._runner = Runner(self._law, welcome)

    def send(self, state: State) -> None:
        assert self._runner is not None
        with _ending_the_flight():
            self._answer = self._runner.checked_answer(state)

    def receive(self, timeout_s: float | None) -> Answer | None:
        return self._answer

    def restart(self) -> None:
        self._runner = None


@contextmanager
def _ending_the_flight() -> Iterator[None]:
    try:
        yield
    except LawFailed as failure:
        raise FlightEnded(FlightStatus.GUIDANCE_FAILED, str(failure)) from failure
