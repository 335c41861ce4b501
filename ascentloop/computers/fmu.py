"""An FMI 2 or 3 co-simulation unit as the flight computer. It runs in a process of its own."""

from contextlib import ExitStack
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from ascentloop.computers.signals import SHARE_OF_TIMEOUT, Inputs, Outputs, SignalLaw
from ascentloop.errors import InputError, require_extra
from ascentloop.processes import ProcessDied, ProcessHung, PythonProcess
from guidance.client.runner import LawFailed, LawLost
from guidance.laws import LawFactory
from interfaces.messages import FlightPlan, Report
from interfaces.mission import Mission
from interfaces.wire import printable

_NOT_NUMBERS = ("String", "Binary", "Clock", "Enumeration")
_IMPORT_LIMIT_S = 60.0
_TERMINATE_LIMIT_S = 1.0


def fmu_law(file: str, timeout_s: float = 30.0) -> LawFactory:
    """Check that a file is an FMU that can fly here, and return its law. None of the FMU's code is run."""
    require_extra("fmpy", "fmu", "An FMU as the flight computer")
    import fmpy

    path = Path(file).expanduser().absolute()
    if not path.is_file():
        raise InputError(f"fmu:{file}: there is no such file")
    try:
        # Many exporters depart from the schema in ways that do not matter here.
        description = fmpy.read_model_description(path, validate=False)
        platforms = fmpy.supported_platforms(path)
    except Exception as error:  # FMPy raises plain exceptions.
        raise InputError(f"fmu:{file}: is not an FMU: {printable(str(error))}") from None
    if description.fmiVersion.startswith("1.") or description.coSimulation is None:
        raise InputError(f"fmu:{file}: is not an FMI 2 or 3 co-simulation unit. Export it as one.")
    if fmpy.platform not in platforms:
        advice = " `fmpy compile` builds one from its sources." if "c-code" in platforms else ""
        raise InputError(f"fmu:{file}: has no binary for {fmpy.platform}.{advice}")
    for variable in description.modelVariables:
        if problem := _problem_with(variable):
            raise InputError(f"fmu:{file}: the signal {variable.name} {problem}")
    return partial(FmuLaw, path, tuple(_notices(description.modelVariables)), timeout_s)


def _problem_with(variable: Any) -> str | None:
    if variable.causality == "input" and variable.name in Outputs._fields:
        return "is an input, and must be an output"
    is_input = variable.causality in ("input", "parameter") and variable.name in Inputs._fields
    is_output = variable.causality == "output" and variable.name in Outputs._fields
    if (is_input or is_output) and (variable.dimensions or variable.type in _NOT_NUMBERS):
        return "must be a single number"
    return None


def _notices(variables: list[Any]) -> list[str]:
    """Name the ports that are no signals, since a misspelt one would otherwise go unnoticed."""
    notices = []
    for causality, signals, fate in (("input", Inputs, "set"), ("output", Outputs, "read")):
        names = [it.name for it in variables if it.causality == causality and it.name not in signals._fields]
        if names:
            notices.append(
                f"the FMU has {causality}s that are not signals, and are not {fate}: {', '.join(names)}"
            )
    return [printable(notice) for notice in notices]


class FmuLaw(SignalLaw):
    """Supervises `fmu_process.run_fmu`, so that an FMU that crashes or hangs fails only its own flight."""

    def __init__(
        self, path: Path, notices: tuple[str, ...], timeout_s: float, mission: Mission, nominal: FlightPlan
    ) -> None:
        super().__init__(mission, nominal)
        self._path, self._notices, self._timeout_s = path, notices, SHARE_OF_TIMEOUT * timeout_s
        self._resources = ExitStack()

    def open(self, *, lockstep: bool) -> None:
        folder = self._resources.enter_context(TemporaryDirectory(prefix="fmu-", ignore_cleanup_errors=True))
        self._process = PythonProcess("ascentloop.computers.fmu_process:run_fmu", isolated=True)
        self._resources.callback(self._process.stop)
        self._process.guard(folder)
        self._receive(_IMPORT_LIMIT_S)
        guidance = self._mission.guidance
        self._ask((str(self._path), folder, guidance.period_s, guidance.options))
        self._resources.callback(self._terminate)

    def exchange(self, inputs: Inputs) -> Outputs:
        return Outputs(**self._ask((inputs._asdict(), Outputs._fields)))

    def report(self) -> Report | None:
        return Report(notices=self._notices) if self._notices else None

    def close(self) -> None:
        self._resources.close()

    def _terminate(self) -> None:
        """Let the FMU close its files. The flight is over, so a failure no longer matters."""
        if self._process.exit_status is None:
            self._process.send(None)
            self._process.wait(_TERMINATE_LIMIT_S)

    def _ask(self, message: object) -> Any:
        self._process.send(message)
        return self._receive(self._timeout_s)

    def _receive(self, timeout_s: float) -> Any:
        try:
            answer = self._process.receive(timeout_s)
        except ProcessDied as error:
            raise LawLost(f"the FMU died: {error}") from None
        except ProcessHung:
            raise LawLost(f"the FMU hung: it gave no answer for {timeout_s:g} s") from None
        if isinstance(answer, str):
            raise LawFailed(f"the FMU failed: {answer}")
        return answer
