"""Writing a flight's log.

An index can only follow the messages, and a chunk holds its messages back in memory. So the log grows record
by record while the flight lasts, and a kill loses nothing. At the end it is copied into indexed chunks.
"""

import heapq
import json
import logging
import platform
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import UTC, datetime
from importlib.metadata import version
from pathlib import Path
from typing import BinaryIO, NamedTuple

from mcap.writer import CompressionType, Writer
from pydantic_core import to_json

from ascentloop.flight.channels import TRUTH, Channels, Json, empty_schema, widen
from ascentloop.flight.log import LOG_FORMAT, WIRE_ENCODING, unchunked_messages
from ascentloop.output.files import whole_file
from ascentloop.scenario import Scenario
from ascentloop.version import __version__
from interfaces import wire
from interfaces.trajectory import Trajectory
from simulator.clock import ticks
from simulator.record import TrueState

_LIBRARIES = ("clarabel", "msgpack", "numba", "numpy", "pydantic", "pyzmq", "scipy", "simpy")
_CHUNK_BYTES = 256 * 1024


class _Entry(NamedTuple):
    time_ns: int
    topic: str
    data: bytes


class _McapFile:
    """A topic with an entry in `schemas` is JSON, and any other is the wire's."""

    def __init__(
        self, file: BinaryIO, metadata: dict[str, dict[str, str]], schemas: dict[str, Json], *, chunked: bool
    ) -> None:
        # Doubles hardly compress, and an uncompressed chunk that is cut short can still be read.
        self._writer = Writer(file, _CHUNK_BYTES, CompressionType.NONE, use_chunking=chunked)
        self._schemas = schemas
        self._channels: dict[str, int] = {}
        self.topics: dict[int, str] = {}
        """By channel."""
        self._writer.start(library=f"ascentloop {__version__}")
        for name, entries in metadata.items():
            self._writer.add_metadata(name, entries)

    def add(self, entry: _Entry) -> None:
        if entry.topic not in self._channels:
            self._channels[entry.topic] = channel = self._register(entry.topic)
            self.topics[channel] = entry.topic
        # Some viewers plot against the log time, and some against the publish time.
        self._writer.add_message(self._channels[entry.topic], entry.time_ns, entry.data, entry.time_ns)

    def _register(self, topic: str) -> int:
        writer = self._writer
        if schema := self._schemas.get(topic):
            described = writer.register_schema(schema["title"], "jsonschema", json.dumps(schema).encode())
            return writer.register_channel(topic, "json", described)
        # PlotJuggler opens no file in which a channel lacks a schema record, even if that record is empty.
        blank = writer.register_schema(f"ascentloop.wire.{topic}", "", b"")
        return writer.register_channel(topic, WIRE_ENCODING, blank)

    def finish(self) -> None:
        self._writer.finish()  # type: ignore[no-untyped-call]


class Recorder:
    """A log that can no longer be written does not stop the flight: `index` raises its error."""

    def __init__(self, path: Path, scenario: Scenario, seed: int | None) -> None:
        self._path, self._metadata = path, _metadata(scenario, seed)
        self._channels = Channels(scenario.earth)
        self._schemas: dict[str, Json] = {}
        self._truths: deque[TrueState] = deque()
        self._topics: dict[int, str] = {}
        self._time_ns = 0
        self._failure: OSError | None = None
        self._file: BinaryIO | None = None
        self._journal: _McapFile | None = None
        with self._noting_a_failure():
            self._file = path.open("wb")
            journal = _McapFile(self._file, self._metadata, self._schemas, chunked=False)
            self._file.flush()
            self._journal, self._topics = journal, journal.topics

    def record(self, message: wire.Message, data: bytes) -> None:
        """A message goes byte for byte on a topic named after its type, and then to the JSON channels."""
        entries = self._true_entries()
        if isinstance(message, wire.Observation):  # only the simulator's clock is to be trusted
            self._time_ns = max(ticks(message.time_s), self._time_ns)
        entries.append(_Entry(self._time_ns, message.type, data))
        entries += [self._entry(self._time_ns, *plotted) for plotted in self._channels.of_message(message)]
        self._append(entries)

    def record_truth(self, true: TrueState) -> None:
        """It is written with the next message, while guidance works. An outage must not hold it back."""
        if self._truths:
            self._append(self._true_entries())
        self._truths.append(true)

    def _true_entries(self) -> list[_Entry]:
        entries = []
        while self._truths:
            entries.append(self._true_entry(self._channels.of_truth(self._truths.popleft())))
        return entries

    def _true_entry(self, truth: Json) -> _Entry:
        return self._entry(ticks(truth["time_s"]), TRUTH, truth)

    def _entry(self, time_ns: int, topic: str, message: Json) -> _Entry:
        if topic not in self._schemas:
            self._schemas[topic] = empty_schema(topic)
        widen(self._schemas[topic], message)
        return _Entry(time_ns, topic, to_json(message))

    def _append(self, entries: list[_Entry]) -> None:
        # It is put back only after a whole write: nothing may follow half a record, as Ctrl-C can leave.
        journal, self._journal = self._journal, None
        if journal and self._file:
            with self._noting_a_failure():
                for entry in entries:
                    journal.add(entry)
                self._file.flush()
                self._journal = journal

    @contextmanager
    def _noting_a_failure(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            cause = f"{error.strerror}, so the log ends at {self._time_ns / 1e9:.1f} s"
            self._failure = OSError(error.errno, cause, str(self._path))
            logging.getLogger(__name__).warning("%s: %s. The flight goes on.", self._path, cause)

    def close(self) -> None:
        journal, self._journal = self._journal, None
        with suppress(OSError):  # a reader needs no footer
            if journal:
                journal.finish()
        with suppress(OSError):
            if self._file:
                self._file.close()

    def index(self, trajectory: Trajectory) -> None:
        """Replace the log with one in indexed chunks, whose truth is the whole trajectory."""
        self.close()
        if self._failure:
            raise self._failure
        truth = [self._true_entry(row) for row in self._channels.of_trajectory(trajectory)]
        try:
            with whole_file(self._path) as file:
                indexed = _McapFile(file, self._metadata, self._schemas, chunked=True)
                for entry in heapq.merge(truth, self._all_but_the_truth(), key=lambda entry: entry.time_ns):
                    indexed.add(entry)
                indexed.finish()
        except OSError as error:
            cause = f"{error.strerror}, so the log is whole but has no index"
            raise OSError(error.errno, cause, str(self._path)) from error

    def _all_but_the_truth(self) -> Iterator[_Entry]:
        for channel, time_ns, data in unchunked_messages(self._path):
            if (topic := self._topics[channel]) != TRUTH:
                yield _Entry(time_ns, topic, data)


def _metadata(scenario: Scenario, seed: int | None) -> dict[str, dict[str, str]]:
    about = {
        "format": LOG_FORMAT,
        "scenario": scenario.to_toml(),
        "seed": "" if seed is None else str(seed),
        "started": datetime.now(UTC).isoformat(),
    }
    versions = {"ascentloop": __version__, "wire": str(wire.VERSION), "python": platform.python_version()}
    return {"flight": about, "versions": versions | {name: version(name) for name in _LIBRARIES}}
