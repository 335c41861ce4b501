"""Guidance laws, and the protocol that they share."""

from collections.abc import Callable
from typing import Protocol

from interfaces.messages import Command, FlightPlan, State
from interfaces.mission import Mission


class GuidanceLaw(Protocol):
    """A law is built once a flight, as `Law(mission, nominal)`. The mission's payload is always set."""

    def command(self, state: State) -> Command:
        """Answer one state. States come in order, but some may be lost, and the first may be mid-flight."""
        ...


LawFactory = Callable[[Mission, FlightPlan], GuidanceLaw]
