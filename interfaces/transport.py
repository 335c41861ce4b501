"""ZeroMQ sockets for both sides: which addresses are safe, CURVE keys, and how long to wait for a peer."""

import ipaddress
import math
import re
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

import zmq
from zmq.auth.thread import ThreadAuthenticator

from interfaces.backlog import Backlog
from interfaces.backlog import Socket as Socket
from interfaces.keys import LinkError, allowed_clients, client_keys, simulator_keys
from interfaces.wire import MAX_MESSAGE_BYTES

_MAX_QUEUED_MESSAGES = 100_000  # with its queue full, ZeroMQ stops reading heartbeats and drops the link
_LINGER_MS = 500  # long enough for a last bye; the default waits for ever
_FRAMING_BYTES = 64  # more than ZeroMQ and CURVE add to a frame
_BACKLOGS: dict[Socket, Backlog] = {}
_TCP = re.compile(r"tcp://(?P<host>\[[0-9a-fA-F:.]+\]|[\w.*-]+):(?P<port>[0-9]{1,5}|\*)", re.ASCII)


@dataclass(frozen=True)
class Network:
    """The keys, the timeout and the telemetry of a link."""

    keys: Path | None = None
    """This side's folder of keys, from `ascentloop keys`."""
    insecure: bool = False
    """Whether to allow an address beyond this machine with no keys."""
    timeout_s: float = 30.0
    """How long a live peer may take over one message."""
    telemetry: str | None = None
    """Where the simulator publishes a copy of the wire for read-only subscribers."""

    @property
    def frozen_s(self) -> float:
        """How long a peer may ignore ZeroMQ's heartbeats, which even a busy one answers."""
        return self.timeout_s / 3

    @property
    def start_s(self) -> float:
        """How long a peer may take to get ready: it may have to plan, and to compile its kernels."""
        return self.timeout_s * 6


def checked_endpoint(endpoint: str, network: Network) -> str:
    """Return the endpoint as ZeroMQ takes it. Raise `LinkError` if it is malformed or unsafe."""
    if not 0.1 <= network.timeout_s <= 86400:
        raise LinkError(f"--timeout {network.timeout_s:g}: must be between 0.1 s and a day")
    match = _TCP.fullmatch(endpoint)
    if match is None or (match["port"] != "*" and int(match["port"]) > 65535):
        raise LinkError(f"{endpoint}: not an endpoint. Write tcp://HOST:PORT, as in tcp://127.0.0.1:5555.")
    host = "127.0.0.1" if match["host"] == "localhost" else match["host"]
    try:
        local = ipaddress.ip_address(host.strip("[]")).is_loopback
    except ValueError:
        local = False
    if not (local or network.keys or network.insecure):
        raise LinkError(
            f"{endpoint}: this address is not loopback, so others could read and steer the flight. "
            "Give --keys DIR (`ascentloop keys` makes them), or --insecure to go without."
        )
    return f"tcp://{host}:{match['port']}"


@contextmanager
def _socket(kind: int, endpoint: str, network: Network) -> Iterator[Socket]:
    with zmq.Context() as context, context.socket(kind) as socket:
        socket.linger = _LINGER_MS
        socket.ipv6 = "[" in endpoint
        # ZeroMQ hangs up without a word past this size. Smaller excesses get a refusal that says why.
        socket.maxmsgsize = 4 * MAX_MESSAGE_BYTES
        if kind != zmq.PUB:
            socket.heartbeat_ivl = max(round(100 * network.frozen_s), 1)
            socket.heartbeat_timeout = max(round(1000 * network.frozen_s), 1)
        yield socket


@contextmanager
def _bounded_backlog(
    socket: Socket, on_event: Callable[[int, list[bytes]], None] | None = None
) -> Iterator[None]:
    _BACKLOGS[socket] = backlog = Backlog()
    try:
        with backlog.watching(socket, on_event):
            yield
    finally:
        del _BACKLOGS[socket]


@contextmanager
def listening(kind: int, endpoint: str, network: Network) -> Iterator[Socket]:
    """Open a bound socket. With keys, it admits only the allowed clients."""
    address = checked_endpoint(endpoint, network)
    with _socket(kind, address, network) as socket, ExitStack() as stack:
        if network.keys is not None:
            socket.curve_publickey, socket.curve_secretkey = simulator_keys(network.keys)
            socket.curve_server = True
            authenticator = ThreadAuthenticator(socket.context)
            authenticator.configure_curve_callback(
                credentials_provider=_AllowedKeys(allowed_clients(network.keys))
            )
            authenticator.start()
            stack.callback(authenticator.stop)
            stack.callback(socket.close)  # this runs first, since ZeroMQ admits any key without one
        stack.enter_context(_bounded_backlog(socket))
        try:
            socket.bind(address)
        except zmq.ZMQError as error:
            raise LinkError(f"{endpoint}: cannot listen there: {zmq.strerror(error.errno or 0)}") from None
        yield socket


@contextmanager
def calling(endpoint: str, network: Network) -> Iterator[tuple[Socket, Socket]]:
    """Connect to the simulator. Yield the DEALER socket, and a socket that reports on its connection."""
    address = checked_endpoint(endpoint, network)
    with _socket(zmq.DEALER, address, network) as socket:
        socket.rcvhwm = _MAX_QUEUED_MESSAGES
        if network.keys is not None:
            socket.curve_publickey, socket.curve_secretkey, socket.curve_serverkey = client_keys(network.keys)
        with socket.context.socket(zmq.PULL) as monitor, socket.context.socket(zmq.PUSH) as relay:
            monitor.bind("inproc://connection")
            relay.linger = 0
            relay.connect("inproc://connection")

            def relay_event(event: int, frames: list[bytes]) -> None:
                if event in (zmq.EVENT_HANDSHAKE_SUCCEEDED, zmq.EVENT_DISCONNECTED):
                    with suppress(zmq.Again):  # the reader already has a thousand events to tell it the same
                        relay.send_multipart(frames, zmq.NOBLOCK)

            with _bounded_backlog(socket, relay_event):
                try:
                    socket.connect(address)
                except zmq.ZMQError as error:
                    cause = zmq.strerror(error.errno or 0)
                    raise LinkError(f"{endpoint}: cannot connect there: {cause}") from None
                yield socket, monitor


def receive(socket: Socket, timeout_s: float) -> list[bytes]:
    """Return the next message's frames, or an empty list if time runs out.

    Only the first three are kept, which is enough to show that a message has too many.
    """
    if not socket.poll(math.ceil(1e3 * timeout_s)):
        return []
    try:
        frames = [socket.recv(zmq.NOBLOCK)]
    except zmq.Again:  # the message was dropped when its connection closed
        return []
    taken_bytes = len(frames[0]) + _FRAMING_BYTES
    while socket.get(zmq.RCVMORE):
        frame = socket.recv()
        taken_bytes += len(frame) + _FRAMING_BYTES
        if len(frames) < 3:
            frames.append(frame)
    if backlog := _BACKLOGS.get(socket):
        backlog.taken_bytes += taken_bytes
    return frames


def send(socket: Socket, data: bytes, to: bytes | None = None) -> bool:
    """Send without waiting, so a full queue loses the message. Return False if the peer `to` has gone."""
    try:
        socket.send_multipart([data] if to is None else [to, data], zmq.NOBLOCK)
    except zmq.ZMQError as error:
        return error.errno != zmq.EHOSTUNREACH
    return True


@dataclass(frozen=True)
class _AllowedKeys:
    allowed: frozenset[bytes]

    def callback(self, domain: str, key: bytes) -> bool:
        return key in self.allowed
