"""Every path constraint, declared once.

The planners, guidance, the verdict, the summaries and the reports all loop over these declarations. A new
limit is a key of `interfaces.mission.Limits` and an entry of `DECLARED`.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from copy import deepcopy
from dataclasses import KW_ONLY, dataclass
from numbers import Real

import numpy as np
from numpy.typing import ArrayLike

from interfaces.constraints import Margin, PathConstraint, PathPoints
from interfaces.errors import InputError
from interfaces.fields import Floats
from interfaces.mission import Mission
from interfaces.sequence import first_exposed_phase

_STILL_AIR_M_S = 1e-3


def dynamic_pressure_Pa(path: PathPoints) -> Floats:
    return 0.5 * path.density_kg_m3 * path.airspeed_m_s**2


def heat_flux_W_m2(path: PathPoints) -> Floats:
    """Return the free-molecular heat flux, ½ρv³."""
    return dynamic_pressure_Pa(path) * path.airspeed_m_s


def _angle_deg(attitude: Floats, airflow: Floats) -> Floats:
    """Return the angle between a unit attitude and the airflow, or zero where either is missing."""
    along = np.vecdot(attitude, airflow)
    sideways = airflow - along[:, None] * attitude
    across_squared = np.vecdot(sideways, sideways) * np.vecdot(attitude, attitude)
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
        scale_m_s=30.0,  # the cost of lofting by a scale height late in the climb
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
        scale_m_s=500.0,
        # Lowering the pressure by lofting costs so much delta-v that the margin may shrink to nothing.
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
        scale_m_s=200.0,  # the gravity loss of throttling the end of a burn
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
        margin=Margin(share=0.004, cost_m_s=0.2, fewest_sigmas=1.0),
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
        margin=Margin(cost_m_s=0.5, fewest_sigmas=1.0),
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
    """Return every constraint that a scenario can set. An unset one has no bound, and is only measured."""
    return tuple(declare(mission) for declare in DECLARED)


_USER_MARGIN = Margin(cost_m_s=1.0, fewest_sigmas=1.0)


@dataclass(frozen=True)
class PathLimit:
    """Keep `function(points)` at most, or at least, a bound: in `phases`, or else all along the path.

    The function takes arrays with one row a point, and returns one value a point, which must depend on that
    point alone. It needs no derivative. It is also called on trial paths that are never flown.
    """

    name: str
    function: Callable[[PathPoints], ArrayLike]
    _: KW_ONLY
    at_most: float | None = None
    at_least: float | None = None
    phases: Sequence[str] | None = None
    unit: str = ""

    def __post_init__(self) -> None:
        if not (isinstance(self.name, str) and self.name.strip() and self.name.isprintable()):
            raise InputError(f"PathLimit: its name must be printable text, not {self.name!r}")
        if not callable(self.function):
            raise self._error(f"needs a function of the path, not {type(self.function).__name__}")
        if (self.at_most is None) == (self.at_least is None):
            raise self._error("needs either at_most or at_least. For both, make two limits.")
        bound = self.at_least if self.at_most is None else self.at_most
        if isinstance(bound, bool) or not isinstance(bound, Real) or not math.isfinite(bound):
            raise self._error(f"its bound must be a finite number, not {bound!r}")
        if self.phases is not None:
            listed = isinstance(self.phases, Iterable) and not isinstance(self.phases, str)
            object.__setattr__(self, "phases", tuple(self.phases) if listed else (self.phases,))
            if not self.phases or not all(isinstance(name, str) for name in self.phases):
                raise self._error("phases must list the names of phases. Leave it out for the whole path.")

    def _error(self, cause: str) -> InputError:
        return InputError(f"PathLimit {self.name!r}: {cause}")

    def _evaluate(self, path: PathPoints) -> Floats:
        copy = deepcopy(path)  # the user's function may write to the arrays
        try:
            with np.errstate(all="ignore"):
                returned = self.function(copy)
        except Exception as error:
            raise self._error(f"its function raised {type(error).__name__}: {error}") from error
        try:
            values = np.asarray(returned)
        except ValueError:
            values = np.asarray(None)
        if values.dtype.kind not in "fiu":
            found = type(returned).__name__ if values.dtype.kind == "O" else f"values of type {values.dtype}"
            raise self._error(f"its function must return real numbers, not {found}")
        if values.shape != path.time_s.shape:
            raise self._error(
                f"its function returned shape {values.shape} for {len(path.time_s)} points. "
                "It must return one value a point; sum or take norms with axis=1."
            )
        return values.astype(float)

    def _constraint(self, mission: Mission) -> PathConstraint:
        from interfaces.checks import unknown  # It imports SciPy, which a simple law's process never needs.

        names = [phase.name for phase in mission.phases]
        for name in self.phases or ():
            for problem in unknown("phases", name, names, "phase"):
                raise self._error(problem.cause)
        phases = frozenset(map(names.index, self.phases or names))
        applies = np.array([index in phases for index in range(len(names))])

        def quantity(path: PathPoints) -> Floats:
            values = self._evaluate(path)
            if (wrong := applies[path.phase] & ~np.isfinite(values)).any():
                at = int(wrong.argmax())
                place = f"at {path.time_s[at]:.1f} s, in phase {names[path.phase[at]]}"
                raise self._error(f"its function returned {str(values[at]).replace('nan', 'NaN')} {place}")
            return values

        bound = self.at_least if self.at_most is None else self.at_most
        assert bound is not None
        return PathConstraint(
            name=self.name,
            key=self.name,
            unit=self.unit,
            quantity=quantity,
            bound=float(bound),
            phases=phases,
            is_floor=self.at_most is None,
            margin=_USER_MARGIN,
        )


def constraints_of(mission: Mission, limits: Iterable[PathLimit] = ()) -> tuple[PathConstraint, ...]:
    """Return the scenario's path constraints, followed by the user's."""
    if not isinstance(limits, Iterable) or isinstance(limits, str):
        raise InputError(f"limits: must be a list of PathLimit, not {type(limits).__name__}")
    constraints = list(path_constraints(mission))
    for limit in limits:
        if not isinstance(limit, PathLimit):
            raise InputError(f"limits: each must be a PathLimit, not {type(limit).__name__}")
        if any(limit.name in (each.name, each.key) for each in constraints):
            raise limit._error("another limit has this name. Choose another.")
        constraints.append(limit._constraint(mission))
    return tuple(constraints)
