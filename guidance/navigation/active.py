"""Which states the filter need work on. The rest are known exactly, cannot act yet, or no longer can."""

import numpy as np

from guidance.navigation import filter_layout as layout
from guidance.navigation import views
from guidance.navigation.belief import Belief
from guidance.navigation.filter_layout import States
from guidance.navigation.views import stages_in, winds_in
from interfaces.messages import State

_LEVELS_IN_VIEW = 3  # the two round the vehicle, and the next, which it may reach before the next state


def activate(belief: Belief, phase: int, state: State, level: int | None) -> States:
    """For the flight from `phase` on to this state, above so many of the wind's levels (None: above the air).
    Cuts the correlations of all other states, which keep their means and variances."""
    priors, covariance = belief.priors, belief.covariance
    is_active = covariance.diagonal() > 0
    is_active[views.MOTION] = is_active[views.MISALIGNMENT] = True
    is_active[views.UNIT_ERROR] = priors.model.has_unit

    lit = np.array([name in state.burned_s or name in state.burning for name in priors.mission.stages])
    stages = stages_in(is_active)
    stages[:, layout.PROGRESS] = lit
    stages[:, [layout.BURN_RATE, layout.ISP, layout.WANDER, layout.WANDER_SLOPE]] &= lit[:, None]
    stages[priors.nominal.aboard[phase] == 0] = False

    if level is None:
        is_active[views.GUST] = winds_in(is_active)[:] = False
    else:
        above = np.arange(1, layout.WIND_LEVELS + 1) - level
        winds_in(is_active)[(above < 0) | (above >= _LEVELS_IN_VIEW)] = False

    covariance *= np.outer(is_active, is_active) | np.eye(len(is_active), dtype=bool)
    return np.flatnonzero(is_active).astype(np.uint32)
