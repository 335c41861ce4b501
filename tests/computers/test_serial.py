"""A device on a pseudo-terminal. The one here is written from the manual, and shares no code with ours."""

import binascii
import os
import random
import select
import socket
import struct
import threading
import time
from contextlib import suppress

import numpy as np
import pytest

import ascentloop
from ascentloop.computers.frames import Decoder, Frame, encode
from ascentloop.computers.serial_line import serial_law

pytest.importorskip("serial")
tty = pytest.importorskip("tty")


def framed(kind, number, values=(), version=1):
    body = struct.pack(f"<BBH{len(values)}d", version, kind, number, *values)
    body += binascii.crc32(body).to_bytes(4, "little")
    escapes = {0xC0: b"\xdb\xdc", 0xDB: b"\xdb\xdd"}
    return b"\xc0" + b"".join(escapes.get(byte, bytes([byte])) for byte in body) + b"\xc0"


class Device(threading.Thread):
    """Answers "as planned". `tamper(number, attempt, reply)` gives the bytes to send, or None to hang up."""

    def __init__(self, line, tamper):
        super().__init__(daemon=True)
        self.line, self.tamper, self.numbers, self.running = line, tamper, [], True

    def run(self):
        with suppress(OSError):
            self.serve()
        os.close(self.line)

    def serve(self):
        pending = b""
        while self.running:
            if select.select([self.line], [], [], 0.05)[0]:
                *frames, pending = (pending + os.read(self.line, 4096)).split(b"\xc0")
                for frame in filter(None, frames):
                    body = frame.replace(b"\xdb\xdc", b"\xc0").replace(b"\xdb\xdd", b"\xdb")
                    _, kind, number = struct.unpack_from("<BBH", body)
                    reply = framed(2, number) if kind == 1 else framed(4, number, (0, 0, 0, 0, -1))
                    self.numbers.append(number)
                    if (reply := self.tamper(number, self.numbers.count(number), reply)) is None:
                        return
                    os.write(self.line, reply)


@pytest.fixture
def device():
    near, far = os.openpty()
    tty.setraw(far)
    started = Device(near, None)

    def start(tamper):
        started.tamper = tamper
        started.start()
        return os.ttyname(far)

    yield start
    started.running = False
    started.join()
    os.close(far)


def unreliable(number, attempt, reply):
    if attempt > 1:
        return reply
    if number == 13:
        time.sleep(1.2)
    flipped = reply[:9] + bytes([reply[9] ^ 4]) + reply[10:]
    return {0: b"booting\r\n", 3: flipped, 5: reply[:20] + b"\xc0", 7: framed(5, 0), 9: b""}.get(
        number, reply
    )


def test_damaged_lost_and_late_frames_are_counted_and_change_nothing(device, hopper, nominal, open_loop):
    flight = ascentloop.fly_in_process(hopper, nominal, guidance=f"serial:{device(unreliable)}@921600")
    assert flight.summary()["link"]["refused"] == {"damaged": 3, "late": 2}
    assert np.array_equal(flight.trajectory.velocity_m_s, open_loop.trajectory.velocity_m_s)


def test_in_real_time_the_vehicle_flies_on_through_them(device, hopper, nominal):
    guidance = f"serial:{device(unreliable)}"
    flight = ascentloop.fly(hopper, nominal=nominal, guidance=guidance, realtime=30, coast_speed=300)
    assert (flight.status, flight.link.refused["damaged"]) == ("success", 3)
    assert flight.link.refused["late"] >= 2 and flight.link.missed_deadlines >= 30


@pytest.mark.parametrize(
    ("reply", "status", "cause"),
    [
        (None, "guidance-lost", "was lost"),
        (b"", "guidance-lost", "gave no answer for 0.8 s"),
        (random.Random(1).randbytes(3000), "guidance-failed", "and no valid answer"),
        (framed(4, 10, (0, 0, 0, 0, -1)), "guidance-failed", "and no valid answer (damaged frames: 0)"),
        (framed(4, 11, (0, 0, 1)), "guidance-failed", "answered with 3 values, and not 5"),
        (framed(5, 0, version=2), "guidance-failed", "speaks version 2"),
    ],
    ids=["unplugged", "silent", "noise", "stuck", "short", "newer"],
)
def test_a_device_that_goes_wrong_fails_its_flight_with_the_cause(
    device, hopper, nominal, reply, status, cause
):
    name = device(lambda number, _, good: reply if number == 11 else good)
    flight = ascentloop.fly_in_process(hopper, nominal, guidance=serial_law(name, timeout_s=1))
    assert (flight.status, flight.trajectory.time_s[-1]) == (status, 10)
    assert cause in flight.cause and name in flight.cause


def test_a_url_is_flown_too(hopper, nominal):
    with socket.create_server(("127.0.0.1", 0)) as server:
        served = Device(None, lambda _, __, reply: reply)

        def accept():
            served.line = server.accept()[0].detach()
            served.start()

        threading.Thread(target=accept, daemon=True).start()
        url = f"serial:socket://127.0.0.1:{server.getsockname()[1]}"
        flight = ascentloop.fly_in_process(hopper, nominal, guidance=url)
        served.running = False
    assert (flight.status, served.numbers[-1]) == ("success", len(flight.cycles))


@pytest.mark.parametrize(
    ("url", "cause"),
    [("no-such-port", "no such device"), ("", "write serial:DEVICE"), ("odd://x", "not known")],
)
def test_a_wrong_address_is_bad_input(cli, url, cause):
    outcome = cli("fly", "lunar-ascent", "--guidance", f"serial:{url}")
    assert outcome.status == 2 and cause in outcome.err


def test_no_flipped_bit_passes_and_the_next_frame_is_whole():
    frame = Frame(4, 0xDBC0, (-2.0, 1.5))  # Both the number and -2.0 need escapes.
    data = encode(frame)
    assert data == framed(*frame)
    for bit in range(8 * len(data)):
        damaged = (int.from_bytes(data) ^ 1 << bit).to_bytes(len(data))
        decoder = Decoder()
        found = [it for byte in damaged + data for it in decoder.feed(bytes([byte]))]
        assert found[-1] == frame and set(found[:-1]) == {None}
