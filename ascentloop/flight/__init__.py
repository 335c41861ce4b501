"""Closed-loop flights: running, judging, logging and replaying them."""

from ascentloop.flight.hosting import fly, simulate
from ascentloop.flight.in_process import Simulation, fly_in_process
from ascentloop.flight.preparation import PlanFailed
from ascentloop.flight.result import Flight

__all__ = ["Flight", "PlanFailed", "Simulation", "fly", "fly_in_process", "simulate"]
