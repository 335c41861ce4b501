"""Running a law for one flight."""

import traceback
from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from time import perf_counter
from typing import Self

from guidance.laws import LawFactory
from interfaces.messages import Command, State
from interfaces.wire import Answer, Welcome, WireError, check_answer, decode, encode, printable


class LawFailed(Exception):
    """The law raised an exception, or did not return a valid command."""

    status = "guidance-failed"


class LawLost(LawFailed):
    """The process or the device that runs the law died or stopped answering."""

    status = "guidance-lost"


class ExternalLaw(ABC):
    """A law that runs in another process or on a device. Its methods raise `LawFailed` with the cause."""

    @abstractmethod
    def open(self, *, lockstep: bool) -> None:
        """Start the process or open the device, and wait until it is ready."""

    @abstractmethod
    def command(self, state: State) -> Command: ...

    @abstractmethod
    def close(self) -> None:
        """Release whatever `open` took, even if it failed half way."""


class Runner:
    """Builds a law, times it, checks its commands, and keeps stale states from it. It must be closed."""

    def __init__(self, factory: LawFactory, welcome: Welcome) -> None:
        self._phases = {phase.name: phase.burn for phase in welcome.mission.phases}
        self._newest_seq = -1
        self._time_s: float | None = None
        with self._blaming_the_law():
            self._law = factory(welcome.mission, welcome.nominal)
            if isinstance(self._law, ExternalLaw):
                try:
                    self._law.open(lockstep=welcome.lockstep)
                except BaseException:
                    self._law.close()
                    raise

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        if isinstance(self._law, ExternalLaw):
            self._law.close()

    @contextmanager
    def _blaming_the_law(self) -> Iterator[None]:
        try:
            yield
        except LawFailed as failure:
            raise type(failure)(printable(f"{self._when}, {failure}")) from failure
        except (Exception, SystemExit) as error:
            raise _law_failure(error, self._when) from error

    @property
    def _when(self) -> str:
        return "while being built" if self._time_s is None else f"at {self._time_s:.1f} s"

    def answer(self, state: State) -> Answer:
        """Return the law's answer. A stale state gets an answer with no command."""
        command, started_s = None, perf_counter()
        if state.seq > self._newest_seq:
            self._newest_seq, self._time_s = state.seq, state.time_s
            with self._blaming_the_law():
                command = self._law.command(state)
            if not isinstance(command, Command):
                raise LawFailed(f"the law returned {type(command).__name__} {self._when}, not a Command")
        compute_ms = 1e3 * (perf_counter() - started_s)
        return Answer(time_s=state.time_s, seq=state.seq, command=command, compute_ms=compute_ms)

    def encode_answer(self, answer: Answer) -> bytes:
        """Encode an answer for the wire. The simulator checks its contents."""
        try:
            return encode(answer)
        except (TypeError, ValueError, OverflowError) as error:
            raise self.refused(str(error)) from error

    def checked_answer(self, state: State) -> Answer:
        """Return the answer as the simulator would decode it.

        A law can change a table after it was validated.
        """
        try:
            answer = decode(self.encode_answer(self.answer(state)))
            assert isinstance(answer, Answer)
            check_answer(answer, self._phases)
        except WireError as error:
            raise self.refused(str(error)) from error
        return answer

    def refused(self, why: str) -> LawFailed:
        return LawFailed(printable(f"the law's command {self._when} was refused: {why}"))


def _law_failure(error: BaseException, when: str) -> LawFailed:
    """Describe a law's exception, with the innermost line that is not in a library."""
    frames = traceback.extract_tb(error.__traceback__)
    place = next((frame for frame in frames[::-1] if "site-packages" not in frame.filename), frames[-1])
    where = f"{Path(place.filename).name}, line {place.lineno}"
    return LawFailed(printable(f"the law raised {type(error).__name__} {when} ({where}): {error}"))
