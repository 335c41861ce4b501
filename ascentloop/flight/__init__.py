"""Closed-loop flights: running, judging, logging and replaying them."""

from ascentloop.flight.hosting import fly, simulate
from ascentloop.flight.in_process import fly_in_process
from ascentloop.flight.preparation import PlanFailed
from ascentloop.flight.result import Flight
from ascentloop.flight.stepping import Simulation

__all__ = ["Flight", "PlanFailed", "Simulation", "fly", "fly_in_process", "simulate"]
