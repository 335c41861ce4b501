"""Readings that the filter's covariance cannot explain: a spike to ignore, or a change to follow."""

import math

import numpy as np

from guidance.navigation import filter_layout as layout
from guidance.navigation import views
from guidance.navigation.filtering import Update
from guidance.navigation.priors import Priors
from guidance.navigation.settings import FILTER
from guidance.navigation.views import stages_in
from interfaces.fields import Floats
from interfaces.messages import State


class Gate:
    """One odd reading is a spike. A second that the motors could explain is a change in the vehicle."""

    def __init__(self, priors: Priors) -> None:
        self._priors = priors
        self._believed_s = 0.0
        self._refused = self._refused_fix = False

    def passes(self, update: Update) -> bool:
        return update.misfit <= FILTER.gate

    def believe(self, state: State) -> None:
        self._believed_s, self._refused = state.time_s, False
        self._refused_fix &= state.fix is None

    def variances_to_add(self, state: State, update: Update, covariance: Floats) -> Floats | None:
        """For readings that did not pass: what the filter must forget to follow them. None: refuse them."""
        if update.normalised[: layout.READ_FIX].sum() <= FILTER.gate / 2 and state.fix is not None:
            refused, self._refused_fix = self._refused_fix, True
            return self._for_the_unit(update) if refused else None
        gap_s = state.time_s - self._believed_s
        is_confirmed = self._refused and self._is_within_reach(update, covariance, gap_s)
        if 0 < gap_s < FILTER.longest_refusal_s and not is_confirmed:
            self._refused = True
            return None
        return self._for_the_vehicle(state, update, gap_s)

    def _is_within_reach(self, update: Update, covariance: Floats, gap_s: float) -> bool:
        variances = covariance.diagonal()[views.MOTION] + self._priors.model.reading_variances[views.MOTION]
        noise = FILTER.reach_sigmas * np.sqrt(variances)
        felt_m_s2 = update.sensed.thrust_m_s2 + update.sensed.drag_m_s2
        reach_m_s = FILTER.reach_share * felt_m_s2 * gap_s + noise[views.VELOCITY].max()
        reach_m = reach_m_s * gap_s + noise[views.POSITION].max()
        off_m, off_m_s = (math.hypot(*update.innovations[part]) for part in (views.POSITION, views.VELOCITY))
        return bool(off_m < reach_m and off_m_s < reach_m_s)

    def _for_the_vehicle(self, state: State, update: Update, gap_s: float) -> Floats:
        """Each suspect is reopened by the size that would explain the readings, so that a false alarm does
        not throw away what is known of a motor."""
        innovations, sensed, sigmas = update.innovations, update.sensed, np.zeros(len(update.mean))
        for part in (views.POSITION, views.VELOCITY):
            sigmas[part] = math.hypot(*innovations[part])
        unexplained = [
            innovations[views.READ_ACCELERATION],
            innovations[views.VELOCITY] / (gap_s or math.inf),
        ]
        along_m_s2 = max(abs(float(each @ state.attitude)) for each in unexplained)
        across_m_s2 = max(math.hypot(*np.cross(each, state.attitude)) for each in unexplained)

        def share(part: float, whole: float) -> float:
            return min(FILTER.reopening * part / max(whole, 1e-9), FILTER.most_reopening)

        burning = np.array([name in state.burning for name in self._priors.mission.stages])
        stages, of_thrust = stages_in(sigmas), share(along_m_s2, sensed.thrust_m_s2)
        stages[burning, layout.BURN_RATE] = stages[burning, layout.ISP] = of_thrust
        stages[burning, layout.PROGRESS] = of_thrust * gap_s
        stages[:, layout.DRY] = [
            share(abs(innovations[layout.READ_MASS]), dry_kg)
            for dry_kg in self._priors.model.stages[:, layout.DRY_KG]
        ]
        sigmas[views.MISALIGNMENT] = share(across_m_s2, sensed.thrust_m_s2)
        if sensed.altitude_m < self._priors.model.air_top_m:
            sigmas[layout.LOCAL_DENSITY] = share(along_m_s2, sensed.drag_m_s2)
            if sensed.drag_m_s2 > across_m_s2:  # a crosswind can only turn the drag
                sigmas[views.GUST] = share(across_m_s2, sensed.drag_m_s2) * sensed.airspeed_m_s
        return sigmas**2

    def _for_the_unit(self, update: Update) -> Floats:
        """Two fixes running disagree with the inertial unit: it is worse than its sigmas say."""
        sigmas, innovations = np.zeros(len(update.mean)), update.innovations[views.READ_FIX]
        off_m, off_m_s = math.hypot(*innovations[views.POSITION]), math.hypot(*innovations[views.VELOCITY])
        sigmas[views.UNIT_ERROR] = FILTER.reopening * np.repeat([off_m, off_m_s], 3)
        sigmas[views.UNIT] = FILTER.reopening * self._priors.sigmas[views.UNIT]
        return sigmas**2
