"""The user's own parts: limits, an environment, a plant and a law, each given by name or as an object.

Only the command line and Python name code. A stored result may hold a part's label, but it is never imported.
"""

import inspect
import pickle
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeAlias

from ascentloop.errors import InputError
from guidance.client.loading import load_law, load_named
from guidance.laws import LawFactory
from interfaces.limits import PathLimit, constraints_of
from interfaces.mission import Mission

LimitsLike: TypeAlias = PathLimit | str | Iterable[PathLimit | str]
"""Limits, or names of the form `module:NAME` that each stand for a limit or a list of them."""
ClassLike: TypeAlias = Callable[..., Any] | str | None
"""A class or another factory, or its name as `module:Class`."""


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

    def load_law(self, guidance: str | LawFactory) -> LawFactory:
        """Return a factory that builds the law with the limits, if the law can keep limits."""
        law, limits = load_law(guidance), self.load_limits()
        if limits and "limits" in inspect.signature(law).parameters:
            return partial(law, limits=limits)  # type: ignore[call-arg]
        return law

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
    """Load each part once, so that a wrong one raises `InputError` before any work.

    The limits are also checked against the mission, if it is known yet.
    """
    is_one = isinstance(limits, str) or not isinstance(limits, Iterable)
    parts = Parts((limits,) if is_one else tuple(limits), environment, plant)  # type: ignore[arg-type]
    loaded = parts.load_limits()
    if mission is not None:
        constraints_of(mission, loaded)
    parts.load_environment()
    parts.load_plant()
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


def label_of(part: object) -> str:
    """Return what results call a part. For a class at the top of a module, that is its importable name."""
    if isinstance(part, str):
        return part
    if isinstance(part, _Pickled):
        return part.label
    if isinstance(part, PathLimit):
        return part.name
    if isinstance(part, partial):
        return f"{label_of(part.func)}(...)"
    named = part if hasattr(part, "__qualname__") else type(part)
    return f"{named.__module__}:{named.__qualname__}"


def _portable(part: object, keyword: str) -> str | _Pickled:
    if isinstance(part, str | _Pickled):
        return part
    label = label_of(part)
    if inspect.isclass(part) and part.__module__ != "__main__" and part.__qualname__.isidentifier():
        return label
    import cloudpickle  # Unlike pickle, it takes a lambda, or a class from a script or a notebook.

    try:
        return _Pickled(label, cloudpickle.dumps(part))
    except Exception as error:
        raise InputError(
            f"{keyword}: {label} cannot be sent to another process ({error}). "
            "Put it at the top level of a module, and give its name as 'module:NAME'."
        ) from error
