"""The old home of `guide`."""

from ascentloop.guiding import guide as guide
