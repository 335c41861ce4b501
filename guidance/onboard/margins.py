"""How far inside each path limit guidance aims, from what it still does not know."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from guidance.constraints.orbit import affordable_m_s
from guidance.constraints.path import NodalConstraint, measure_sigmas
from guidance.navigation.sigmas import Sigmas
from guidance.numerics.vectors import unit_rows
from guidance.onboard.settings import MARGINS
from guidance.transcription.trajectory import Propagation
from interfaces.atmosphere import UPPER_AIR_FADE_M
from interfaces.constraints import PathPoints
from interfaces.fields import Floats
from interfaces.mission import Mission

FULL, FEWEST, NONE = 1.0, 0.0, -1.0
"""Degrees of caution: `margin_sigmas`, each constraint's own fewest sigmas, and all but no margin."""


class Margins:
    def __init__(self, mission: Mission, goals: Sequence[NodalConstraint]) -> None:
        self.stated = tuple(replace(goal, interpolates_peaks=goal.is_stated) for goal in goals)
        """With the scenario's own bounds."""
        self._margin_sigmas, self._caution = mission.guidance.convex.margin_sigmas, FULL
        self._least_m_s = MARGINS.least_share * affordable_m_s(mission)
        self._sigmas = [np.zeros(len(mission.phases)) for _ in goals]
        """By goal and phase: of the quantity, or as a share of it if it is logarithmic."""
        self.limits = self._tightened()

    @property
    def caution(self) -> float:
        return self._caution

    @caution.setter
    def caution(self, caution: float) -> None:
        self._caution = round(caution, 6)
        self.limits = self._tightened()

    @property
    def are_reduced(self) -> bool:
        """Of an uncertainty that matters."""
        worths_m_s = (
            goal.price_m_s * sigmas.max() for goal, sigmas in zip(self.stated, self._sigmas, strict=True)
        )
        return bool(self._caution < FULL and max(worths_m_s) > self._least_m_s / 10)

    def sigmas(self, fewest: float) -> float:
        """How many a margin now has, if the least that it is meant to keep is `fewest`."""
        fewest = min(fewest, self._margin_sigmas)
        count = fewest + max(self._caution, FEWEST) * (self._margin_sigmas - fewest)
        return count * min(1 + self._caution, 1.0)

    def measure(self, trajectory: Propagation, sigmas: Sigmas) -> None:
        """Each limit's sigma in each phase, where that phase comes nearest to the limit."""
        paths: list[PathPoints] = []
        for goal, by_phase in zip(self.stated, self._sigmas, strict=True):
            if goal.is_stated:
                paths = paths or [trajectory.path, *_disturbed(trajectory, sigmas)]
                quantities = np.array([goal.declared.quantity(path) for path in paths])
                measure_sigmas(goal.limit, quantities, trajectory.path.phase, self._margin_sigmas, by_phase)
        self.limits = self._tightened()

    def _tightened(self) -> tuple[NodalConstraint, ...]:
        return tuple(
            goal.inside_by(self._margin(goal, own))
            for goal, own in zip(self.stated, self._sigmas, strict=True)
        )

    def _margin(self, goal: NodalConstraint, sigmas: Floats) -> Floats:
        """By phase, on the quantity or on its logarithm."""
        constraint, margin = goal.declared, goal.declared.margin
        count, kept = self.sigmas(margin.fewest_sigmas), min(1 + self._caution, 1.0)
        fixed = margin.share * goal.unit + margin.price_m_s / goal.price_m_s
        fixed = max(kept * fixed, min(fixed, self._least_m_s / goal.price_m_s))
        # Of a logarithmic quantity it is the factors that have a normal distribution.
        return np.log1p(fixed + count * sigmas) if constraint.logarithmic else fixed + count * sigmas


def _disturbed(trajectory: Propagation, sigmas: Sigmas) -> Iterator[PathPoints]:
    """The path with each unknown off by one sigma."""
    path = trajectory.path

    def changed(**arrays: Any) -> PathPoints:
        return PathPoints(**vars(path) | arrays)

    denser = np.interp(path.altitude_m, UPPER_AIR_FADE_M, (1 + sigmas.density, 1 + sigmas.upper_density))
    yield changed(density_kg_m3=denser * path.density_kg_m3)

    stronger = (
        1
        + (trajectory.sequence.burning * sigmas.acceleration).max(axis=1)[path.phase - trajectory.first_phase]
    )
    yield changed(felt_acceleration_m_s2=stronger[:, None] * path.felt_acceleration_m_s2)

    up = unit_rows(path.position_m)
    yield changed(
        position_m=path.position_m - sigmas.position_m * up,
        velocity_m_s=path.velocity_m_s * (1 + sigmas.velocity_m_s / trajectory.scales.speed_m_s),
        altitude_m=path.altitude_m - sigmas.position_m,
        density_kg_m3=path.density_kg_m3
        * math.exp(min(sigmas.position_m / trajectory.scales.scale_height_m, 1.0)),
    )
    if sigmas.wind_m_s > 0:
        airflow = path.air_velocity_m_s / path.airspeed_m_s[:, None]
        headwind = path.air_velocity_m_s + sigmas.wind_m_s * airflow
        yield changed(airspeed_m_s=path.airspeed_m_s + sigmas.wind_m_s, air_velocity_m_s=headwind)
    if sigmas.wind_m_s > 0 and not trajectory.mission.autopilot.senses_wind:
        # The crosswind that adds to the angle of attack; with none, any.
        off = path.attitude - airflow * (path.attitude * airflow).sum(axis=1, keepdims=True)
        away = unit_rows(1e-6 * np.array(trajectory.world.normal) - off)
        yield changed(air_velocity_m_s=path.air_velocity_m_s + sigmas.wind_m_s * away)
