"""Sweeps: a plan, and perhaps a campaign, for each value of one key, or each pair of values of two."""

from ascentloop.sweeps.result import Sweep, SweepPoint
from ascentloop.sweeps.running import sweep

__all__ = ["Sweep", "SweepPoint", "sweep"]
