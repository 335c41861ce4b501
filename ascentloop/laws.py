"""The built-in guidance laws, and the messages that a law of your own reads and answers.

Each name is imported on first use: the convex law compiles kernels, and the paper's law needs cvxpy.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from guidance.laws.convex import Convex as Convex
    from guidance.laws.open_loop import OpenLoop as OpenLoop
    from guidance.laws.paper import Paper as Paper
    from guidance.laws.peg import Peg as Peg
    from interfaces.messages import Command as Command
    from interfaces.messages import FlightPlan as FlightPlan
    from interfaces.messages import Report as Report
    from interfaces.messages import State as State
    from interfaces.messages import Steering as Steering
    from interfaces.messages import Throttle as Throttle
    from interfaces.mission import Mission as Mission
    from interfaces.orbits import orbit_of as orbit_of
    from interfaces.orbits import target_orbit as target_orbit
    from interfaces.profiles import WindProfile as WindProfile

_HOMES = {
    "Convex": "guidance.laws.convex",
    "OpenLoop": "guidance.laws.open_loop",
    "Paper": "guidance.laws.paper",
    "Peg": "guidance.laws.peg",
    "Command": "interfaces.messages",
    "FlightPlan": "interfaces.messages",
    "Report": "interfaces.messages",
    "State": "interfaces.messages",
    "Steering": "interfaces.messages",
    "Throttle": "interfaces.messages",
    "WindProfile": "interfaces.profiles",
    "Mission": "interfaces.mission",
    "orbit_of": "interfaces.orbits",
    "target_orbit": "interfaces.orbits",
}
__all__ = list(_HOMES)


def __dir__() -> list[str]:
    return __all__


if not TYPE_CHECKING:  # A type checker that saw this would accept any misspelt name.

    def __getattr__(name: str) -> Any:
        if name not in _HOMES:
            raise AttributeError(f"module 'ascentloop.laws' has no attribute {name!r}")
        return getattr(import_module(_HOMES[name]), name)
