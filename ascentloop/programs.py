"""`exec:COMMAND`: a program that speaks the wire, started for each flight and never left behind."""

import shlex
import shutil
import sys
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from dataclasses import replace
from functools import partial

import zmq

from ascentloop.errors import InputError
from ascentloop.processes import ENDPOINT_VARIABLE, Process, describe_exit
from guidance.client.runner import ExternalLaw, LawFailed, LawLost
from guidance.laws import LawFactory
from interfaces.messages import Command, FlightPlan, State
from interfaces.mission import Mission
from interfaces.transport import Network, listening
from interfaces.wire import Welcome, printable
from simulator.conditions import FlightStatus
from simulator.record import FlightEnded, Record
from simulator.server import Server, Tap

PREFIX = "exec:"
LOOPBACK = "tcp://127.0.0.1:*"
_PLACEHOLDER = "{endpoint}"
_SHORT_GRACE_S = 0.5  # A program that ignores the bye must not hold up every flight of a campaign.
_DEATH_NOTICE_S = 0.2  # A dying program's socket closes a moment before its exit status is known.
_TIMEOUTS_S = (0.1, 86400.0)  # These are the least and the most that a link takes.


def command_words(law: str) -> list[str]:
    """Split `exec:COMMAND` into words as a shell would, and check that the program exists."""
    command = law.removeprefix(PREFIX)
    try:
        words = shlex.split(command.replace("\\", "\\\\") if sys.platform == "win32" else command)
    except ValueError as error:
        raise InputError(f"{law}: cannot split the command into words: {error}") from None
    if not words:
        raise InputError(f'{law}: names no program. Write it as in "exec:./client {_PLACEHOLDER}".')
    if shutil.which(words[0]) is None:
        hint = f" For the one in this folder, write ./{words[0]}." if shutil.which(words[0], path=".") else ""
        raise InputError(f"{law}: there is no program {words[0]} that can be run.{hint}")
    return words


class Program:
    """The user's program, with every process that it starts. Whoever creates one must call `close`."""

    def __init__(self, law: str, *, echo: bool = False) -> None:
        self.law, self._words, self._echo = law, command_words(law), echo
        self._process: Process | None = None
        self._start_error: str | None = None

    def start(self, endpoint: str) -> None:
        self._endpoint = endpoint
        words = [word.replace(_PLACEHOLDER, endpoint) for word in self._words]
        try:
            self._process = Process(
                words, isolated=True, echo=self._echo, environment={ENDPOINT_VARIABLE: endpoint}
            )
        except OSError as error:
            self._start_error = f"the program {words[0]} could not be started: {error.strerror}"
            return
        self._process.guard()

    def restart(self) -> None:
        self.close()
        self.start(self._endpoint)

    def death(self) -> str | None:
        """Say how the program ended, or return None while it runs."""
        if self._process is None or (status := self._process.exit_status) is None:
            return self._start_error
        self._process.kill()  # What it started could otherwise hold its standard error open.
        said = self._process.last_line()
        return printable(describe_exit(status, "the program") + (f": {said}" if said else ""))

    def explain(self, cause: str) -> str:
        """Add to the server's reason for losing the program what only its supervisor knows."""
        if self._process:
            self._process.wait(_DEATH_NOTICE_S)
        causes = [cause]
        if (death := self.death()) and death not in cause:
            causes.append(death)
        if _PLACEHOLDER not in self.law:
            causes.append(f"the command has no {_PLACEHOLDER}")
        return "; ".join(causes)

    def explained(self, record: Record) -> Record:
        is_lost = record.cut_short is FlightStatus.GUIDANCE_LOST
        return replace(record, cause=self.explain(record.cause)) if is_lost else record

    def close(self, grace_s: float = 0.0) -> None:
        process, self._process = self._process, None
        if process:
            process.stop(grace_s)


def network_for(timeout_s: float) -> Network:
    return Network(timeout_s=min(max(timeout_s, _TIMEOUTS_S[0]), _TIMEOUTS_S[1]))


@contextmanager
def serving(
    program: Program, welcome: Welcome, timeout_s: float, taps: Sequence[Tap] = ()
) -> Iterator[Server]:
    """Start the program, and yield a server for it on a free loopback port. The caller says the bye."""
    network = network_for(timeout_s)
    with listening(zmq.ROUTER, LOOPBACK, network) as socket, closing(program):
        program.start(socket.getsockopt_string(zmq.LAST_ENDPOINT))
        yield Server(socket, welcome, network, taps, child=program)
        program.close(_SHORT_GRACE_S)


class _ProgramLaw(ExternalLaw):
    """Passes states from a log, or from a simulator elsewhere, to the program."""

    def __init__(self, law: str, timeout_s: float, mission: Mission, nominal: FlightPlan) -> None:
        self._program, self._timeout_s = Program(law, echo=True), timeout_s
        self._mission, self._nominal = mission, nominal
        self._stack = ExitStack()

    def open(self, *, lockstep: bool) -> None:
        welcome = Welcome(mission=self._mission, nominal=self._nominal, lockstep=lockstep)
        self._server = self._stack.enter_context(serving(self._program, welcome, self._timeout_s))
        self._stack.callback(self._server.say_bye, FlightStatus.INTERRUPTED.value, "no more states will come")
        with self._as_law_failure():
            self._server.wait_until_ready()

    def command(self, state: State) -> Command:
        with self._as_law_failure():
            self._server.send(state)
            answer = self._server.receive(None)
        return (answer and answer.command) or Command()

    def close(self) -> None:
        self._stack.close()

    @contextmanager
    def _as_law_failure(self) -> Iterator[None]:
        try:
            yield
        except FlightEnded as ended:
            if ended.status is FlightStatus.GUIDANCE_LOST:
                raise LawLost(self._program.explain(ended.cause)) from None
            raise LawFailed(ended.cause) from None


def program_law(command: str, timeout_s: float) -> LawFactory:
    """Return the program as a law. A flight in this testbed's simulator talks to it directly instead."""
    command_words(PREFIX + command)
    return partial(_ProgramLaw, PREFIX + command, timeout_s)
