"""The estimator, the propagator and the nominal with margins, as `ascentloop.laws` gives them to users.

These are thin and public, so that what they wrap may change.
"""
