"""The ascent as an optimal control problem. Both planners and the flight software are built on it."""
