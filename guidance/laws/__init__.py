"""Guidance laws, and the protocol that they share."""

from collections.abc import Callable
from typing import Protocol

from interfaces.messages import Command, FlightPlan, State
from interfaces.mission import Mission


class GuidanceLaw(Protocol):
    """Built once a flight as `Law(mission, nominal)`, where `mission.vehicle.payload_kg` is always set."""

    def command(self, state: State) -> Command:
        """Answer one state. States come in order, but some may be missing, and the first may be
        mid-flight."""
        ...


LawFactory = Callable[[Mission, FlightPlan], GuidanceLaw]
