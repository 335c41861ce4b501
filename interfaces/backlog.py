"""A bound on what a peer can make ZeroMQ hold in memory.

ZeroMQ limits the size of a frame, but gathers any number of frames before it shows a message, and queues a
thousand messages. So a thread compares what has arrived on each connection, by the kernel's count, with what
the program has taken, and hangs up on a peer that is too far ahead. Only Linux gives that count.
"""

import logging
import socket
import struct
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from threading import Event, Thread
from typing import TypeAlias

import zmq

Socket: TypeAlias = "zmq.Socket[bytes]"

MAX_BACKLOG_BYTES = 20 * 2**20

_CHECK_PERIOD_MS = 10  # loopback brings about 20 MB in this time
_TCP_INFO = struct.Struct("=128xQ")  # Linux's struct tcp_info, as far as tcpi_bytes_received
EVENT = struct.Struct("=Hi")  # a ZeroMQ monitor's event: its kind and a file descriptor
_OPENED = (zmq.EVENT_ACCEPTED, zmq.EVENT_CONNECTED)


@dataclass
class _Connection:
    handle: socket.socket
    """A duplicate of ZeroMQ's descriptor, so that its number cannot be reused for another file."""
    arrived_bytes: int = 0
    backlog_bytes: int = 0


class Backlog:
    def __init__(self) -> None:
        self.taken_bytes = 0
        """The bytes that the program has read. The reader cannot tell whose they were, so all get credit."""
        self._credited_bytes = 0
        self._warned = False
        self._connections: dict[int, _Connection] = {}

    @contextmanager
    def watching(
        self, link: Socket, on_event: Callable[[int, list[bytes]], None] | None = None
    ) -> Iterator[None]:
        """Watch a socket that is not yet bound or connected.

        A socket can have only one monitor, so this passes the monitor's events on to `on_event`.
        """
        events = zmq.EVENT_DISCONNECTED | zmq.EVENT_HANDSHAKE_SUCCEEDED | _OPENED[0] | _OPENED[1]
        done = Event()
        with link.get_monitor_socket(events | zmq.EVENT_MONITOR_STOPPED) as monitor:
            thread = Thread(target=self._watch, args=(monitor, on_event, done), name="backlog", daemon=True)
            thread.start()
            try:
                yield
            finally:
                done.set()
                if not link.closed:
                    link.disable_monitor()  # this wakes the thread
                thread.join()

    def _watch(
        self, monitor: Socket, on_event: Callable[[int, list[bytes]], None] | None, done: Event
    ) -> None:
        poller = zmq.Poller()
        poller.register(monitor, zmq.POLLIN)
        try:
            while not done.is_set():
                if poller.poll(_CHECK_PERIOD_MS):
                    frames = monitor.recv_multipart()
                    event, descriptor = EVENT.unpack(frames[0])
                    self._track_connection(event, descriptor)
                    if on_event:
                        on_event(event, frames)
                self._check_connections()
        finally:
            for connection in self._connections.values():
                connection.handle.close()

    def _track_connection(self, event: int, descriptor: int) -> None:
        if event in (*_OPENED, zmq.EVENT_DISCONNECTED) and descriptor in self._connections:
            self._connections.pop(descriptor).handle.close()
        if event in _OPENED and sys.platform == "linux":
            with suppress(OSError):  # it has closed already
                handle = socket.fromfd(descriptor, socket.AF_INET, socket.SOCK_STREAM)
                self._connections[descriptor] = _Connection(handle)

    def _check_connections(self) -> None:
        credit_bytes = self.taken_bytes - self._credited_bytes
        self._credited_bytes += credit_bytes
        for connection in self._connections.values():
            with suppress(OSError, struct.error):  # it has closed, or the kernel does not count
                info = connection.handle.getsockopt(socket.IPPROTO_TCP, socket.TCP_INFO, _TCP_INFO.size)
                new_bytes = _TCP_INFO.unpack(info)[0] - connection.arrived_bytes
                connection.arrived_bytes += new_bytes
                connection.backlog_bytes = max(connection.backlog_bytes + new_bytes - credit_bytes, 0)
                if connection.backlog_bytes > MAX_BACKLOG_BYTES:
                    connection.handle.shutdown(socket.SHUT_RDWR)
                    self._warn()

    def _warn(self) -> None:
        if not self._warned:  # the peer may reconnect and do it again
            self._warned = True
            logging.getLogger(__name__).warning(
                "hung up on a peer that sent more than %d MiB before any could be read",
                MAX_BACKLOG_BYTES >> 20,
            )
