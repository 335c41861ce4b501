"""Hypothesis strategies for missions, vehicles, targets and errors, to test any guidance law with.

Each draws a `Case`. All but `launchers` and `missions` start from a scenario or from another case, so they
chain: `vehicles("vega-flight").flatmap(targets).flatmap(errors)`. They shrink toward changing nothing.
"""

from ascentloop.errors import require_extra

require_extra("hypothesis", "properties", "ascentloop.strategies")

from ascentloop.strategies.case import Case  # noqa: E402
from ascentloop.strategies.invented import launchers  # noqa: E402
from ascentloop.strategies.variations import errors, targets, vehicles  # noqa: E402
from ascentloop.strategies.whole import missions  # noqa: E402

__all__ = ["Case", "errors", "launchers", "missions", "targets", "vehicles"]
