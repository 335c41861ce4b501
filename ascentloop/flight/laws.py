"""Guidance laws by name."""

from ascentloop.errors import InputError
from guidance.client import loading
from guidance.laws import LawFactory
from interfaces.mission import Mission


def load_law(law: str | LawFactory) -> LawFactory:
    """`convex`, `paper`, `peg`, `open-loop` or `package.module:Class`. A factory is passed through."""
    try:
        return loading.load_law(law) if isinstance(law, str) else law
    except loading.UnknownLaw as error:
        raise InputError(str(error)) from error


def check_law_suits(law: str | LawFactory, mission: Mission) -> None:
    """A mission that a built-in law cannot fly is bad input, and not a failed flight."""
    if loading.law_name(law) == "paper":
        from guidance.paper import refuse_throttling

        refuse_throttling(mission)
