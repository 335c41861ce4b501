"""An FMI 2 unit for pythonfmu, with a few of the signals and one that is misspelt."""

from pythonfmu import Fmi2Causality, Fmi2Slave, Fmi2Variability, Integer, Real


class PythonUnit(Fmi2Slave):
    def __init__(self, **kwargs):
        super().__init__(**kwargs)
        self.phase, self.time_s, self.ux, self.uy, self.mass = 0, 0.0, 0.0, 0.0, 0.0
        discrete = Fmi2Variability.discrete
        self.register_variable(Integer("phase", causality=Fmi2Causality.input, variability=discrete))
        for name in ("time_s", "mass"):
            self.register_variable(Real(name, causality=Fmi2Causality.input))
        for name in ("ux", "uy"):
            self.register_variable(Real(name, causality=Fmi2Causality.output))

    def do_step(self, current_time, step_size):
        self.ux, self.uy = (40.0, self.time_s) if self.phase == 5 else (0.0, 0.0)
        return current_time + step_size == self.time_s + 1
