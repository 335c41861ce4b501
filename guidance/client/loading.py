"""Loading code by name. Names come from the user's command line or code, never from the wire."""

import importlib
import re
import sys
from pathlib import Path
from typing import Any, cast

from guidance.laws import LawFactory
from interfaces.errors import InputError

BUILT_IN = {
    "convex": "guidance.laws.convex:Convex",
    "open-loop": "guidance.laws.open_loop:OpenLoop",
    "paper": "guidance.laws.paper:Paper",
    "peg": "guidance.laws.peg:Peg",
}
_NAME = re.compile(r"\w+(?:\.\w+)*:\w+")


def load_named(name: str, kind: str) -> Any:
    """Import `module:NAME`. The module may be in the current folder. `kind` is what errors call the thing."""
    if not _NAME.fullmatch(name):
        raise InputError(f"{name}: name the {kind} as package.module:Name")
    module_name, _, attribute = name.partition(":")
    if name not in BUILT_IN.values() and str(Path.cwd()) not in sys.path:
        sys.path.append(str(Path.cwd()))
    try:
        module = importlib.import_module(module_name)
    except (Exception, SystemExit) as error:
        raise InputError(f"{name}: cannot import {module_name}: {type(error).__name__}: {error}") from error
    if (found := getattr(module, attribute, None)) is None:
        raise InputError(f"{name}: {module_name} has no {kind} named {attribute}")
    return found


def load_law(name: str | LawFactory) -> LawFactory:
    """Import a law that is written in Python, or pass a factory through."""
    if not isinstance(name, str):
        return name
    if not _NAME.fullmatch(full_name := BUILT_IN.get(name, name)):
        raise InputError(
            f"{name}: unknown guidance law. Use {', '.join(BUILT_IN)}, package.module:Class, "
            "exec:COMMAND, fmu:FILE or serial:URL."
        )
    if not callable(factory := load_named(full_name, "class")):
        raise InputError(f"{name}: is not a class, but {type(factory).__name__}")
    return cast(LawFactory, factory)


def law_name(law: str | LawFactory) -> str:
    """Return the name by which `load_law` would find a law."""
    if isinstance(law, str):
        return law
    name = f"{getattr(law, '__module__', '')}:{getattr(law, '__qualname__', type(law).__name__)}"
    return next((short for short, full in BUILT_IN.items() if full == name), name)
