"""Everything that an ascent must meet: orbits, path limits and impact points.

Each constraint turns a trajectory into residuals in m/s: about the delta-v that would remove the error.
"""
