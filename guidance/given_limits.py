"""The user's limits, for the law that is being built.

A subclass of a built-in law, or a law that wraps one, may have a constructor that knows nothing of limits.
They therefore reach the built-in constructor by the context, and not only as an argument.
"""

import inspect
from collections.abc import Callable, Iterable
from contextvars import ContextVar
from typing import TypeVar

from interfaces.limits import PathLimit
from interfaces.messages import FlightPlan
from interfaces.mission import Mission

Law = TypeVar("Law")
_GIVEN: ContextVar[tuple[PathLimit, ...]] = ContextVar("given limits", default=())


def build_with_limits(
    factory: Callable[..., Law], limits: tuple[PathLimit, ...], mission: Mission, nominal: FlightPlan
) -> Law:
    """Build a law, and pass it `limits=` if it has a parameter of that name."""
    token = _GIVEN.set(limits)
    try:
        return factory(mission, nominal, **({"limits": limits} if _takes_limits(factory) else {}))
    finally:
        _GIVEN.reset(token)


def with_given_limits(own: PathLimit | Iterable[PathLimit]) -> tuple[PathLimit, ...]:
    """Return a law's own limits, and each given limit whose name is not among them."""
    own = tuple(own) if isinstance(own, Iterable) else (own,)
    names = {limit.name for limit in own if isinstance(limit, PathLimit)}  # The law refuses anything else.
    return (*own, *(given for given in _GIVEN.get() if given.name not in names))


def _takes_limits(factory: Callable[..., object]) -> bool:
    try:
        return "limits" in inspect.signature(factory).parameters
    except ValueError:  # A compiled class may have no signature.
        return False
