"""The parts of the flight software: estimation, re-planning and commanding."""
