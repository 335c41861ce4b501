"""Every path constraint, declared once.

The planners, guidance, the verdict, the summaries and the reports all loop over these declarations. A new
limit is a key of `interfaces.mission.Limits` and an entry of `DECLARED`.
"""

from collections.abc import Callable, Iterable

import numpy as np

from interfaces.constraints import Margin, PathConstraint
from interfaces.fields import Floats
from interfaces.mission import Mission
from interfaces.path import PathPoints
from interfaces.sequence import first_exposed_phase

_STILL_AIR_M_S = 1e-3
_SUM = np.ones(3)  # a product with it adds up short rows twice as fast as `vecdot`


def dynamic_pressure_Pa(path: PathPoints) -> Floats:
    return 0.5 * path.density_kg_m3 * path.airspeed_m_s**2


def heat_flux_W_m2(path: PathPoints) -> Floats:
    """Free-molecular: ½ρv³."""
    return dynamic_pressure_Pa(path) * path.airspeed_m_s


def _angle_deg(attitude: Floats, airflow: Floats) -> Floats:
    """`attitude` is a unit vector. Zero where there is none, or no airflow to measure it from."""
    along = (attitude * airflow).dot(_SUM)
    sideways = airflow - along[:, None] * attitude
    across_squared = (sideways * sideways).dot(_SUM) * (attitude * attitude).dot(_SUM)
    angle_deg: Floats = np.degrees(np.arctan2(np.sqrt(across_squared), along))
    angle_deg[across_squared + along * along <= _STILL_AIR_M_S**2] = 0.0
    return angle_deg


def _after_the_fairing(mission: Mission) -> Iterable[int]:
    return range(first_exposed_phase(mission), len(mission.phases))


def _gravity_turns(mission: Mission) -> Iterable[int]:
    return (index for index, phase in enumerate(mission.phases) if phase.steering == "gravity-turn")


def _throughout(mission: Mission) -> Iterable[int]:
    return range(len(mission.phases))


def _heat_flux(mission: Mission) -> PathConstraint:
    return PathConstraint(
        name="heat-flux",
        key="heat_flux_W_m2",
        unit="W/m²",
        quantity=heat_flux_W_m2,
        bound=mission.limits.heat_flux_W_m2,
        phases=frozenset(_after_the_fairing(mission)),
        needs_fairing_off=True,
        logarithmic=True,
        price_m_s=30.0,  # a scale height of loft, late in the climb
        margin=Margin(share=0.004, fewest_sigmas=1.0),
    )


def _dynamic_pressure(mission: Mission) -> PathConstraint:
    return PathConstraint(
        name="dynamic-pressure",
        key="dynamic_pressure_Pa",
        unit="Pa",
        quantity=dynamic_pressure_Pa,
        bound=mission.limits.dynamic_pressure_Pa,
        phases=frozenset(_throughout(mission)),
        logarithmic=True,
        price_m_s=500.0,
        # Lofting lowers the pressure at so high a price that this margin may go altogether.
        margin=Margin(share=0.004, fewest_sigmas=0.0),
    )


def _angle_of_attack(mission: Mission) -> PathConstraint:
    return PathConstraint(
        name="angle-of-attack",
        key="angle_of_attack_deg",
        unit="°",
        quantity=lambda path: _angle_deg(path.attitude, path.assumed_air_velocity_m_s),
        bound=mission.limits.angle_of_attack_deg,
        phases=frozenset(_gravity_turns(mission)),
        held_by_steering=True,
        rounding=1e-6,  # steering at exactly the allowed angle keeps the limit
    )


def _acceleration(mission: Mission) -> PathConstraint:
    return PathConstraint(
        name="acceleration",
        key="acceleration_m_s2",
        unit="m/s²",
        quantity=lambda path: np.linalg.norm(path.felt_acceleration_m_s2, axis=1),
        bound=mission.limits.acceleration_m_s2,
        phases=frozenset(_throughout(mission)),
        logarithmic=True,
        price_m_s=200.0,  # the gravity loss of throttling the end of a burn
        margin=Margin(share=0.004, fewest_sigmas=1.0),
    )


def _q_alpha(mission: Mission) -> PathConstraint:
    return PathConstraint(
        name="q-alpha",
        key="q_alpha_Pa_deg",
        unit="Pa·°",
        quantity=lambda path: dynamic_pressure_Pa(path) * _angle_deg(path.attitude, path.air_velocity_m_s),
        bound=mission.limits.q_alpha_Pa_deg,
        phases=frozenset(_throughout(mission)),
        margin=Margin(share=0.004, price_m_s=0.2, fewest_sigmas=1.0),
    )


def _altitude(mission: Mission) -> PathConstraint:
    return PathConstraint(
        name="altitude",
        key="altitude_km",
        unit="km",
        quantity=lambda path: path.altitude_m / 1e3,
        bound=mission.limits.min_altitude_km,
        phases=frozenset(_throughout(mission) if mission.limits.min_altitude_km else ()),
        is_floor=True,
        once_reached=True,
        margin=Margin(price_m_s=0.5, fewest_sigmas=1.0),
    )


DECLARED: tuple[Callable[[Mission], PathConstraint], ...] = (
    _heat_flux,
    _dynamic_pressure,
    _angle_of_attack,
    _acceleration,
    _q_alpha,
    _altitude,
)


def path_constraints(mission: Mission) -> tuple[PathConstraint, ...]:
    """All that a scenario can set. One that this mission leaves unset has no bound, and is only measured."""
    return tuple(declare(mission) for declare in DECLARED)
