"""Successive convexification on the condensed problem: the engine of the fast planner and the convex law."""
