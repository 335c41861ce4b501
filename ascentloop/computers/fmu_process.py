"""What the process of an FMU runs. It starts for each flight, so it imports little besides FMPy."""

import math
from collections.abc import Collection, Mapping
from typing import Any

import fmpy

from ascentloop.processes import Parent

_IDLE_LIMIT_S = 86400.0  # The limit can be long, since the parent's death is seen at once.
_GRAINS_PER_PERIOD = 1000  # The resolution of the steps of an FMU that states no step size.
_FLOAT_TYPES = ("Real", "Float32", "Float64")


def run_fmu(parent: Parent) -> None:
    """Load an FMU, and then answer each state until None comes. An answer that is text is a failure."""
    log: list[str] = []

    def keep_message(*arguments: Any) -> None:
        log[:] = [*log[-2:], (arguments[-1] or b"").decode(errors="replace").strip()[:300]]

    parent.send(None)
    try:
        file, folder, period_s, options = parent.receive(_IDLE_LIMIT_S)
        description = fmpy.read_model_description(fmpy.extract(file, folder), validate=False)
        instance = fmpy.instantiate_fmu(folder, description, "CoSimulation", logger=keep_message)
        unit = _Unit(instance, description, period_s, options)
        parent.send(None)
        while request := parent.receive(_IDLE_LIMIT_S):
            log.clear()
            parent.send(unit.step(*request))
        unit.terminate()
    except Exception as error:  # FMPy raises plain exceptions.
        parent.send(" ".join([str(error) or type(error).__name__, *log]))


class _Unit:
    """An instantiated FMU. It is initialised on its first state, which may come in mid-flight."""

    def __init__(self, instance: Any, description: Any, period_s: float, options: Mapping[str, Any]) -> None:
        self._instance, self._description, self._period_s = instance, description, period_s
        self._options = {name: value for name, value in options.items() if isinstance(value, int | float)}
        self._inputs, self._parameters, self._outputs = (
            [it for it in description.modelVariables if it.causality == causality and not it.dimensions]
            for causality in ("input", "parameter", "output")
        )
        self._clock_s: float | None = None

    def step(self, inputs: Mapping[str, float], outputs: Collection[str]) -> dict[str, float]:
        """Set the inputs, step once, and return those of the outputs that the FMU has."""
        if self._clock_s is None:
            self._clock_s = inputs["time_s"]
            self._initialise(inputs)
        self._set(self._inputs, inputs)
        step_s = self._step_s(inputs["time_s"] + self._period_s - self._clock_s)
        flags = self._instance.doStep(self._clock_s, step_s)
        if flags and flags[1]:  # FMI 3 has a flag for this, where FMI 2 returns an error.
            raise RuntimeError("it asked to end the simulation.")
        self._clock_s += step_s
        return {
            variable.name: float(getattr(self._instance, f"get{variable.type}")([variable.valueReference])[0])
            for variable in self._outputs
            if variable.name in outputs
        }

    def terminate(self) -> None:
        if self._clock_s is not None:
            self._instance.terminate()
        self._instance.freeInstance()

    def _initialise(self, inputs: Mapping[str, float]) -> None:
        self._set(self._parameters, {**self._options, **inputs})
        if self._description.fmiVersion.startswith("2."):
            self._instance.setupExperiment(startTime=self._clock_s)
            self._instance.enterInitializationMode()
        else:
            self._instance.enterInitializationMode(startTime=self._clock_s)
        self._set(self._inputs, inputs)
        self._instance.exitInitializationMode()

    def _step_s(self, wanted_s: float) -> float:
        """Return the nearest step that the FMU can take. Simulink's take only multiples of their own."""
        interface, experiment = self._description.coSimulation, self._description.defaultExperiment
        if not interface.canHandleVariableCommunicationStepSize:
            wanted_s = self._period_s
        grain_s = float(interface.fixedInternalStepSize or getattr(experiment, "stepSize", None) or 0.0)
        grain_s = grain_s if grain_s > 0 else self._period_s / _GRAINS_PER_PERIOD
        return max(round(wanted_s / grain_s), 1) * grain_s

    def _set(self, variables: list[Any], values: Mapping[str, float]) -> None:
        for variable in variables:
            value = values.get(variable.name)
            if value is None or (variable.type not in _FLOAT_TYPES and math.isnan(value)):
                continue  # It keeps its start value.
            value = value if variable.type in _FLOAT_TYPES else round(value)
            getattr(self._instance, f"set{variable.type}")([variable.valueReference], [value])
