"""Closed-loop flights: running them, judging them, logging and replaying them."""

from ascentloop.flight.result import Flight

__all__ = ["Flight"]
