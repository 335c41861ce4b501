"""The throttles that the optimiser chooses: levels at knots, joined by straight lines."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from guidance.dynamics.vehicle import CURVE_THRUST, NOZZLE, Controls, PhaseSequence
from interfaces.atmosphere import atmosphere_of
from interfaces.fields import Floats
from interfaces.messages import Throttle
from interfaces.mission import Mission

_SHORTEST_PIECE = 1e-3
_LIFT_OFF_WEIGHTS = 1.2  # The least thrust-to-weight ratio at lift-off lets a weak engine still climb away.


class Profile(NamedTuple):
    """One stage's level through one phase."""

    fractions: Floats
    levels: Floats

    def at(self, fractions: Floats) -> "Profile":
        return Profile(fractions, np.interp(fractions, self.fractions, self.levels))

    def after(self, spent: float) -> "Profile":
        """Return the profile over the rest of the phase. Knots keep their instants, so corners stay sharp."""
        spent = min(spent, 1 - _SHORTEST_PIECE)
        ahead = self.fractions[:-1][self.fractions[:-1] > spent + _SHORTEST_PIECE * (1 - spent)]
        kept = self.at(np.concatenate([[spent], ahead, [1.0]]))
        return Profile((kept.fractions - spent) / (1 - spent), kept.levels)

    def sharpened(self, least_bend: float, shortest: float) -> "Profile":
        """Return the same profile with a new knot in the middle of each piece beside a bend."""
        widths = np.diff(self.fractions)
        turns = np.abs(np.diff(np.diff(self.levels) / widths))
        bends = widths * np.maximum(np.append(0.0, turns), np.append(turns, 0.0))
        middles = (self.fractions[:-1] + widths / 2)[(bends > least_bend) & (widths > 2 * shortest)]
        return self.at(np.union1d(self.fractions, middles))

    def table(self, start_s: float, duration_s: float) -> Throttle:
        count = len(self.levels) if duration_s > 1e-6 else 1
        time_s = start_s + duration_s * self.fractions[:count]
        return Throttle(time_s=time_s.tolist(), levels=self.levels[:count].tolist())


Profiles = Mapping[tuple[int, int], Profile]
"""Throttle profiles, keyed by the indices of the phase and the stage."""
FULL = Profile(np.array([0.0, 1.0]), np.ones(2))


def free_throttles(mission: Mission) -> list[tuple[int, int]]:
    """Return each phase and stage whose level is to be chosen."""
    return [
        (index, stage)
        for index, phase in enumerate(mission.phases)
        for stage, (name, motor) in enumerate(mission.stages.items())
        if motor.can_throttle and name in phase.burn and name not in phase.throttle
    ]


def least_levels(mission: Mission, sequence: PhaseSequence, payload_kg: float) -> Floats:
    """Return the least levels [phase, stage]. In the first phase they lift the vehicle, or else are full."""
    levels = np.tile([stage.min_throttle for stage in mission.stages.values()], (len(mission.phases), 1))
    if free := [stage for phase, stage in free_throttles(mission) if phase == 0]:
        lit, earth = sequence.burning[0], mission.earth
        thrusts_N = lit * sequence.levels[0] * sequence.curves[CURVE_THRUST, sequence.curve_starts[:-1]]
        weight_N = (sequence.fuelled_kg[0] + payload_kg) * earth.mu_m3_s2 / earth.radius_m**2
        back_pressure_N = (
            atmosphere_of(earth)(mission.site.altitude_m).pressure_Pa * lit @ sequence.motors[:, NOZZLE]
        )
        spare_N = thrusts_N.sum() - back_pressure_N - _LIFT_OFF_WEIGHTS * weight_N
        levels[0] = np.clip(1 - spare_N / max(thrusts_N[free].sum(), 1e-9), levels[0], 1.0)
    return levels


def with_profiles(sequence: PhaseSequence, profiles: Profiles) -> tuple[PhaseSequence, Floats]:
    """Return the sequence with these throttle knots, and the levels at them."""
    if not profiles and not len(sequence.throttle_fractions):
        return sequence, sequence.throttle_fractions
    ranges, fractions, levels = np.zeros_like(sequence.throttle_ranges), [np.zeros(0)], [np.zeros(0)]
    for place in sorted(profiles):
        ranges[place] = sum(map(len, levels)), len(profiles[place].levels)
        fractions.append(profiles[place].fractions)
        levels.append(profiles[place].levels)
    knotted = sequence._replace(throttle_ranges=ranges, throttle_fractions=np.concatenate(fractions))
    return knotted, np.concatenate(levels)


def throttle_knots(sequence: PhaseSequence) -> Iterator[tuple[int, int, slice]]:
    """Yield the phase, the stage and the knots of each profile."""
    if len(sequence.throttle_fractions):
        for phase, stage in np.argwhere(sequence.throttle_ranges[:, :, 1]).tolist():
            first, count = sequence.throttle_ranges[phase, stage].tolist()
            yield phase, stage, slice(first, first + count)


def profiles_of(sequence: PhaseSequence, controls: Controls) -> dict[tuple[int, int], Profile]:
    return {
        (phase, stage): Profile(sequence.throttle_fractions[knots], controls.throttles[knots])
        for phase, stage, knots in throttle_knots(sequence)
    }


def stored_profile(table: Throttle | None, duration_s: float) -> Profile:
    if table is None:
        return FULL
    fractions = np.array(table.time_s) / max(duration_s, 1e-9)
    inside = fractions[(fractions > _SHORTEST_PIECE) & (fractions < 1 - _SHORTEST_PIECE)]
    return Profile(fractions, np.array(table.levels)).at(np.concatenate([[0.0], inside, [1.0]]))


def throttle_tables(
    mission: Mission, profiles: Profiles, durations_s: Floats, present: int = 0, elapsed_s: float = 0.0
) -> dict[str, dict[str, Throttle]]:
    """Return a command's tables. The `present` phase's profile and duration start `elapsed_s` into it."""
    tables: dict[str, dict[str, Throttle]] = {}
    for (phase, stage), profile in profiles.items():
        table = profile.table(elapsed_s * (phase == present), float(durations_s[phase]))
        tables.setdefault(mission.phases[phase].name, {})[list(mission.stages)[stage]] = table
    return tables
