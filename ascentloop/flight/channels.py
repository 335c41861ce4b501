"""The log's JSON channels, which a viewer plots, and their schemas.

Viewers accept only plain schemas, with no null, no reference and no list of lists. They offer only the keys
that a schema names, and the keys depend on the launcher and the law. So each schema is built from the
messages themselves.
"""

import math
from collections.abc import Iterator, Mapping
from time import perf_counter
from typing import Any, TypeAlias

import numpy as np

from ascentloop.output.files import further_columns
from interfaces.frames import latitude_and_altitude
from interfaces.messages import Report, State, Steering, Throttle
from interfaces.mission import Earth
from interfaces.trajectory import Trajectory
from interfaces.wire import Answer, Message, Observation
from simulator.dynamics import Ground
from simulator.record import TrueState

Json: TypeAlias = dict[str, Any]

STATE, TRUTH, COMMAND, GUIDANCE = "/flight/state", "/flight/truth", "/flight/command", "/flight/guidance"
_DESCRIPTIONS = {
    STATE: "The vehicle as guidance was told of it. Vectors are in the launch frame.",
    TRUTH: "The vehicle as it truly was. Vectors are in the launch frame.",
    COMMAND: "What guidance has ordered so far, with the steering at the newest state's instant.",
    GUIDANCE: "What guidance says of itself.",
}
_JSON_TYPES = {bool: "boolean", int: "number", float: "number", str: "string"}


def empty_schema(topic: str) -> Json:
    title = f"ascentloop.{topic.rpartition('/')[2].title()}"
    return {"title": title, "description": _DESCRIPTIONS[topic], "type": "object", "properties": {}}


def extend_schema(schema: Json, message: Mapping[str, Any]) -> None:
    """Add to an object's schema every key of `message` that it lacks."""
    known = schema["properties"]
    for key, value in message.items():
        if key not in known:
            known[key] = _schema_of(value)
        if isinstance(value, dict):
            extend_schema(known[key], value)


def _schema_of(value: Any) -> Json:
    if isinstance(value, dict):
        return {"type": "object", "properties": {}}
    if isinstance(value, list | tuple):  # Only lists of names are ever empty.
        return {"type": "array", "items": _schema_of(value[0] if value else "")}
    return {"type": _JSON_TYPES.get(type(value), "number")}


class Channels:
    """Converts the wire's messages and the truth into the messages of the JSON channels."""

    def __init__(self, earth: Earth) -> None:
        self._earth, self._ground = earth, Ground(earth)
        self._started_s = perf_counter()
        self._state: State | None = None
        self._steering: dict[str, Steering] = {}
        self._throttle: dict[str, dict[str, Throttle]] = {}
        self._phase_ends_s: dict[str, float] = {}

    def from_message(self, message: Message) -> Iterator[tuple[str, Json]]:
        if isinstance(message, Observation):
            self._state = state = message.state
            yield STATE, state.model_dump(exclude_none=True) | self._altitude_and_speed(state)
        elif isinstance(message, Answer) and message.command and self._state:
            self._steering |= message.command.steering
            self._phase_ends_s |= message.command.phase_ends_s
            for phase, tables in message.command.throttle.items():
                self._throttle.setdefault(phase, {}).update(tables)
            yield COMMAND, {"seq": message.seq, **self._commands_in_force(self._state)}
            yield GUIDANCE, self._diagnostics(message, message.command.report or Report(), self._state)

    def _commands_in_force(self, state: State) -> Json:
        commands: Json = {"time_s": state.time_s, "phase": state.phase, "phase_ends_s": self._phase_ends_s}
        elapsed_s = state.time_s - state.phase_start_s
        if steering := self._steering.get(state.phase):
            vector = [
                float(np.interp(elapsed_s, steering.time_s, axis))
                for axis in zip(*steering.vectors, strict=True)
            ]
            commands["steering"] = {"frame": steering.frame, "vector": vector}
        if tables := self._throttle.get(state.phase):
            commands["throttle"] = {
                stage: float(np.interp(elapsed_s, table.time_s, table.levels))
                for stage, table in tables.items()
            }
        return commands

    def _diagnostics(self, answer: Answer, report: Report, state: State) -> Json:
        return {
            "seq": answer.seq,
            "time_s": state.time_s,
            "wall_time_s": perf_counter() - self._started_s,
            "compute_ms": answer.compute_ms,
            **report.model_dump(exclude_none=True, exclude={"estimates", "predictions"}),
            "solve": report.solve or "none",
            "estimates": _without_dots(report.estimates),
            "predictions": _without_dots(report.predictions),
        }

    def from_truth(self, true: TrueState) -> Json:
        return true._asdict() | self._altitude_and_speed(true)

    def from_trajectory(self, path: Trajectory) -> Iterator[Json]:
        """Yield the rows of trajectory.csv as messages, without any figure that is not finite."""
        figures = {
            "altitude_m": latitude_and_altitude(self._earth, path.position_m)[1],
            "speed_m_s": np.linalg.norm(path.velocity_m_s, axis=1),
            "dynamic_pressure_Pa": path.dynamic_pressure_Pa,
            "heat_flux_W_m2": path.heat_flux_W_m2,
        }
        figures = _without_dots(further_columns(path)) | figures
        columns = {name: getattr(path, name) for name in TrueState._fields} | figures
        if path.attitude is not None:
            columns |= {"body_rates_rad_s": path.attitude.body_rates_rad_s, **path.attitude.control}
        lists = (np.asarray(column).tolist() for column in columns.values())
        for values in zip(*lists, strict=True):
            row = zip(columns, values, strict=True)
            yield {key: value for key, value in row if key not in figures or math.isfinite(value)}

    def _altitude_and_speed(self, point: State | TrueState) -> Json:
        altitude_m, _ = self._ground.altitude_and_vertical(*point.position_m)
        return {"altitude_m": altitude_m, "speed_m_s": math.hypot(*point.velocity_m_s)}


def _without_dots(figures: Mapping[str, Any]) -> Json:
    """Replace the dots in keys, which a viewer would read as steps into an object."""
    return {key.replace(".", "_"): value for key, value in figures.items()}
