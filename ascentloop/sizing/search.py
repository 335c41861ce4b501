"""The search for the heaviest payload at which enough seeds succeed, in as few flights as will settle it.

A payload is a whole number of steps. The search comes down from the heaviest that has a plan, and assumes
that a seed that succeeded would also succeed with less, so it need not fly again. The answer is then checked
by flying every seed at it. If the check fails, the search goes on without the assumption.
"""

import math
from bisect import bisect_left
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, field
from typing import NamedTuple, TypeAlias

_FIRST_STRIDE = 0.005  # It is a share of the heaviest payload, and doubles at each step.
_LEAST_BATCH = 8


class RunOutcome(NamedTuple):
    succeeded: bool
    propellant_left_kg: float
    """The propellant left, or NaN if the run gave no flight."""


FlyRuns: TypeAlias = Callable[[Sequence[int]], dict[int, RunOutcome]]
"""A function that flies runs, given their numbers, at one payload."""


@dataclass
class Search:
    runs: int
    top: int
    """The heaviest step that could have a plan."""
    dry_kg: float
    """A failure with no more propellant left than this would fail with a heavier payload too."""
    open_step: Callable[[int], AbstractContextManager[FlyRuns | None]]
    """Opens a step for flying. The context gives None if that payload has no plan."""
    flown: dict[int, dict[int, RunOutcome]] = field(default_factory=dict)
    """The outcomes so far, by step and then by run."""
    trusts_heavier_flights: bool = True

    def heaviest(self, needed: int, ceiling: int, *, checked: bool) -> int | None:
        """Return the heaviest step up to `ceiling` with `needed` successes. If `checked`, none is assumed."""
        step = self._bracket_and_bisect(needed, ceiling)
        if step is None or not checked or self._reaches(step, needed, trusting=False):
            return step
        self.trusts_heavier_flights = False
        return self._bracket_and_bisect(needed, step - 1) if step else None

    def successes_from(self, step: int) -> set[int]:
        """Return the runs that succeeded at this step or a heavier one."""
        flights = (item for other, runs in self.flown.items() if other >= step for item in runs.items())
        return {run for run, flight in flights if flight.succeeded}

    def _bracket_and_bisect(self, needed: int, ceiling: int) -> int | None:
        failing, step, stride = ceiling + 1, ceiling, max(round(_FIRST_STRIDE * self.top), 1)
        while not self._reaches(step, needed, self.trusts_heavier_flights):
            if step == 0:
                return None
            failing, step, stride = step, max(step - stride, 0), 2 * stride
        between = range(failing - 1, step, -1)
        first = bisect_left(
            between, True, key=lambda it: self._reaches(it, needed, self.trusts_heavier_flights)
        )
        return failing - 1 - first

    def _reaches(self, step: int, needed: int, trusting: bool) -> bool:
        """Fly batches until it is known whether a step has `needed` successes.

        The batches do not depend on the number of workers, so neither does the answer.
        """
        allowed_failures = self.runs - needed

        def decision() -> bool | None:
            known = list(self._known(step, trusting).values())
            if known.count(False) > allowed_failures:
                return False
            return True if known.count(True) >= needed else None

        if (answer := decision()) is not None:
            return answer
        with self.open_step(step) as fly:
            if fly is None:
                return False
            batch = max(allowed_failures + 1, _LEAST_BATCH)
            while (answer := decision()) is None:
                flights = fly(self._weakest_first(self._known(step, trusting))[:batch])
                self.flown.setdefault(step, {}).update(flights)
                batch += batch // 2
        return answer

    def _known(self, step: int, trusting: bool) -> dict[int, bool]:
        """Return whether each run succeeds at a step, for the runs that the flights so far decide."""
        known = {
            run: False
            for lighter, runs in self.flown.items()
            if lighter < step
            for run, flight in runs.items()
            if not flight.succeeded and flight.propellant_left_kg <= self.dry_kg
        }
        if trusting:
            known |= dict.fromkeys(self.successes_from(step), True)
        return known | {run: flight.succeeded for run, flight in self.flown.get(step, {}).items()}

    def _weakest_first(self, known: dict[int, bool]) -> list[int]:
        """Return the undecided runs, least propellant first: those fail soonest if the payload is heavy."""
        spare_kg = dict.fromkeys(range(self.runs), math.inf)
        for runs in self.flown.values():
            for run, flight in runs.items():
                spare_kg[run] = min(spare_kg[run], flight.propellant_left_kg if flight.succeeded else -1.0)
        return sorted((run for run in spare_kg if run not in known), key=spare_kg.__getitem__)
