"""The errors that a user can mend. The command line prints them, with no traceback, and exits 2."""

from importlib.util import find_spec

from interfaces.errors import InputError as InputError


class ConflictError(InputError):
    """Each key is valid alone, but the keys contradict each other."""


def require_extra(module: str, extra: str, purpose: str) -> None:
    """Raise `InputError`, with the install command, if an optional package is missing."""
    if find_spec(module) is None:
        raise InputError(
            f"{purpose} needs the package {module}, which comes with the '{extra}' extra. "
            f'In a clone of ascentloop, run: pip install ".[{extra}]"'
        )
