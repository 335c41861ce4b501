"""Writing as much of a result as possible when the disk is full."""

import os
import tempfile
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any, TypeAlias

from ascentloop.output.files import json_text, write_summary

Writer: TypeAlias = Callable[[], object]

_SUMMARY_BYTES = 32 * 1024  # several times the size of a flight's summary


class NotWritten(OSError):
    """Some of a result's files could not be written. The message names each of them."""

    def __init__(self, failures: Sequence[OSError], note: str = "") -> None:
        first, *others = self.failures = failures
        sentences = [first.strerror or str(first)]
        if others:
            sentences.append("Also failed: " + ", ".join(map(_file_name, others)))
        super().__init__(first.errno, ". ".join(filter(None, [*sentences, note])), first.filename)
        self._note = note

    def __reduce__(self) -> tuple[Any, ...]:
        return NotWritten, (self.failures, self._note)


def write_each(*writers: Writer) -> None:
    """Run every writer, even after one fails, since the next file may still fit."""
    if failures := _failures_of(writers):
        raise NotWritten(failures)


def write_result(folder: Path, summary: Mapping[str, Any], *writers: Writer) -> None:
    """Run every writer, then write the summary, which lists the failed files under `unwritten`."""
    with room_for_summary(folder, _SUMMARY_BYTES + len(json_text(summary))):
        failures = _failures_of(writers)
    if failures:
        summary = {**summary, "unwritten": {_file_name(error): error.strerror for error in failures}}
    if lost := _failures_of([lambda: write_summary(folder, summary)]):
        raise NotWritten(failures + lost)
    if failures:
        raise NotWritten(failures, f"The rest is kept, and summary.json has the result: {summary['status']}.")


@contextmanager
def room_for_summary(folder: Path, size: int = _SUMMARY_BYTES) -> Iterator[None]:
    """Reserve disk space meanwhile, in an unnamed file that not even a kill leaves behind."""
    with ExitStack() as stack:
        with suppress(OSError):
            reserve = stack.enter_context(tempfile.TemporaryFile(dir=folder, buffering=0))
            reserve.write(os.urandom(size))  # zeros would take no space on a compressing file system
        yield


def _failures_of(writers: Sequence[Writer]) -> list[OSError]:
    failures: list[OSError] = []
    for write in writers:
        try:
            write()
        except NotWritten as error:
            failures += error.failures
        except OSError as error:
            failures.append(error)
    return failures


def _file_name(error: OSError) -> str:
    return Path(error.filename).name if error.filename else "a file"
