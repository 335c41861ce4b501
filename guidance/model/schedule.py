"""Which durations may change, and how burn times tie them together."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from guidance.kernels.records import Ints
from interfaces.fields import Floats
from interfaces.mission import Mission
from interfaces.sequence import last_stages, phase_ends

LONGEST_COAST_S = 86400.0
_OVERDRAFT = 0.6
"""The share of its empty mass that the last stage may burn beyond its tank, or shed as negative payload.
A mission out of reach then still has an optimum, which says by how much it falls short."""


@dataclass(frozen=True)
class Schedule:
    """durations = base + freedom @ scalars, within limit_rows @ durations <= limit_s."""

    free: tuple[int, ...]
    """The phases whose durations are the scalars."""
    base_s: Floats
    freedom: Floats
    limit_rows: Floats
    limit_s: Floats

    @property
    def may_change(self) -> list[bool]:
        """By phase."""
        return [bool(row.any()) for row in self.freedom]

    def settle(self, durations_s: Floats) -> Floats:
        """These durations with the fixed and the dependent ones put right."""
        return np.maximum(self.base_s + self.freedom @ durations_s[list(self.free)], 0.0)


Total = tuple[Floats, float]
"""Which phases count (1 or 0), and their total in seconds."""


def schedule_of(
    fixed_s: Sequence[float | None], shortest_s: Floats, exact: Sequence[Total], at_most: Sequence[Total]
) -> Schedule:
    """Each exact total makes the last free duration in it depend on the others."""
    free, freedom, bases, rows, movable = _shape_of(
        tuple(duration is None for duration in fixed_s),
        *(tuple(tuple(phases.tolist()) for phases, _ in totals) for totals in (exact, at_most)),
    )
    given_s = [duration or 0.0 for duration in fixed_s] + [total_s for _, total_s in exact]
    limits_s = np.concatenate([-shortest_s, [total_s for _, total_s in at_most]])
    return Schedule(free, bases @ given_s, freedom, rows, limits_s[movable])


@lru_cache(maxsize=256)
def _shape_of(
    is_free: tuple[bool, ...], exact: tuple[tuple[float, ...], ...], at_most: tuple[tuple[float, ...], ...]
) -> tuple[tuple[int, ...], Floats, Floats, Floats, Ints]:
    """What stays the same from one re-plan to the next. `bases` maps the fixed durations and the exact
    totals to the base."""
    free, identity = [index for index, each in enumerate(is_free) if each], np.eye(len(is_free))
    freedom, bases = identity[:, free], np.eye(len(is_free), len(is_free) + len(exact))
    totals = np.eye(len(exact), bases.shape[1], len(is_free))
    for phases, total in zip(np.array(exact), totals, strict=True):
        row = phases @ freedom
        if not row.any():
            continue
        pivot = int(np.flatnonzero(row)[-1])
        bases = bases + np.outer(freedom[:, pivot], total - phases @ bases) / row[pivot]
        freedom = np.delete(freedom - np.outer(freedom[:, pivot], row / row[pivot]), pivot, axis=1)
        del free[pivot]
    rows = np.vstack([-identity, *at_most])
    movable = np.flatnonzero((rows @ freedom).any(axis=1))
    return tuple(free), np.ascontiguousarray(freedom), bases, rows[movable], movable


def empty_mass_kg(mission: Mission) -> float:
    """Of the stages in the last burn."""
    last_burn = next(phase for phase in reversed(mission.phases) if phase.burn)
    return sum(mission.stages[name].count * mission.stages[name].dry_kg for name in last_burn.burn)


def least_payload_kg(mission: Mission) -> float:
    return -_OVERDRAFT * empty_mass_kg(mission)


def overdraft_s(mission: Mission, payload_kg: float) -> dict[str, float]:
    """How long each last stage may burn past its tank in an iterate."""
    stages = {name: mission.stages[name] for name in last_stages(mission)}
    flow_kg_s = sum(stage.count * stage.propellant_kg / stage.burn_time_s for stage in stages.values())
    return {name: _OVERDRAFT * (empty_mass_kg(mission) + payload_kg) / flow_kg_s for name in stages}


def ground_schedule(
    mission: Mission, payload_kg: float | None, held_s: dict[int, float] | None = None
) -> Schedule:
    """The planner's: every duration the scenario gives is kept, and so are those in `held_s`."""
    spent = {name for end in phase_ends(mission) for name in end.runs_out}
    extra_s = {} if payload_kg is None else overdraft_s(mission, payload_kg)
    exact: list[Total] = []
    at_most: list[Total] = []
    for name, stage in mission.stages.items():
        phases = np.array([name in phase.burn for phase in mission.phases], dtype=float)
        if name in spent or payload_kg is None:
            exact.append((phases, stage.burn_time_s))
        at_most.append((phases, stage.burn_time_s + extra_s.get(name, 0.0)))
    count = len(mission.phases)
    at_most += [
        (np.eye(count)[i], LONGEST_COAST_S) for i, phase in enumerate(mission.phases) if not phase.burn
    ]
    fixed_s = [(held_s or {}).get(index, phase.duration_s) for index, phase in enumerate(mission.phases)]
    # A burn that the optimiser wants to skip keeps a moment, so that its steering stays defined.
    shortest_s = np.array([0.01] * count)
    return schedule_of(fixed_s, shortest_s, exact, at_most)
