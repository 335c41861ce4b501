"""A user's module."""

from pathlib import Path

from ascentloop import PathLimit, laws
from simulator.point_mass import PointMass

SPEED = PathLimit("airspeed", lambda p: p.airspeed_m_s, at_most=1e4, unit="m/s")
BOTH = [SPEED, PathLimit("mass", lambda p: p.mass_kg, at_least=1.0)]
NUMBER = 3


class Cautious(laws.OpenLoop):
    """Ends the last burn a second early for each limit that it is given."""

    def __init__(self, mission, nominal, limits=()):
        durations_s = nominal.durations_s | {"burn": nominal.durations_s["burn"] - len(limits)}
        super().__init__(mission, nominal.model_copy(update={"durations_s": durations_s}))


class Policy(laws.OpenLoop):
    """Shortens the last burn by the seconds in weights.txt, times the option `gain`."""

    def __init__(self, mission, nominal):
        shift_s = mission.guidance.options.get("gain", 1) * float(Path("weights.txt").read_text())
        burn_s = nominal.durations_s["burn"] - shift_s
        durations_s = nominal.durations_s | {"burn": burn_s}
        super().__init__(mission, nominal.model_copy(update={"durations_s": durations_s}))


class Fragile(PointMass):
    def step(self, step_s):
        self.age_s = getattr(self, "age_s", 0.0) + step_s
        if self.age_s > 30:
            raise RuntimeError("it broke up")
        return super().step(step_s)
