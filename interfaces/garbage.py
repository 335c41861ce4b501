"""Keeping Python's garbage collector out of work that makes many objects and few cycles."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager

_RARE = 50_000  # new objects between collections, where Python's own is some hundreds


@contextmanager
def rare_collections() -> Iterator[None]:
    """Each is then longer, so this is not for work in real time."""
    usual = gc.get_threshold()
    gc.set_threshold(usual[0] and max(usual[0], _RARE))
    try:
        yield
    finally:
        gc.set_threshold(*usual)
