"""The built-in guidance laws, and the messages that a law of your own reads and answers."""

from typing import TYPE_CHECKING, Any

from guidance.client.loading import load_law
from interfaces.messages import Command, FlightPlan, Report, State, Steering, Throttle
from interfaces.mission import Mission
from interfaces.orbits import orbit_of, target_orbit
from interfaces.profiles import WindProfile

__all__ = ["Command", "Convex", "FlightPlan", "Mission", "OpenLoop", "Paper", "Peg", "Report", "State"]
__all__ += ["Steering", "Throttle", "WindProfile", "orbit_of", "target_orbit"]
_LAWS = {"Convex": "convex", "OpenLoop": "open-loop", "Paper": "paper", "Peg": "peg"}

if TYPE_CHECKING:
    from guidance.laws.convex import Convex
    from guidance.laws.open_loop import OpenLoop
    from guidance.laws.paper import Paper
    from guidance.laws.peg import Peg
else:

    def __getattr__(name: str) -> Any:
        """Import a law on first use, since the convex law compiles kernels and the paper's needs cvxpy."""
        if name not in _LAWS:
            raise AttributeError(f"module 'ascentloop.laws' has no attribute {name!r}")
        return load_law(_LAWS[name])


def __dir__() -> list[str]:
    return __all__
