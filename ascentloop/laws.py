"""The built-in guidance laws, and the messages and the tools for a law of your own."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from interfaces.messages import Command, FlightPlan, Report, State, Steering, Throttle
from interfaces.mission import Mission
from interfaces.orbits import orbit_of, target_orbit
from interfaces.profiles import WindProfile

__all__ = ["Command", "Convex", "FlightPlan", "Mission", "OpenLoop", "Paper", "Peg", "Report", "State"]
__all__ += ["Steering", "Throttle", "WindProfile", "orbit_of", "target_orbit"]
__all__ += ["Estimate", "Estimator", "Propagator", "plan_with_margins"]
_HOMES = {
    "Convex": "guidance.laws.convex",
    "OpenLoop": "guidance.laws.open_loop",
    "Paper": "guidance.laws.paper",
    "Peg": "guidance.laws.peg",
    "Estimate": "guidance.toolkit.estimator",
    "Estimator": "guidance.toolkit.estimator",
    "Propagator": "guidance.toolkit.propagator",
    "plan_with_margins": "guidance.toolkit.nominal",
}

if TYPE_CHECKING:
    from guidance.laws.convex import Convex
    from guidance.laws.open_loop import OpenLoop
    from guidance.laws.paper import Paper
    from guidance.laws.peg import Peg
    from guidance.toolkit.estimator import Estimate, Estimator
    from guidance.toolkit.nominal import plan_with_margins
    from guidance.toolkit.propagator import Propagator
else:

    def __getattr__(name: str) -> Any:
        """Import these on first use, since most of them load kernels and the paper's law needs cvxpy."""
        if name not in _HOMES:
            raise AttributeError(f"module 'ascentloop.laws' has no attribute {name!r}")
        return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return __all__
