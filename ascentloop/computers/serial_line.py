"""A device on a serial line as the flight computer. Each frame is repeated until it has been answered."""

import os
from collections import Counter, deque
from contextlib import suppress
from functools import partial
from pathlib import Path
from statistics import median
from time import perf_counter
from typing import Any, Literal

from ascentloop.computers.frames import NUMBERS, VERSION, Decoder, Frame, Kind, encode
from ascentloop.computers.signals import SHARE_OF_TIMEOUT, Inputs, Outputs, SignalLaw
from ascentloop.errors import InputError, require_extra
from guidance.client.runner import LawFailed, LawLost
from guidance.laws import LawFactory
from interfaces.messages import FlightPlan, Report
from interfaces.mission import Mission

_BAUD_RATE = 115_200
_QUIET_S = 0.02  # A line that is quiet for this long has ended its frame. A USB adapter may pause for 16 ms.
_START_REPEAT_S = 0.25  # Many boards reset when the port is opened, and miss the first frames.
_RECENT_STATES = 5

_Drops = Counter[Literal["damaged", "late"]]


def serial_law(url: str, timeout_s: float = 30.0) -> LawFactory:
    """Check a device's name or a pySerial URL, which may end in `@BAUD`, and return its law.

    The port is not opened until a flight starts, since opening it resets many boards.
    """
    require_extra("serial", "serial", "A serial device as the flight computer")
    address, _, rate = url.rpartition("@")
    address, baud_rate = (address, int(rate)) if address and rate.isdecimal() else (url, _BAUD_RATE)
    if not address or not baud_rate:
        raise InputError(
            f"serial:{url}: write serial:DEVICE or serial:DEVICE@BAUD, as in serial:/dev/ttyACM0"
        )
    if "://" not in address and os.name == "posix" and not Path(address).is_char_device():
        raise InputError(f"serial:{url}: there is no such device")
    try:
        _closed_port(address, baud_rate)
    except (OSError, ValueError) as error:
        raise InputError(f"serial:{url}: {error}") from None
    return partial(SerialLaw, address, baud_rate, timeout_s)


def _closed_port(address: str, baud_rate: int) -> Any:
    import serial

    return serial.serial_for_url(address, baud_rate, timeout=_QUIET_S, exclusive=True, do_not_open=True)


class SerialLaw(SignalLaw):
    """Sends one frame at a time. A device answers a repeated frame from memory, so no state counts twice."""

    def __init__(
        self, address: str, baud_rate: int, timeout_s: float, mission: Mission, nominal: FlightPlan
    ) -> None:
        super().__init__(mission, nominal)
        self._address, self._timeout_s = address, SHARE_OF_TIMEOUT * timeout_s
        self._port = _closed_port(address, baud_rate)
        self._decoder, self._number = Decoder(), 0
        self._dropped: _Drops = Counter()
        self._intervals_s = deque([mission.guidance.period_s], _RECENT_STATES)
        self._last_state_s: float | None = None

    def open(self, *, lockstep: bool) -> None:
        self._lockstep = lockstep
        # pySerial's RFC 2217 client refuses a write timeout, and bounds its writes itself.
        if not self._address.lower().startswith("rfc2217:"):
            self._port.write_timeout = self._timeout_s
        try:
            self._port.open()
        except (OSError, ValueError, OverflowError) as error:
            raise LawLost(f"{self._address} could not be opened: {error}") from None
        self._ask(Frame(Kind.START, self._number), Kind.READY, _START_REPEAT_S)
        self._dropped.clear()  # A board may print a banner, and take its time, as it starts.

    def exchange(self, inputs: Inputs) -> Outputs:
        self._number = (self._number + 1) % NUMBERS
        values = self._ask(Frame(Kind.STATE, self._number, inputs), Kind.ANSWER, self._deadline_s()).values
        if len(values) < (count := len(Outputs._fields)):
            raise LawFailed(f"{self._address} answered with {len(values)} values, and not {count}")
        return Outputs._make(values[:count])

    def report(self) -> Report | None:
        dropped, self._dropped = self._dropped, Counter()
        return Report(dropped=dict(dropped)) if dropped else None

    def close(self) -> None:
        with suppress(OSError):
            self._port.close()

    def _deadline_s(self) -> float:
        """Return how long an answer may take: a guidance period, at the speed at which the states come."""
        now_s = perf_counter()
        if not self._lockstep and self._last_state_s is not None:
            self._intervals_s.append(now_s - self._last_state_s)
        self._last_state_s = now_s
        return median(self._intervals_s)

    def _ask(self, request: Frame, kind: Kind, deadline_s: float) -> Frame:
        """Send a frame until its answer comes: again after any damage, and again after each deadline."""
        give_up_s, late, heard_bytes = perf_counter() + self._timeout_s, False, 0
        while perf_counter() < give_up_s:
            self._write(encode(request))
            repeat_s, damaged = min(perf_counter() + deadline_s, give_up_s), False
            # The clock is read only after a read, so that an answer that has arrived is never called late.
            while True:
                data = self._read()
                heard_bytes += len(data)
                for frame in self._decoder.feed(data):
                    if frame is not None and frame.version != VERSION:
                        theirs = f"{self._address} speaks version {frame.version} of the frames"
                        raise LawFailed(f"{theirs}, and this side speaks version {VERSION}")
                    if frame is None or frame.kind == Kind.DAMAGED:
                        self._dropped["damaged"] += 1
                        damaged = True
                    elif (frame.kind, frame.number) == (kind, request.number):
                        if late:
                            self._dropped["late"] += 1
                        return frame
                if damaged and not data:
                    break
                if perf_counter() >= repeat_s:
                    late = True
                    break
        raise self._silence(heard_bytes)

    def _silence(self, heard_bytes: int) -> LawFailed:
        if not heard_bytes:
            return LawLost(f"{self._address} gave no answer for {self._timeout_s:g} s")
        return LawFailed(
            f"{self._address} sent {heard_bytes} bytes in {self._timeout_s:g} s, and no valid answer "
            f"(damaged frames: {self._dropped['damaged']}). Check its program, and that its baud rate is "
            f"{self._port.baudrate}."
        )

    def _write(self, data: bytes) -> None:
        try:
            self._port.write(data)
        except OSError as error:
            raise LawLost(f"the line to {self._address} was lost: {error}") from None

    def _read(self) -> bytes:
        try:
            return bytes(self._port.read(self._port.in_waiting or 1))
        except OSError as error:
            raise LawLost(f"the line to {self._address} was lost: {error}") from None
