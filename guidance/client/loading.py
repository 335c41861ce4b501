"""Loading a law by name. Names come from the user's command line or code, never from the wire."""

import importlib
import re
import sys
from pathlib import Path
from typing import cast

from guidance.laws import LawFactory
from interfaces.errors import InputError

BUILT_IN = {
    "convex": "guidance.laws.convex:Convex",
    "open-loop": "guidance.laws.open_loop:OpenLoop",
    "paper": "guidance.laws.paper:Paper",
    "peg": "guidance.laws.peg:Peg",
}


class UnknownLaw(InputError):
    """The name is not that of a law that can be imported."""


def locate_law(name: str) -> tuple[str, str]:
    """Return the names of the module and the class that a law's name stands for. Nothing is imported."""
    if match := re.fullmatch(r"(\w+(?:\.\w+)*):(\w+)", BUILT_IN.get(name, name)):
        return match[1], match[2]
    raise UnknownLaw(f"{name}: unknown guidance law. Use {', '.join(BUILT_IN)} or package.module:Class.")


def load_law(name: str | LawFactory) -> LawFactory:
    """Import a law by name, or pass a factory through. A user's module may be in the current folder."""
    if not isinstance(name, str):
        return name
    module_name, class_name = locate_law(name)
    if name not in BUILT_IN and str(Path.cwd()) not in sys.path:
        sys.path.append(str(Path.cwd()))
    try:
        module = importlib.import_module(module_name)
    except Exception as error:
        raise UnknownLaw(f"{name}: cannot import {module_name}: {type(error).__name__}: {error}") from error
    if not callable(factory := getattr(module, class_name, None)):
        raise UnknownLaw(f"{name}: {module_name} has no class named {class_name}")
    return cast(LawFactory, factory)


def law_name(law: str | LawFactory) -> str:
    """Return the name by which `load_law` would find a law."""
    if isinstance(law, str):
        return law
    name = f"{getattr(law, '__module__', '')}:{getattr(law, '__qualname__', type(law).__name__)}"
    return next((short for short, full in BUILT_IN.items() if full == name), name)
