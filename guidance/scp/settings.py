"""The tuning values of the SCP. Costs and residuals are in m/s."""

import math
from typing import NamedTuple


class StepSettings(NamedTuple):
    """The settings of one SCP step. The defaults are the ground planner's."""

    least_trust_weight: float = 1e-3
    most_trust_weight: float = 1e8
    """At this weight the steps are too short to matter."""
    accept_ratio: float = 0.05
    """A step is taken if its actual reduction in merit is more than this share of the predicted one."""
    good_ratio: float = 0.5
    """A step with a better ratio than this needs no second-order correction."""
    close_enough_m_s: float = 1e-4
    """Nor does a step that falls short of its predicted reduction by less than this."""
    corrections: int = 3
    """The most second-order corrections of one step."""
    slow_correction: float = 0.7
    """A correction that leaves this share of the shortfall is the last."""
    negligible_m_s: float = 0.0
    """A smaller predicted reduction is noise, so its ratio does not shrink the trust region."""
    tries_duality_bound: bool = False
    """Whether to ask the duality bound first, which pays when most iterates are already optimal."""
    linearises_result: bool = True
    """Whether to find the sensitivities of a step's result at once, which pays when another step follows."""
    accuracy_m_s: float = 1e-6
    """The duality gap that is asked of the cone solver."""
    cone_room: float = 0.0
    """A steering limit that is already reached is widened by this share, so that held knots leave the solver
    an interior. Every step may take that room anew, so a search to an optimum would never end with any."""
    least_impulse_m_s: float = 1.0
    """This is added to each knot's delta-v in the trust region, so that steering with no effect stays put."""
    reach_m_s: float = 100.0
    """A peak this far under its bound is in the working set, since one step may lift it there."""
    farthest_fall_move_rad: float = math.pi
    """A step that moves an impact point farther than this is refused, as it may be on another crossing."""
    lossless: float = 1e-4
    """A relaxation error above this means that the subproblem wants less thrust than the motors give."""


class SearchSettings(NamedTuple):
    """The settings of a search that runs to an optimum."""

    violation_m_s: float = 2e-3
    """The most that a converged iterate may miss any requirement by."""
    reduction_m_s: float = 2e-3
    """The most that a further step with no trust region may still predict."""
    iterations: int = 150
    first_trust_weight: float = 1.0
    first_penalty: float = 5.0
    """The first penalty weight on the virtual buffers. Residuals are scaled to have multipliers near one."""
    most_penalty: float = 500.0
    """A buffer that is still used at this penalty weight is taken to be needed."""
    cone_steps: int = 3
    """After so many steps that leave the buffers unused, the BFGS curvature takes over from the cone's."""
    patience: int = 8
    """So many steps without gain end the search. Corners in the tables blur the last digits."""
    solver_failures: int = 4
    step: StepSettings = StepSettings()
