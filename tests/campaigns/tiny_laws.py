"""Laws that end a flight in its first seconds, so that the machinery of a campaign is cheap to test."""

import ctypes
import os
import signal
import time
from pathlib import Path

from interfaces.messages import Command


class Quits:
    """Its failure names the mass it saw, which differs from seed to seed."""

    def __init__(self, mission, nominal):
        pass

    def command(self, state):
        if state.time_s < 2:
            return Command()
        print("a law may print what it likes")
        self.last_act(state)
        raise RuntimeError(f"mass {state.mass_kg!r}")

    def last_act(self, state):
        pass


class Gated(Quits):
    """Notes each flight that it finishes. From the fourth on, it waits while the file `gate` exists."""

    def last_act(self, state):
        finished = Path("finished")
        while Path("gate").exists() and finished.exists() and len(finished.read_text().split()) >= 3:
            Path(f"waiting-{os.getpid()}").touch()
            self.wait()
        with finished.open("a") as log:
            log.write(f"{state.mass_kg!r}\n")

    def wait(self):
        time.sleep(0.05)


class Stuck(Gated):
    """Waits in compiled code with the interpreter's lock held, where no Python thread can step in."""

    def wait(self):
        ctypes.PyDLL(None).sleep(600)


class Segfaults(Quits):
    def last_act(self, state):
        os.kill(os.getpid(), signal.SIGSEGV)


class Troubled(Quits):
    """Its first flight is killed, its second hangs, and its third is slow but steady."""

    def __init__(self, mission, nominal):
        self.flight = len(list(Path().glob("flight-*")))
        Path(f"flight-{self.flight}").touch()

    def command(self, state):
        if self.flight == 0:
            os.kill(os.getpid(), signal.SIGKILL)
        time.sleep(600 if self.flight == 1 else 1.1)
        return super().command(state)
