"""The filter's first mean and covariance: on the pad, or in mid-flight after a restart."""

import math

import numpy as np

from guidance.navigation import filter_layout as layout
from guidance.navigation import views
from guidance.navigation.belief import Belief
from guidance.navigation.priors import Priors
from guidance.navigation.views import stages_in
from interfaces.messages import State
from interfaces.mission import WANDER_POINTS, sigma

_VAGUE = 100.0  # times a reading's sigma: the first reading then counts once, as any other


def on_the_pad(priors: Priors) -> Belief:
    """The pad is surveyed, so the first reading shows the sensors' biases."""
    return Belief(priors, priors.mean.copy(), np.diag(priors.sigmas**2))


def in_flight(priors: Priors, state: State) -> Belief:
    """How much has burnt is as uncertain as the burn rates, and an inertial unit has had time to drift."""
    mean, sigmas = priors.mean.copy(), priors.sigmas.copy()
    mean[views.MOTION] = state.position_m + state.velocity_m_s
    noise = np.sqrt(priors.model.reading_variances[views.MOTION])
    sigmas[views.MOTION] = _VAGUE * (noise + sigmas[views.MOTION_BIAS])

    gained_m_s = math.dist(state.velocity_m_s, priors.nominal.start[views.VELOCITY])
    gained_m_s += priors.scales.gravity_m_s2 * min(state.time_s, sum(state.burned_s.values()))
    bias, scale, alignment, drift = sigmas[views.UNIT][::3]
    off_m_s = math.hypot(bias * state.time_s, gained_m_s * math.hypot(scale, alignment, drift * state.time_s))
    sigmas[views.UNIT_ERROR] = np.repeat([off_m_s * state.time_s / 2, off_m_s], 3)

    spent = state.burned_s | state.full_throttle_s
    spent_s = np.array([spent.get(name, 0.0) for name in priors.mission.stages])
    wanders = np.array([sigma(spread.thrust_wander) for spread in priors.spreads])
    stages_in(mean)[:, layout.PROGRESS] = spent_s
    stages_in(sigmas)[:, layout.PROGRESS] = wanders * np.sqrt(
        spent_s * priors.burn_times_s / (WANDER_POINTS - 1)
    )
    blocks = layout.FIRST_STAGE + layout.STAGE_WIDTH * np.arange(len(spent_s))
    root = np.diag(sigmas)
    root[blocks + layout.PROGRESS, blocks + layout.BURN_RATE] = spent_s * sigmas[blocks + layout.BURN_RATE]
    return Belief(priors, mean, root @ root.T)
