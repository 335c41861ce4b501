"""Keys and telemetry, and the link's complaints as the testbed's own."""

import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from ascentloop.errors import InputError
from interfaces import keys


@contextmanager
def link_errors_as_input_errors() -> Iterator[None]:
    try:
        yield
    except keys.LinkError as error:
        raise InputError(str(error)) from None


def make_keys(folder: str | os.PathLike[str], clients: Sequence[str] = ("guidance",)) -> list[Path]:
    """Make a folder of CURVE keys for the simulator, unless it has one, and one for each new client."""
    with link_errors_as_input_errors():
        return keys.make_keys(Path(folder), list(dict.fromkeys(clients)))
