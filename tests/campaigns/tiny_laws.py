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
            time.sleep(0.05)
        with finished.open("a") as log:
            log.write(f"{state.mass_kg!r}\n")


class Segfaults(Quits):
    def last_act(self, state):
        os.kill(os.getpid(), signal.SIGSEGV)


class KilledOnce(Quits):
    def last_act(self, state):
        if not Path("killed").exists():
            Path("killed").touch()
            os.kill(os.getpid(), signal.SIGKILL)


class HangsOnce(Quits):
    """Stuck in compiled code with the interpreter's lock held, where no Python thread can step in."""

    def last_act(self, state):
        if not list(Path().glob("waiting-*")):
            Path(f"waiting-{os.getpid()}").touch()
            ctypes.PyDLL(None).sleep(600)


class Slow(Quits):
    def command(self, state):
        time.sleep(0.6)
        return super().command(state.model_copy(update={"time_s": state.time_s / 2}))
