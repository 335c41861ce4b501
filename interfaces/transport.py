"""ZeroMQ sockets for both sides: which addresses are safe, CURVE keys, and how long to wait for a peer."""

import ipaddress
import os
import re
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from time import perf_counter

import zmq

from interfaces.backlog import Backlog
from interfaces.backlog import Socket as Socket
from interfaces.keys import LinkError, allowed_clients, client_keys, simulator_keys
from interfaces.wire import MAX_MESSAGE_BYTES

_NOBLOCK, _SNDMORE = int(zmq.NOBLOCK), int(zmq.SNDMORE)
_RCVMORE, _EVENTS, _POLLIN = int(zmq.RCVMORE), int(zmq.EVENTS), int(zmq.POLLIN)
_give_way: Callable[[], None] = getattr(os, "sched_yield", lambda: None)
_WATCHFUL_S = 0.003 if hasattr(os, "sched_yield") else 0.0
"""A wait polls for this long before it sleeps. Waking a core that has gone idle costs as much as the rest of
an exchange."""
_LINGER_MS = 500  # long enough for a last bye; the default waits for ever
_FRAMING_BYTES = 64  # more than ZeroMQ and CURVE add to a frame
_BACKLOGS: dict[Socket, Backlog] = {}
_TCP = re.compile(r"tcp://(?P<host>\[[0-9a-fA-F:.]+\]|[\w.*-]+):(?P<port>[0-9]{1,5}|\*)", re.ASCII)


@dataclass(frozen=True)
class Network:
    """How a process guards its sockets, and how patient it is."""

    keys: Path | None = None
    """This side's folder, from `ascentloop keys`."""
    insecure: bool = False
    """Allows an address beyond this machine with no keys."""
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
    """The endpoint as ZeroMQ takes it, if it is well formed and safe."""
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
def _watched(socket: Socket, tell: Callable[[int, list[bytes]], None] | None = None) -> Iterator[None]:
    _BACKLOGS[socket] = backlog = Backlog()
    try:
        with backlog.watching(socket, tell):
            yield
    finally:
        del _BACKLOGS[socket]


@contextmanager
def listening(kind: int, endpoint: str, network: Network) -> Iterator[Socket]:
    """A bound socket. With keys, it admits only the allowed clients."""
    address = checked_endpoint(endpoint, network)
    with _socket(kind, address, network) as socket, ExitStack() as stack:
        if network.keys is not None:
            from zmq.auth.thread import ThreadAuthenticator  # it brings asyncio, which is slow to import

            socket.curve_publickey, socket.curve_secretkey = simulator_keys(network.keys)
            socket.curve_server = True
            doorman = ThreadAuthenticator(socket.context)
            doorman.configure_curve_callback(credentials_provider=_GuestList(allowed_clients(network.keys)))
            doorman.start()
            stack.callback(doorman.stop)
            stack.callback(socket.close)  # first: with no authenticator, ZeroMQ admits any key
        stack.enter_context(_watched(socket))
        try:
            socket.bind(address)
        except zmq.ZMQError as error:
            raise LinkError(f"{endpoint}: cannot listen there: {zmq.strerror(error.errno or 0)}") from None
        yield socket


@contextmanager
def calling(endpoint: str, network: Network) -> Iterator[tuple[Socket, Socket]]:
    """A DEALER socket on its way to the simulator, and a socket that tells of its connection."""
    address = checked_endpoint(endpoint, network)
    with _socket(zmq.DEALER, address, network) as socket:
        if network.keys is not None:
            socket.curve_publickey, socket.curve_secretkey, socket.curve_serverkey = client_keys(network.keys)
        with socket.context.socket(zmq.PULL) as monitor, socket.context.socket(zmq.PUSH) as relay:
            monitor.bind("inproc://connection")
            relay.linger = 0
            relay.connect("inproc://connection")

            def tell(event: int, frames: list[bytes]) -> None:
                if event in (zmq.EVENT_HANDSHAKE_SUCCEEDED, zmq.EVENT_DISCONNECTED):
                    with suppress(zmq.Again):  # a thousand unread say as much
                        relay.send_multipart(frames, _NOBLOCK)

            with _watched(socket, tell):
                try:
                    socket.connect(address)
                except zmq.ZMQError as error:
                    cause = zmq.strerror(error.errno or 0)
                    raise LinkError(f"{endpoint}: cannot connect there: {cause}") from None
                yield socket, monitor


# A lockstep exchange waits on the next three, so they avoid pyzmq's pollers, multipart helpers and enums.


def receive(socket: Socket, timeout_s: float) -> list[bytes]:
    """The first three frames of the next message, which tell that it has too many. None if time runs out."""
    if not _is_readable(socket, timeout_s):
        return []
    try:
        frames = [socket.recv(_NOBLOCK)]
    except zmq.Again:  # it went with its connection
        return []
    taken_bytes = len(frames[0]) + _FRAMING_BYTES
    while socket.get(_RCVMORE):
        frame = socket.recv()
        taken_bytes += len(frame) + _FRAMING_BYTES
        if len(frames) < 3:
            frames.append(frame)
    if backlog := _BACKLOGS.get(socket):
        backlog.taken_bytes += taken_bytes
    return frames


def _is_readable(socket: Socket, timeout_s: float) -> bool:
    started_s = perf_counter()
    while not int(socket.get(_EVENTS)) & _POLLIN:
        if (waited_s := perf_counter() - started_s) >= timeout_s:
            return False
        if waited_s >= _WATCHFUL_S:
            return bool(socket.poll(int(1e3 * (timeout_s - waited_s))))
        _give_way()
    return True


def send(socket: Socket, data: bytes, to: bytes | None = None) -> bool:
    """Never waits: a peer that does not read loses the message. False if the peer `to` has gone."""
    try:
        if to is not None:
            socket.send(to, _NOBLOCK | _SNDMORE)
        socket.send(data, _NOBLOCK)
    except zmq.ZMQError as error:
        return error.errno != zmq.EHOSTUNREACH
    return True


@dataclass(frozen=True)
class _GuestList:
    allowed: frozenset[bytes]

    def callback(self, domain: str, key: bytes) -> bool:
        return key in self.allowed
