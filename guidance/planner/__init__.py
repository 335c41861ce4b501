"""The fast planner: a mission's optimal ascent, with no guess from the user. Start reading at `ascent.py`."""

from guidance.planner.ascent import plan_ascent, plan_nearby

__all__ = ["plan_ascent", "plan_nearby"]
