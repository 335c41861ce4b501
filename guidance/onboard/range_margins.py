"""The margins on the azimuth corridor and on the impact point's lane.

Each is imposed twice. The bound ranks with the drop zones. The margin inside it ranks below the orbit,
since a gravity turn may be unable to win back what the wind has taken, and that alone is no failure.
"""

import math
from dataclasses import replace

import numpy as np

from guidance.dynamics.vehicle import AIRFLOW, LOCAL
from guidance.navigation.estimate import StateEstimate
from guidance.navigation.estimator import Estimator
from guidance.navigation.release import state_errors
from guidance.numerics.vectors import unit_rows
from guidance.range_safety.constraints import AzimuthConstraint, RangeConstraint
from guidance.range_safety.posing import choices
from guidance.transcription.trajectory import Propagation
from interfaces.constraints import Priority
from interfaces.fields import Floats
from interfaces.mission import PROFILE_STEP_KM, StageDispersions, sigma

_REACH_DEG = 3.0
"""A flight keeps near its nominal trace, so posts that are more than this turn away are left out."""
_TRACKING_M_S = 0.5
"""The sigma of the sideways speed by which any flight strays between re-plans and between nodes."""
_HOLDING_SIGMAS = 2.0
_SPARE_ATTACK_SHARE, _SPARE_YAW_RAD = 0.75, 0.1
"""The steering that can be counted on to undo a drift: in a gravity turn, and in a freely steered burn."""
_GUST_S = 10.0
"""A crosswind turns a gravity turn's thrust for about this long before guidance has undone its effect."""
_SPENDABLE_SHARE, _SHARE_STEP = 0.4, 0.2
"""The margin against drift may take the first share of the spare propellant. It shrinks by the second."""
_SLOWEST_M_S = 1.0


class RangeMargins:
    def __init__(self, planned: Propagation, on_pad: StateEstimate | None) -> None:
        """Raise `PropagationFailed` if the nominal trace has no lane."""
        on_pad = on_pad or Estimator(planned.mission).on_pad()
        mission, path = planned.mission, planned.path
        modes, is_lit = planned.sequence.modes[path.phase], planned.sequence.burning[path.phase]
        normal, wind_m_s = np.array(planned.world.normal), on_pad.sigmas.wind_m_s
        sideways = np.array([[*normal / planned.scales.time_s, 0, 0, 0], [0, 0, 0, *normal]])
        navigation_m_s = [
            math.sqrt(np.trace(sideways @ state_errors(on_pad.belief, planned, phase)[0] @ sideways.T))
            for phase in range(mission.payload_phase + 1)
        ]
        known_m_s = np.take(navigation_m_s, path.phase, mode="clip")
        self._speed_m_s = np.maximum(
            np.linalg.norm(np.cross(unit_rows(path.position_m), path.air_velocity_m_s), axis=1), _SLOWEST_M_S
        )
        """[node]: the horizontal speed, which turns a sideways speed into a change of heading."""
        force_m_s2, is_turning = np.linalg.norm(path.felt_acceleration_m_s2, axis=1), modes == AIRFLOW
        gust_m_s = wind_m_s * np.minimum(
            _GUST_S * force_m_s2 / np.maximum(path.airspeed_m_s, _SLOWEST_M_S), 1.0
        )
        self._stray_m_s = np.sqrt(_TRACKING_M_S**2 + known_m_s**2 + is_turning * gust_m_s**2)
        """[node]: the sigma of the sideways speed that is found too late to be corrected."""

        # A gravity turn keeps any heading that a crosswind or a misaligned thrust gives it.
        errors = [mission.dispersions.stages.get(name, StageDispersions()) for name in mission.stages]
        tilt_rad = (is_lit * np.radians([sigma(each.misalignment_deg) for each in errors])).max(axis=1)
        gain_m_s = np.diff(path.time_s, prepend=0.0) * force_m_s2
        blown_m_s = wind_m_s * np.minimum(path.altitude_m / (1e3 * PROFILE_STEP_KM), 1.0)
        swing_rad = (blown_m_s + known_m_s[0]) / np.maximum(path.airspeed_m_s, _SLOWEST_M_S)
        self._drift_rad = is_turning * (swing_rad + tilt_rad) * gain_m_s / self._speed_m_s
        """[node]: the sigma by which the heading drifts on the way to the node."""
        attack_rad = _SPARE_ATTACK_SHARE * math.radians(mission.limits.angle_of_attack_deg)
        spare_rad = np.select([is_turning, modes == LOCAL], [attack_rad, _SPARE_YAW_RAD])
        self._steerable_rad = spare_rad * gain_m_s / self._speed_m_s
        self._ends = [planned.end_node(phase) for phase in range(len(mission.phases))]
        # A re-plan may give up the margin to save angle of attack, and then holds the bound only so well.
        tracking_m_s = np.full(len(path.time_s), _HOLDING_SIGMAS * _TRACKING_M_S)
        self._bounds = [self._inset(each, tracking_m_s) for each in choices(planned, _REACH_DEG)[0]]
        self._times_s = path.time_s
        self._share, self._least_spare_m_s = 0.0, math.nan

    def fit_to(self, spare_m_s: float) -> bool:
        """Choose how much of the drift's margin to buy, given what the last plan on the pad has to spare.

        Return whether to plan again. The first plan has none of this margin, which can be very dear.
        """
        if math.isnan(self._least_spare_m_s):
            self._least_spare_m_s = (1 - _SPENDABLE_SHARE) * spare_m_s
            self._share = float(spare_m_s > 0 and self._drift_rad.any())
            return self._share > 0
        if spare_m_s >= self._least_spare_m_s or self._share == 0:
            return False
        self._share = max(round(self._share - _SHARE_STEP, 6), 0.0)
        return True

    def constraints(self, time_s: float, sigma_count: float) -> tuple[RangeConstraint, ...]:
        """Return the bounds, and margins of this many sigmas against the errors that are still to come."""
        is_ahead = self._times_s >= time_s
        total_rad = np.cumsum(is_ahead * (sigma_count * self._drift_rad - self._steerable_rad))
        # The drift that steering has not yet undone is like the length of a queue.
        left_rad = total_rad - np.minimum.accumulate(np.minimum(total_rad, 0.0))
        margins_m_s = max(sigma_count, 1.0) * self._stray_m_s + self._share * left_rad * self._speed_m_s
        margins = (self._inset(bound, margins_m_s) for bound in self._bounds)
        return *self._bounds, *(replace(margin, priority=Priority.FOOTPRINT) for margin in margins)

    def _inset(self, bound: RangeConstraint, margins_m_s: Floats) -> RangeConstraint:
        """Move a bound inward, given the sideways speed to keep in hand at each node."""
        if isinstance(bound, AzimuthConstraint):
            inset_deg = margins_m_s.item(self._ends[bound.phase]) / bound.scale_m_s_deg
            return replace(bound, inset_deg=inset_deg)
        insets_deg = margins_m_s[bound.lane.nodes + 1] / bound.lane.scales_m_s_deg
        return replace(bound, inset_deg=insets_deg)
