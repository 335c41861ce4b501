"""Checks on a guidance law, made before it flies."""

from guidance.client.loading import law_name
from guidance.client.loading import load_law as load_law
from guidance.laws import LawFactory
from interfaces.mission import Mission


def check_law_suits(law: str | LawFactory, mission: Mission) -> None:
    """Refuse a mission that a built-in law cannot fly: that is bad input, and not a failed flight."""
    if law_name(law) == "paper":
        from guidance.paper import refuse_throttling

        refuse_throttling(mission)
