"""Guidance laws by name."""

from ascentloop.errors import InputError
from guidance.client import loading
from guidance.laws import LawFactory


def load_law(law: str | LawFactory) -> LawFactory:
    """`convex`, `peg`, `open-loop` or `package.module:Class`. A factory is passed through."""
    try:
        return loading.load_law(law) if isinstance(law, str) else law
    except loading.UnknownLaw as error:
        raise InputError(str(error)) from error
