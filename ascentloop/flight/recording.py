"""Writing a flight's log.

An MCAP index can only follow the messages, and a chunk holds its messages in memory until it is full. So the
log grows record by record during the flight, and a kill loses nothing. At the end it is copied into indexed
chunks.
"""

import heapq
import json
import logging
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import BinaryIO, NamedTuple

from mcap.records import Channel, Message
from mcap.writer import CompressionType, Writer
from pydantic_core import to_json

from ascentloop.flight import foxglove
from ascentloop.flight.channels import TRUTH, Channels, Json, empty_schema, extend_schema
from ascentloop.flight.log import LOG_FORMAT, WIRE_ENCODING, software_versions, whole_records
from ascentloop.output.files import whole_file
from ascentloop.scenario import Scenario
from ascentloop.version import __version__
from interfaces import wire
from interfaces.trajectory import Trajectory
from simulator.clock import ticks
from simulator.record import TrueState

_CHUNK_BYTES = 256 * 1024


class _Entry(NamedTuple):
    time_ns: int
    topic: str
    data: bytes


class _McapFile:
    """An MCAP writer.

    A topic that has an entry in `schemas` is JSON, and any other carries the wire's bytes.
    """

    def __init__(
        self, file: BinaryIO, metadata: dict[str, dict[str, str]], schemas: dict[str, Json], *, chunked: bool
    ) -> None:
        # Doubles hardly compress, and an uncompressed chunk that is cut short can still be read.
        self._writer = Writer(file, _CHUNK_BYTES, CompressionType.NONE, use_chunking=chunked)
        self._schemas = schemas
        self._channels: dict[str, int] = {}
        self._writer.start(library=f"ascentloop {__version__}")
        for name, entries in metadata.items():
            self._writer.add_metadata(name, entries)

    def add(self, entry: _Entry) -> None:
        if entry.topic not in self._channels:
            self._channels[entry.topic] = self._register(entry.topic)
        # Some viewers plot against the log time, and some against the publish time.
        self._writer.add_message(self._channels[entry.topic], entry.time_ns, entry.data, entry.time_ns)

    def _register(self, topic: str) -> int:
        writer = self._writer
        if schema := self._schemas.get(topic):
            schema_id = writer.register_schema(schema["title"], "jsonschema", json.dumps(schema).encode())
            return writer.register_channel(topic, "json", schema_id)
        # PlotJuggler opens no file in which a channel lacks a schema record, even if that record is empty.
        schema_id = writer.register_schema(f"ascentloop.wire.{topic}", "", b"")
        return writer.register_channel(topic, WIRE_ENCODING, schema_id)

    def finish(self) -> None:
        self._writer.finish()  # type: ignore[no-untyped-call]


class Recorder:
    """Writes the log. A write error does not stop the flight: `index` raises it afterwards."""

    def __init__(self, path: Path, scenario: Scenario, seed: int | None) -> None:
        self._path, self._metadata = path, _metadata(scenario, seed)
        self._scenario, self._channels = scenario, Channels(scenario.earth)
        self._schemas: dict[str, Json] = dict(foxglove.SCHEMAS)
        self._pending_truth: TrueState | None = None
        self._time_ns = 0
        self._failure: OSError | None = None
        self._file: BinaryIO | None = None
        self._journal: _McapFile | None = None
        with self._catching_write_errors():
            self._file = path.open("wb")
            journal = _McapFile(self._file, self._metadata, self._schemas, chunked=False)
            self._file.flush()
            self._journal = journal

    def record(self, message: wire.Message, data: bytes) -> None:
        """Write a message byte for byte on the topic named after its type, and then on the JSON channels."""
        if isinstance(message, wire.Observation):  # Only the simulator's clock can be trusted.
            self._time_ns = max(ticks(message.time_s), self._time_ns)
        entries = [_Entry(self._time_ns, message.type, data)]
        entries += [self._entry(self._time_ns, *plotted) for plotted in self._channels.from_message(message)]
        self._append(entries)

    def record_truth(self, true: TrueState) -> None:
        """Hold the truth for the next write, which comes while guidance works and so delays no state."""
        if self._pending_truth:  # No message has passed since the last truth, as in an outage.
            self._append([])
        self._pending_truth = true

    def _truth_entry(self, truth: Json) -> _Entry:
        return self._entry(ticks(truth["time_s"]), TRUTH, truth)

    def _entry(self, time_ns: int, topic: str, message: Json) -> _Entry:
        if topic not in self._schemas:
            self._schemas[topic] = empty_schema(topic)
        extend_schema(self._schemas[topic], message)
        return _Entry(time_ns, topic, to_json(message))

    def _append(self, entries: list[_Entry]) -> None:
        true, self._pending_truth = self._pending_truth, None
        if true:
            entries = [self._truth_entry(self._channels.from_truth(true)), *entries]
        # The journal is put back only after a whole write, so nothing follows half a record left by Ctrl-C.
        journal, self._journal = self._journal, None
        if journal and self._file:
            with self._catching_write_errors():
                for entry in entries:
                    journal.add(entry)
                self._file.flush()
                self._journal = journal

    @contextmanager
    def _catching_write_errors(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            cause = f"{error.strerror}, so the log ends at {self._time_ns / 1e9:.1f} s"
            self._failure = OSError(error.errno, cause, str(self._path))
            logging.getLogger(__name__).warning("%s: %s. The flight goes on.", self._path, cause)

    def close(self) -> None:
        journal, self._journal = self._journal, None
        with suppress(OSError):  # The log can be read without its footer.
            if journal:
                journal.finish()
        with suppress(OSError):
            if self._file:
                self._file.close()

    def index(self, trajectory: Trajectory) -> None:
        """Replace the log with one in indexed chunks, adding the trajectory and Foxglove's messages."""
        self.close()
        if self._failure:
            raise self._failure
        truth = [self._truth_entry(row) for row in self._channels.from_trajectory(trajectory)]
        drawn = (
            _Entry(time_ns, topic, to_json(message))
            for time_ns, topic, message in foxglove.messages(self._scenario, trajectory)
        )
        try:
            with whole_file(self._path) as file:
                indexed = _McapFile(file, self._metadata, self._schemas, chunked=True)
                for entry in heapq.merge(
                    truth, drawn, self._entries_without_truth(), key=lambda entry: entry.time_ns
                ):
                    indexed.add(entry)
                indexed.finish()
        except OSError as error:
            cause = f"{error.strerror}, so the log is whole but has no index"
            raise OSError(error.errno, cause, str(self._path)) from error

    def _entries_without_truth(self) -> Iterator[_Entry]:
        topics = {}
        for record in whole_records(self._path):
            if isinstance(record, Channel):
                topics[record.id] = record.topic
            elif isinstance(record, Message) and topics[record.channel_id] != TRUTH:
                yield _Entry(record.log_time, topics[record.channel_id], record.data)


def _metadata(scenario: Scenario, seed: int | None) -> dict[str, dict[str, str]]:
    about = {
        "format": LOG_FORMAT,
        "scenario": scenario.to_toml(),
        "seed": "" if seed is None else str(seed),
        "started": datetime.now(UTC).isoformat(),
    }
    return {"flight": about, "versions": software_versions()}
