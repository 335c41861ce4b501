"""The rule for a user's environment and plant: their first error ends the flight, and is its cause."""

import math
import reprlib
import traceback
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

Result = TypeVar("Result")


class Nonsense(Exception):
    """User code returned a value that cannot be used. The argument says what was needed."""


class UserCode:
    """Calls user code until it first fails. The simulator then finishes its step without it, and stops."""

    def __init__(self) -> None:
        self.failure: str | None = None

    def call(self, what: str, time_s: float, function: Callable[[], Result], otherwise: Result) -> Result:
        if self.failure is None:
            try:
                return function()
            except Nonsense as nonsense:
                self.failure = f"{what} failed at {time_s:.1f} s: {nonsense}"
            except (Exception, SystemExit) as error:
                frame = traceback.extract_tb(error.__traceback__)[-1]
                where = f"{Path(frame.filename).name}, line {frame.lineno}"
                self.failure = f"{what} raised {type(error).__name__} at {time_s:.1f} s ({where}): {error}"
        return otherwise


def number(value: object, name: str, least: float, most: float) -> float:
    """Return a value as a float, or raise `Nonsense`."""
    result: float = numbers(value, name, 1, math.inf)[0]
    if not least <= result <= most:
        raise Nonsense(f"{name} must be from {least:g} to {most:g}, not {result:g}")
    return result


def numbers(value: Any, name: str, count: int, most: float) -> Any:
    """Return a value as a tuple of `count` floats that are each at most `most` in size, or raise."""
    try:
        array = np.asarray(value)
    except ValueError:
        array = np.asarray(None)
    if array.dtype.kind not in "fiu" or array.size != count:
        needed = "a number" if count == 1 else f"{count} numbers"
        raise Nonsense(f"{name} must be {needed}, not {reprlib.repr(value)}")
    result = tuple(array.astype(float).ravel().tolist())
    for part in result:
        if not abs(part) <= most:
            size = f" of at most {most:g} in size" if math.isfinite(most) else ""
            raise Nonsense(f"{name} must be a number{size}, not {part:g}")
    return result
