"""The user's own parts: limits, an environment, a plant and a law, each given by name or as an object.

Only the command line and Python name code. A stored result may hold a part's label, but it is never imported.
"""

import inspect
import pickle
import pkgutil
import sys
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from numbers import Real
from typing import Any, Self, TypeAlias

from ascentloop.errors import InputError
from guidance.client.loading import load_law, load_named
from guidance.given_limits import build_with_limits
from guidance.laws import LawFactory
from interfaces.limits import PathLimit, constraints_of
from interfaces.mission import Mission

LimitsLike: TypeAlias = PathLimit | str | Iterable[PathLimit | str]
"""Limits, or names of the form `module:NAME` that each stand for a limit or a list of them."""
ClassLike: TypeAlias = Callable[..., Any] | str | None
"""A class or another factory, or its name as `module:Class`."""
TIMEOUT_S = 30.0
_FORMS = {
    "exec": "ascentloop.programs:program_law",
    "fmu": "ascentloop.computers.fmu:fmu_law",
    "serial": "ascentloop.computers.serial_line:serial_law",
}
"""For each form of law that is not Python, the function that makes a law of the text after the colon."""


def form_of(law: object) -> str | None:
    """Return "exec", "fmu" or "serial" for such a law's name, and None for a law in Python."""
    form, colon, _ = law.partition(":") if isinstance(law, str) else ("", "", "")
    return form if colon and form in _FORMS else None


@dataclass(frozen=True)
class _Pickled:
    """An object with no importable name, such as a lambda or a notebook's class, on its way to a worker."""

    label: str
    data: bytes


@dataclass(frozen=True)
class Parts:
    """The limits, the environment and the plant, as they were given. `checked_parts` makes one."""

    limits: tuple[PathLimit | str | _Pickled, ...] = ()
    environment: ClassLike | _Pickled = None
    plant: ClassLike | _Pickled = None

    def check(self, mission: Mission | None) -> None:
        """Load every part, and check the limits against the mission if it is known yet."""
        limits = self.load_limits()
        if mission is not None:
            constraints_of(mission, limits)
        _check_call(self.load_environment(), "--environment", "mission", "rng")
        _check_call(self.load_plant(), "--plant", "mission", "truth", "world", "plane_normal")

    def load_limits(self) -> tuple[PathLimit, ...]:
        limits: list[PathLimit] = []
        for part in self.limits:
            loaded = _load(part, "--limit", "limit")
            for limit in loaded if isinstance(loaded, list | tuple) else [loaded]:
                if not isinstance(limit, PathLimit):
                    place = f"--limit {part}" if isinstance(part, str) else "limits"
                    raise InputError(f"{place}: each must be a PathLimit, not {type(limit).__name__}")
                limits.append(limit)
        return tuple(limits)

    def load_environment(self) -> Callable[..., Any] | None:
        return _load_class(self.environment, "--environment")

    def load_plant(self) -> Callable[..., Any] | None:
        return _load_class(self.plant, "--plant")

    def load_law(self, guidance: str | LawFactory, timeout_s: float = TIMEOUT_S) -> LawFactory:
        """Return a factory that builds a law of any form. It starts no program, and opens no device.

        A law in Python is built with the limits. Any other has `timeout_s` to answer each state.
        """
        if isinstance(guidance, str) and (form := form_of(guidance)):
            law: LawFactory = pkgutil.resolve_name(_FORMS[form])(guidance.partition(":")[2], timeout_s)
            return law
        law, limits = load_law(guidance), self.load_limits()
        return partial(build_with_limits, law, limits) if limits else law

    def labels(self) -> dict[str, Any]:
        """Return what a stored campaign records of the parts that were given, by their options."""
        classes = {"--environment": self.environment, "--plant": self.plant}
        labels = {option: label_of(part) for option, part in classes.items() if part is not None}
        return ({"--limit": list(map(label_of, self.limits))} if self.limits else {}) | labels

    @classmethod
    def from_labels(cls, stored: Mapping[str, Any]) -> Self:
        """Return a stored campaign's parts, to be shown. They must never be loaded."""
        limits, classes = stored.get("--limit"), (stored.get("--environment"), stored.get("--plant"))
        named = (None if label is None else str(label) for label in classes)
        return cls(tuple(map(str, limits)) if isinstance(limits, list) else (), *named)

    def options(self) -> list[str]:
        """Return the words that give these parts on a command line."""
        return [
            word
            for option, labels in self.labels().items()
            for label in (labels if isinstance(labels, list) else [labels])
            for word in (option, label)
        ]

    def names(self) -> list[str]:
        """Return the `module:NAME` of each part that has one."""
        return [part for part in (*self.limits, self.environment, self.plant) if isinstance(part, str)]

    def portable(self) -> "Parts":
        """Return the same parts in a form that can be pickled, and unpickled without importing them."""
        return Parts(
            tuple(_portable(limit, "limits") for limit in self.limits),
            None if self.environment is None else _portable(self.environment, "environment"),
            None if self.plant is None else _portable(self.plant, "plant"),
        )


NO_PARTS = Parts()


def checked_parts(
    mission: Mission | None, limits: LimitsLike = (), environment: ClassLike = None, plant: ClassLike = None
) -> Parts:
    """Collect the keywords of a public function, and raise `InputError` if one is wrong."""
    listed = (limits,) if isinstance(limits, str) or not isinstance(limits, Iterable) else tuple(limits)
    parts = Parts(listed, environment, plant)
    parts.check(mission)
    return parts


def _load(part: object, option: str, kind: str) -> Any:
    try:
        if isinstance(part, str):
            return load_named(part, kind)
    except InputError as error:
        raise InputError(f"{option} {error}") from error.__cause__
    if not isinstance(part, _Pickled):
        return part
    try:
        return pickle.loads(part.data)
    except Exception as error:
        cause = f"another process cannot load it: {type(error).__name__}: {error}"
        raise InputError(f"{option} {part.label}: {cause}") from error


def _load_class(part: object, option: str) -> Callable[..., Any] | None:
    loaded: Callable[..., Any] | None = _load(part, option, "class")
    if loaded is not None and not callable(loaded):
        raise InputError(f"{option} {label_of(part)}: must be a class, not {type(loaded).__name__}")
    return loaded


def _check_call(factory: Callable[..., Any] | None, option: str, *arguments: str) -> None:
    """Refuse a class that cannot be built, which would otherwise fail every flight of a campaign."""
    if factory is None:
        return
    try:
        with suppress(ValueError):  # A compiled class may have no signature.
            inspect.signature(factory).bind(*arguments)
    except TypeError as error:
        call = f"Class({', '.join(arguments)})"
        raise InputError(f"{option} {label_of(factory)}: is built as {call}, which fails: {error}") from None


def label_of(part: object) -> str:
    """Return what results call a part. For a class at the top of a module, that is its importable name."""
    if isinstance(part, str):
        return part
    if isinstance(part, _Pickled):
        return part.label
    if isinstance(part, PathLimit):
        return part.name
    if isinstance(part, partial):
        numbers = (f"{key}={value}" for key, value in part.keywords.items() if isinstance(value, Real))
        return f"{label_of(part.func)}({', '.join(numbers)})"
    named = part if hasattr(part, "__qualname__") else type(part)
    return f"{named.__module__}:{named.__qualname__}"


def _portable(part: object, keyword: str) -> str | _Pickled:
    if isinstance(part, str | _Pickled):
        return part
    label = label_of(part)
    if inspect.isclass(part) and part.__module__ != "__main__":
        module = sys.modules.get(part.__module__)
        if getattr(module, part.__qualname__, None) is part:
            return label
    import cloudpickle  # Unlike pickle, it takes a lambda, or a class from a script or a notebook.

    try:
        return _Pickled(label, cloudpickle.dumps(part))
    except Exception as error:
        raise InputError(
            f"{keyword}: {label} cannot be sent to another process ({error}). "
            "Put it at the top level of a module, and give its name as 'module:NAME'."
        ) from error
