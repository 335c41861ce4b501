"""The margins on the path limits, which cover what guidance does not yet know.

A margin guards against a risk, but running out of propellant is a certain miss. So one number, the margin
scale, shrinks all the margins while the plan is short of propellant.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from guidance.constraints.orbit import affordable_m_s
from guidance.constraints.path import NodalConstraint, measure_sigmas
from guidance.navigation.estimate import Sigmas
from guidance.numerics.vectors import unit_rows
from guidance.onboard.reference import Solution
from guidance.transcription.trajectory import Propagation
from interfaces.atmosphere import UPPER_AIR_FADE_M
from interfaces.constraints import PathPoints
from interfaces.fields import Floats
from interfaces.mission import Mission

FULL_MARGINS, FEWEST_SIGMAS, NO_MARGINS = 1.0, 0.0, -1.0
"""The margin scales that give `margin_sigmas`, each limit's `fewest_sigmas`, and next to no margin."""

_SCALE_STEP = 0.1
"""The most that the margin scale changes in a cycle, so that the steering can follow."""
_AMPLE_SHARE = 1e-3
"""The margins grow back once the propellant left is more than this share of the final mass."""
_LEAST_MARGIN = 2.0
"""The delta-v that a limit's fixed margin may still cost at any scale, as a multiple of `affordable_m_s`."""


class Margins:
    def __init__(self, mission: Mission, limits: Sequence[NodalConstraint]) -> None:
        self.stated = tuple(replace(limit, interpolates_peaks=limit.is_stated) for limit in limits)
        """The limits with the scenario's own bounds."""
        self._margin_sigmas = mission.guidance.convex.margin_sigmas
        self._least_m_s = _LEAST_MARGIN * affordable_m_s(mission)
        self._sigmas = [np.zeros(len(mission.phases)) for _ in limits]
        """The sigma of each limit's quantity in each phase. It is relative if the limit is logarithmic."""
        self.scale = FULL_MARGINS
        self.limits = self._tighten()
        """The limits with their bounds moved in by the margins."""

    def set_scale(self, scale: float) -> None:
        if scale != self.scale:
            self.scale = round(scale, 6)
            self.limits = self._tighten()

    @property
    def are_reduced(self) -> bool:
        """Whether the scale has reduced the margin on a quantity whose uncertainty matters."""
        pairs = zip(self.stated, self._sigmas, strict=True)
        return self.scale < FULL_MARGINS and any(
            limit.scale_m_s * sigmas.max() > self._least_m_s / 10 for limit, sigmas in pairs
        )

    def sigma_count(self, fewest: float) -> float:
        """Return how many sigmas a margin has at the present scale, given its count at `FEWEST_SIGMAS`."""
        fewest = min(fewest, self._margin_sigmas)
        count = fewest + max(self.scale, FEWEST_SIGMAS) * (self._margin_sigmas - fewest)
        return count * min(1 + self.scale, 1.0)

    def measure(self, trajectory: Propagation, sigmas: Sigmas) -> None:
        """Find each quantity's sigma where each phase comes nearest to its limit, and renew the margins."""
        paths: list[PathPoints] = []
        for limit, by_phase in zip(self.stated, self._sigmas, strict=True):
            if limit.is_stated:
                paths = paths or [trajectory.path, *_perturbed_paths(trajectory, sigmas)]
                quantities = np.array([limit.declared.quantity(path) for path in paths])
                measure_sigmas(limit.limit, quantities, trajectory.path.phase, self._margin_sigmas, by_phase)
        self.limits = self._tighten()

    def _tighten(self) -> tuple[NodalConstraint, ...]:
        pairs = zip(self.stated, self._sigmas, strict=True)
        return tuple(limit.inside_by(self._margin(limit, sigmas)) for limit, sigmas in pairs)

    def _margin(self, limit: NodalConstraint, sigmas: Floats) -> Floats:
        """Return a limit's margin in each phase, on the quantity or on its logarithm."""
        declared = limit.declared.margin
        fixed = declared.share * limit.unit + declared.cost_m_s / limit.scale_m_s
        fixed = max(min(1 + self.scale, 1.0) * fixed, min(fixed, self._least_m_s / limit.scale_m_s))
        margin = fixed + self.sigma_count(declared.fewest_sigmas) * sigmas
        # The error factors on a logarithmic quantity are normally distributed, and their logarithms are not.
        return np.log1p(margin) if limit.declared.logarithmic else margin


def next_margin_scale(solution: Solution, scale: float, least: float) -> float:
    """Step the margin scale down while the propellant is short, and up once it is ample.

    It never grows in the pitch-over, which may end before a step that costs too much can be taken back.
    """
    spare = solution.propellant_left_kg / solution.evaluation.final_mass_kg
    if spare < 0:
        return max(scale - _SCALE_STEP, least)
    may_grow = spare > _AMPLE_SHARE and solution.estimate.phase != solution.reference.knot_layout.kick
    return min(scale + _SCALE_STEP, FULL_MARGINS) if may_grow else scale


def _perturbed_paths(trajectory: Propagation, sigmas: Sigmas) -> Iterator[PathPoints]:
    """Yield the path with each unknown in turn off by one sigma: density, thrust, navigation and wind."""
    path, scales = trajectory.path, trajectory.scales

    def path_with(**arrays: Any) -> PathPoints:
        return PathPoints(**vars(path) | arrays)

    denser = np.interp(path.altitude_m, UPPER_AIR_FADE_M, (1 + sigmas.density, 1 + sigmas.upper_density))
    yield path_with(density_kg_m3=denser * path.density_kg_m3)

    thrust_sigmas = (trajectory.sequence.burning * sigmas.acceleration).max(axis=1)
    stronger = 1 + thrust_sigmas[path.phase - trajectory.first_phase]
    yield path_with(felt_acceleration_m_s2=stronger[:, None] * path.felt_acceleration_m_s2)

    yield path_with(
        position_m=path.position_m - sigmas.position_m * unit_rows(path.position_m),
        velocity_m_s=path.velocity_m_s * (1 + sigmas.velocity_m_s / scales.speed_m_s),
        altitude_m=path.altitude_m - sigmas.position_m,
        density_kg_m3=path.density_kg_m3 * math.exp(min(sigmas.position_m / scales.scale_height_m, 1.0)),
    )
    gust_m_s = trajectory.mission.dispersions.turbulence_m_s
    if wind_m_s := math.hypot(sigmas.wind_m_s, gust_m_s):
        airflow = path.air_velocity_m_s / path.airspeed_m_s[:, None]
        headwind = path.air_velocity_m_s + wind_m_s * airflow
        yield path_with(airspeed_m_s=path.airspeed_m_s + wind_m_s, air_velocity_m_s=headwind)
        # An autopilot that senses the wind turns into it, but none can follow a gust.
        if crosswind_m_s := gust_m_s if trajectory.mission.autopilot.senses_wind else wind_m_s:
            # The worst crosswind adds to the angle of attack. At zero angle, one across the plane will do.
            attack = path.attitude - airflow * (path.attitude * airflow).sum(axis=1, keepdims=True)
            crosswind = crosswind_m_s * unit_rows(1e-6 * np.array(trajectory.world.normal) - attack)
            yield path_with(air_velocity_m_s=path.air_velocity_m_s + crosswind)
