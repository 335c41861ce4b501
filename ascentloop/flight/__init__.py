"""Closed-loop flights: running them, judging them, logging and replaying them."""

from ascentloop.flight.in_process import fly_in_process
from ascentloop.flight.result import Flight

__all__ = ["Flight", "fly_in_process"]
