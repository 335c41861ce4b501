"""Open-loop laws that go wrong ten seconds after lift-off, each in its own way."""

import math
import os
import signal
import time
from pathlib import Path

from guidance.laws.open_loop import OpenLoop


class Odd(OpenLoop):
    def command(self, state):
        command = super().command(state)
        return self.misbehave(command) if state.time_s == 10 else command


class Raises(Odd):
    def misbehave(self, command):
        raise ZeroDivisionError("no luck")


class ReturnsNothing(Odd):
    def misbehave(self, command):
        return None


class SlipsInNan(Odd):
    def misbehave(self, command):
        command.phase_ends_s["burn"] = math.nan
        return command


class InventsPhase(Odd):
    def misbehave(self, command):
        command.phase_ends_s["landing"] = 1.0
        return command


class CutsOffLater(Odd):
    def misbehave(self, command):
        command.phase_ends_s["burn"] += 0.001
        return command


class RoundsOtherwise(Odd):
    def misbehave(self, command):
        command.phase_ends_s["burn"] += 2e-13
        return command


class Dawdles(Odd):
    def misbehave(self, command):
        print("thinking")
        time.sleep(0.6)
        return command


class Hangs(Odd):
    def misbehave(self, command):
        time.sleep(600)


class Dies(Odd):
    def misbehave(self, command):
        os.kill(os.getpid(), signal.SIGKILL)


class Freezes(Odd):
    def misbehave(self, command):
        os.kill(os.getpid(), signal.SIGSTOP)


class ChecksItsInput(Odd):
    def misbehave(self, command):
        raise RuntimeError(
            "the null device" if os.path.samestat(os.fstat(0), Path(os.devnull).stat()) else "a pipe"
        )
