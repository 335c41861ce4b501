"""The former name of `WorkerPool`, which the fixtures in tests/planning import."""

from ascentloop.campaigns.pools import WorkerPool as Crew

__all__ = ["Crew"]
