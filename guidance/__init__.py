"""The planner and the flight software."""
