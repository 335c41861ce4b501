"""The tuning values of successive convexification. Costs and residuals are in m/s."""

import math
from typing import NamedTuple


class StepSettings(NamedTuple):
    """Of one iteration."""

    corrections: int = 3
    """Second-order corrections of a poor step before it is given up."""
    slow_correction: float = 0.7
    """One that leaves this much of the shortfall is the last."""
    close_enough_m_s: float = 1e-4
    """A step that falls short of its predicted reduction by less than this needs none."""
    accuracy_m_s: float = 1e-6
    """Asked of the cone solver."""
    least_impulse_m_s: float = 1.0
    """Added to each knot's impulse in the trust region, so that steering with little effect stays put."""
    reach_m_s: float = 100.0
    """A peak this far under its bound is in the working set, since one step may lift it there."""
    first_reach_m_s: float = math.inf
    """Rows that lie deeper than this, and than the worst violation, are added only if the step needs them."""
    farthest_fall_move_rad: float = math.pi
    """A step that moves an impact point farther is refused, if it might land on another crossing."""
    extrapolates_falls: bool = False
    """That a step hardly moves. A search to the last digit cannot bear the slight roughness."""
    lossless: float = 1e-4
    """A relaxation error above this means that the subproblem wants less thrust than the motors give."""
    acceptable_ratio: float = 0.05
    good_ratio: float = 0.5
    """Of the actual to the predicted reduction."""


class SearchSettings(NamedTuple):
    """Of the search for an optimum."""

    violation_m_s: float = 2e-3
    reduction_m_s: float = 2e-3
    """What a further step with no trust region may still predict."""
    iterations: int = 150
    first_trust_weight: float = 1.0
    least_trust_weight: float = 1e-3
    most_trust_weight: float = 1e8
    """Steps are then too short to matter, and the search has stalled."""
    first_penalty: float = 5.0
    """On the virtual buffers. Residuals are scaled so that a multiplier is about one."""
    most_penalty: float = 500.0
    """A buffer that is still used at this price is taken to be needed."""
    cone_steps: int = 3
    """Steps that leave the buffers unused, after which the learned curvature takes over from the cone's."""
    patience: int = 8
    """Steps without gain. Corners in tables and in the working set blur the last digits."""
    solver_failures: int = 4
    step: StepSettings = StepSettings()


class TrustRegionSettings(NamedTuple):
    """What a unit step in each kind of variable is taken to cost at second order, in orbital speeds."""

    burn: float = 0.125
    """A change of this much speed in a burn weighs as much as itself."""
    sweep: float = 0.04
    """For a radian more of the orbit."""
    anomaly: float = 0.38
    """For a radian along the target, times its eccentricity."""
    throttle: float = 0.3
    """Of a throttle knot's own impulse, for its whole range."""


TRUST_REGION = TrustRegionSettings()
