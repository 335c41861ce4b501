"""Scenario files: loading them, checking them, and saying what is wrong with them."""

from ascentloop.scenario.loading import SHIPPED, Scenario, ScenarioLike, load, shipped_scenarios
from ascentloop.scenario.validation import check_states

__all__ = ["SHIPPED", "Scenario", "ScenarioLike", "check_states", "load", "shipped_scenarios"]
