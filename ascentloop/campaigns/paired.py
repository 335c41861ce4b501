"""Differences between two laws that flew the same seeds, with their confidence intervals."""

import math
from dataclasses import dataclass

import numpy as np
import scipy
from numpy.typing import NDArray

from ascentloop.campaigns.statistics import CONFIDENCE
from interfaces.fields import Floats

_TAIL = (1 - CONFIDENCE) / 2


@dataclass(frozen=True)
class RateDifference:
    """The share of runs that pass under one law, minus the share under the baseline."""

    difference: float
    interval: tuple[float, float]
    higher: int
    """The number of runs that passed only under this law."""
    lower: int
    """The number of runs that passed only under the baseline."""


def rate_difference(passed: NDArray[np.bool_], baseline: NDArray[np.bool_]) -> RateDifference:
    """Compare paired proportions, with Tango's score interval. It holds with no discordant pair too."""
    higher, lower, runs = int(np.sum(passed & ~baseline)), int(np.sum(baseline & ~passed)), len(passed)
    interval = -_tango_upper_end(lower, higher, runs), _tango_upper_end(higher, lower, runs)
    return RateDifference((higher - lower) / runs, interval, higher, lower)


def _tango_upper_end(higher: int, lower: int, runs: int) -> float:
    """Return the largest difference that the score test does not reject."""
    sigmas = scipy.stats.norm.isf(_TAIL)

    def excess(difference: float) -> float:
        # Given the difference, the likeliest chance of a "lower" pair is the root of a quadratic.
        linear = (2 * runs - higher + lower) * difference - higher - lower
        discriminant = linear**2 + 8 * runs * lower * difference * (1 - difference)
        chance = (math.sqrt(max(discriminant, 0.0)) - linear) / (4 * runs)
        variance = runs * (2 * chance + difference * (1 - difference))
        return float(runs * difference - higher + lower - sigmas * math.sqrt(max(variance, 0.0)))

    if higher == runs:
        return 1.0
    # The search starts just above the estimate, where the variance may be zero and give a false root.
    return float(scipy.optimize.brentq(excess, (higher - lower + 1e-3) / runs, 1.0))


@dataclass(frozen=True)
class Difference:
    """An outcome under one law minus that under the baseline, run by run."""

    mean: float
    """The mean, which is NaN if any pair is incomplete: leaving those pairs out would flatter a law."""
    mean_interval: tuple[float, float]
    median: float
    median_interval: tuple[float, float]
    higher: int
    lower: int
    incomplete: int
    """The number of pairs in which either flight lacks the figure."""


def difference(sizes: Floats, baseline: Floats) -> Difference:
    """Compare paired outcomes, in which a flight that lacks the figure is infinitely bad.

    The mean has Student's interval. The median has the sign test's, which needs only the order of the
    differences, and so counts the lost flights too. Two lost flights are a tie.
    """
    runs, incomplete = len(sizes), int(np.sum(np.isinf(sizes) | np.isinf(baseline)))
    gaps = np.sort(np.subtract(sizes, baseline, out=np.zeros(runs), where=sizes != baseline))
    mean = half_width = math.nan
    if not incomplete:
        mean = float(gaps.mean())
        if runs > 1:
            half_width = float(scipy.stats.t.isf(_TAIL, runs - 1) * gaps.std(ddof=1) / math.sqrt(runs))
    ordered = [-math.inf, *gaps.tolist(), math.inf]
    rank = int(scipy.stats.binom.ppf(_TAIL, runs, 0.5))
    return Difference(
        mean=mean,
        mean_interval=(mean - half_width, mean + half_width),
        median=(ordered[(runs + 1) // 2] + ordered[runs // 2 + 1]) / 2,
        median_interval=(ordered[rank], ordered[runs + 1 - rank]),
        higher=int(np.sum(gaps > 0)),
        lower=int(np.sum(gaps < 0)),
        incomplete=incomplete,
    )
