"""A flight's messages in an MCAP file, written as they pass, so that a killed flight keeps its log."""

import io
import platform
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path

from mcap import records
from mcap.exceptions import EndOfFile, McapError
from mcap.stream_reader import StreamReader
from mcap.writer import Writer

from ascentloop import __version__
from ascentloop.errors import InputError
from ascentloop.scenario import Scenario
from interfaces import wire
from simulator.clock import ticks
from simulator.server import Tap

LOG_NAME = "flight.mcap"
LOG_FORMAT = "1"
_LIBRARIES = ("clarabel", "msgpack", "numba", "numpy", "pydantic", "pyzmq", "scipy", "simpy")


@contextmanager
def recording(path: Path, scenario: Scenario, seed: int | None) -> Iterator[Tap]:
    """Each message goes, byte for byte, on a topic named after its type."""
    with path.open("wb") as file:
        writer = Writer(file, use_chunking=False)  # a chunk would hold messages back in memory
        writer.start(library=f"ascentloop {__version__}")
        about = {
            "format": LOG_FORMAT,
            "scenario": scenario.to_toml(),
            "seed": "" if seed is None else str(seed),
        }
        writer.add_metadata("flight", about)
        versions = {"ascentloop": __version__, "wire": str(wire.VERSION), "python": platform.python_version()}
        writer.add_metadata("versions", versions | {name: version(name) for name in _LIBRARIES})
        file.flush()
        channels: dict[str, int] = {}

        def record(message: wire.Message, data: bytes) -> None:
            if message.type not in channels:
                channels[message.type] = writer.register_channel(message.type, "msgpack", schema_id=0)
            simulated_ns = min(ticks(message.time_s), 2**63)
            writer.add_message(channels[message.type], time.time_ns(), data, simulated_ns)
            file.flush()

        try:
            yield record
        finally:
            writer.finish()  # type: ignore[no-untyped-call]


@dataclass(frozen=True)
class Log:
    scenario_toml: str
    seed: int | None
    versions: dict[str, str]
    messages: tuple[wire.Message, ...]
    complete: bool
    """False if the file was cut short. `messages` then runs to its last whole record."""


class _WholeReads(io.BufferedReader):
    """The MCAP reader would take the first half of a record for a record."""

    def read(self, size: int | None = -1, /) -> bytes:
        data = super().read(size)
        if size is not None and len(data) < size:
            raise EndOfFile
        return data


def read_log(run: str | Path) -> Log:
    """The log in a flight's folder, or the file itself."""
    path = Path(run, LOG_NAME) if Path(run).is_dir() else Path(run)
    metadata: dict[str, dict[str, str]] = {}
    payloads, complete = [], True
    try:
        with _WholeReads(io.FileIO(path)) as file:
            for record in StreamReader(file, record_size_limit=16 * wire.MAX_MESSAGE_BYTES).records:
                if isinstance(record, records.Metadata):
                    metadata[record.name] = record.metadata
                elif isinstance(record, records.Message):
                    payloads.append(record.data)
    except OSError as error:
        raise InputError(
            f"{path}: {error.strerror}. Give the folder that `fly` or `simulate` wrote."
        ) from None
    except (EndOfFile, McapError, ValueError):
        complete = False
    about = metadata.get("flight", {})
    if "format" not in about:
        raise InputError(f"{path}: is not a flight log")
    if about["format"] != LOG_FORMAT:
        raise InputError(f"{path}: is a log of format {about['format']!r}; this version reads {LOG_FORMAT}")
    try:
        seed = int(about["seed"]) if about.get("seed") else None
        messages = tuple(map(wire.decode, payloads))
    except ValueError as error:
        raise InputError(f"{path}: the log is damaged: {error}") from None
    return Log(about.get("scenario", ""), seed, metadata.get("versions", {}), messages, complete)
