"""A user's plant, with every call and every answer checked."""

import math
from collections.abc import Callable
from typing import Any

from interfaces.mission import Mission
from simulator.clock import SAME_INSTANT_S
from simulator.conditions import Truth
from simulator.dynamics import World
from simulator.plant import AttitudeCommand, Configuration, Plant, PlantFactory, Rotation, pad_motion
from simulator.user_code import Nonsense, Result, UserCode, number, numbers
from simulator.vectors import ZERO, Vec, unit

_LARGEST = 1e15  # the squares and cubes of the state must not overflow
_SHORTEST_STEP_S = 1e-4  # every step leaves a row, so shorter ones would fill the memory


class UserPlant:
    """A `Plant` that keeps the last good answers of another, so that a failed flight still has a record."""

    _plant: Plant

    def __init__(
        self, factory: PlantFactory, user: UserCode, mission: Mission, truth: Truth, world: World, normal: Vec
    ) -> None:
        self._user, self._world, self._time_s = user, world, 0.0
        self.motion = pad_motion(mission, 0.0)
        self.air = world.airflow(0.0, self.motion)
        self.axis = unit(self.air.vertical)
        self.failure: str | None = None
        self._rotation: Rotation | None = None

        def build() -> None:
            self._plant = factory(mission.model_copy(deep=True), truth.model_copy(deep=True), world, normal)

        user.call("the plant", 0.0, build, None)

    def configure(self, configuration: Configuration) -> None:
        self._call("configure", lambda: self._plant.configure(configuration), None)

    def steer(self, command: AttitudeCommand) -> None:
        def steer() -> None:
            self._plant.steer(command)
            self._read(self._time_s)

        self._call("steer", steer, None)

    def thrust_direction(self) -> Vec:
        def ask() -> Any:
            direction = numbers(self._plant.thrust_direction(), "the direction", 3, _LARGEST)
            return _unit_length(direction, "the direction") if any(direction) else ZERO

        return self._call("thrust_direction", ask, ZERO)

    def specific_force(self) -> Vec:
        def ask() -> Any:
            return numbers(self._plant.specific_force(), "the specific force", 3, _LARGEST)

        return self._call("specific_force", ask, ZERO)

    def rotation(self) -> Rotation | None:
        def ask() -> Rotation | None:
            given = self._plant.rotation() if hasattr(self._plant, "rotation") else None
            if given is None and self._rotation is None:
                return None
            if not isinstance(given, Rotation):
                raise Nonsense(f"it must return a Rotation every time or never, not {type(given).__name__}")
            return _checked(given)

        self._rotation = self._call("rotation", ask, self._rotation)
        return self._rotation

    def longest_step_s(self) -> float:
        def ask() -> float:
            return number(self._plant.longest_step_s(), "the step", _SHORTEST_STEP_S, math.inf)

        return self._call("longest_step_s", ask, math.inf)

    def step(self, step_s: float) -> float:
        def step() -> float:
            covered_s = number(self._plant.step(step_s), "the time covered", 0.0, step_s + SAME_INSTANT_S)
            if covered_s < step_s - SAME_INSTANT_S and not self._plant.failure:
                raise Nonsense(f"it covered {covered_s:g} s of {step_s:g} s, and gave no failure")
            covered_s = min(covered_s, step_s) if self._plant.failure else step_s
            self._read(self._time_s + covered_s)
            return covered_s

        return self._call("step", step, 0.0)

    def _read(self, time_s: float) -> None:
        plant = self._plant
        motion = numbers(plant.motion, "motion", 6, _LARGEST)
        if math.hypot(*motion[:3]) < math.hypot(*self.motion[:3]) / 2:
            raise Nonsense("motion must be in metres from the centre of the planet")
        axis = _unit_length(numbers(plant.axis, "axis", 3, _LARGEST), "axis")
        self.failure = str(plant.failure) if plant.failure else None
        self.motion, self.axis, self._time_s = motion, axis, time_s
        self.air = self._world.airflow(time_s, motion)
        if self.air.altitude_m < -1.0 and not self.failure:  # a plant need not know where the ground is
            self.failure = "hit the ground"

    def _call(self, method: str, function: Callable[[], Result], otherwise: Result) -> Result:
        return self._user.call(f"the plant's {method}", self._time_s, function, otherwise)


def _unit_length(vector: Any, name: str) -> Any:
    if abs((length := math.hypot(*vector)) - 1.0) > 1e-3:
        raise Nonsense(f"{name} must have a length of 1, not {length:g}")
    return vector


def _checked(rotation: Rotation) -> Rotation:
    quaternion = _unit_length(numbers(rotation.quaternion, "quaternion", 4, _LARGEST), "quaternion")
    rates = numbers(rotation.body_rates_rad_s, "body_rates_rad_s", 3, _LARGEST)
    figures: list[Any] = [
        None if value is None else number(value, name, -_LARGEST, _LARGEST)
        for name, value in zip(Rotation._fields[2:], rotation[2:], strict=True)
    ]
    return Rotation(quaternion, rates, *figures)
