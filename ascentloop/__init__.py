"""A closed-loop testbed for satellite launcher guidance."""
