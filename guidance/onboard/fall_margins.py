"""The margins on where dropped bodies land, and the final turn that makes a footprint smaller.

Guidance aims inside a drop zone by so many sigmas of the predicted footprint, and of the drift that an
unknown wind may yet give a gravity turn. If the footprint is too large for its tolerance, the burn ends in a
turn towards the direction in which a speed error does not move the impact. The turn goes as far as the
tolerance needs, or as far as the spare propellant allows.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from guidance.constraints.impact import Area, Band, FootprintConstraint, ImpactConstraint, Line
from guidance.dynamics.autopilot import wind_sway
from guidance.dynamics.steering import aim
from guidance.dynamics.vehicle import LOCAL, MASS, STATE, VELOCITY
from guidance.navigation.estimate import StateEstimate
from guidance.navigation.footprint import Footprints, fixed_covariance_km2, gradients_km
from guidance.numerics.vectors import ZERO, axis, unit_rows
from guidance.onboard.knots import CHORD_SHARE, END, FREEZE_S, START, final_turn_rad_s
from guidance.onboard.reference import ReferenceTrajectory, Solution
from guidance.transcription.descent import LATITUDE
from guidance.transcription.trajectory import Propagation
from interfaces.fields import Floats
from interfaces.mission import Mission, StageDispersions, sigma
from interfaces.sequence import burn_before

_LEAST_INSET_DEG = 0.003
"""Even with no dispersions, a re-plan holds an impact point only to about a third of this."""
_LEAST_DISPOSAL_INSET_M_S = 0.05
"""A re-plan holds an impact only to a few hundredths of a m/s, which move a fall from orbit a long way."""
_DEEPEST_INSET = 0.9
"""The deepest inset into polygons, as a share of the most clearance that they offer."""
_TURN_THRESHOLD = 0.8
"""A burn gets a final turn if the nominal steering uses more than this share of the allowed sensitivity."""
_NEGLIGIBLE_SHARE = 0.4
"""A sigma under this share of the fixed sigma adds less than 8% to the footprint, so no turn goes further."""
_TURN_COST_SHARE = 0.2
"""The rough cost of removing a unit of sensitivity, as a share of the delta-v in one radian of the turn."""
_TURN_COST_SAFETY = 1.3
"""That cost is rough, so a review takes it to be this many times higher before it spends propellant."""
_SPARE_TURN = 1.1
"""A turn is given time for this multiple of its angle, which leaves room for corrections."""
_LONGEST_TURN = 0.7
"""The largest share of a burn that a new turn may take."""
_HOLD_S, _HOLD_LAGS = 1.0, 3
"""A turn ends this long, plus so many autopilot lags, before the burn's uncertain end."""
_RETIMING_STEP = 0.1
"""A turn's length changes by this share at a time, since each change disturbs the whole plan."""


@dataclass(frozen=True, eq=False)
class Scatter:
    """The scatter of an impact point across the boundary of one constraint."""

    km_per_deg: float
    fixed_km: float
    """The part of the sigma that no turn can remove."""
    speed_m_s: float
    """The sigma of the release speed along the last thrust direction."""
    km_per_m_s: Floats
    """The gradient of the impact point with respect to the release velocity."""
    direction: Floats
    """The last thrust direction."""

    @property
    def sigma_km(self) -> float:
        return math.hypot(self.fixed_km, self.speed_m_s * self.km_per_m_s @ self.direction)

    @property
    def sensitivity(self) -> float:
        """The effect of a speed error along `direction`, as a share of its effect in the worst direction."""
        return abs(float(unit_rows(self.km_per_m_s) @ self.direction))


class FallMargins:
    def __init__(self, mission: Mission, constraints: Sequence[ImpactConstraint]) -> None:
        self._mission, self._margin_sigmas = mission, mission.guidance.convex.margin_sigmas
        self.footprints = Footprints(mission)
        self.constraints = tuple(constraints)
        """The constraints on the impact points, with their insets."""
        self.footprint_constraints: tuple[FootprintConstraint, ...] = ()
        """The constraints on the directions in which the final turns end."""
        self.scatters: dict[str, Scatter] = {}
        """The last measured scatter for each constraint, by its name."""
        self._nominal_directions: dict[int, Floats] = {}
        """For each phase with a final turn, the last direction without the turn, in the local frame."""

    def may_move_the_plan(self, phase: int = 0) -> bool:
        """Return whether a review in this phase may change a final turn or an inset."""
        is_adjustable = self._nominal_directions or not all(fall.is_equality for fall in self.constraints)
        return bool(is_adjustable) and any(fall.body.phase >= phase for fall in self.constraints)

    def tolerance_km(self, fall: ImpactConstraint) -> float:
        """Return how far the impact may be from its aim point, or inf for polygons, which have none."""
        if isinstance(fall.region, Band):
            return fall.region.half_width_deg * self.scatters[fall.name].km_per_deg
        return self._mission.success.splashdown_km if isinstance(fall.region, Line) else math.inf

    def choose_final_turns(self, on_pad: StateEstimate, nominal: Propagation) -> set[int]:
        """Decide which phases may end in a final turn, and return them."""
        for fall in self._measure(on_pad, nominal):
            phase, scatter = fall.body.phase, self.scatters[fall.name]
            is_wide = scatter.sensitivity > _TURN_THRESHOLD * self._tolerable_sensitivity(fall)
            if is_wide and nominal.sequence.modes[phase] == LOCAL:
                self._nominal_directions[phase] = _to_local(nominal, phase, scatter.direction)
        return set(self._nominal_directions)

    def review(self, solution: Solution, sigma_count: float) -> ReferenceTrajectory:
        """Renew the insets and the final turns' constraints. Return the reference with its turns retimed."""
        trajectory, reference, insets_deg = solution.evaluation.trajectory, solution.reference, {}
        stretch = 1.0 if self.may_move_the_plan() else solution.review_stretch
        falls = self._measure(solution.estimate, trajectory, stretch)
        for fall in falls:
            scatter = self.scatters[fall.name]
            drift_m_s = _wind_drift_m_s(trajectory, fall.phase, sigma_count, reference.knot_layout.allowance)
            wanted_km = math.hypot(sigma_count * scatter.sigma_km, *drift_m_s * scatter.km_per_m_s)
            wanted_deg = max(wanted_km / scatter.km_per_deg, _LEAST_INSET_DEG)
            if fall.phase > self._mission.payload_phase:
                wanted_deg = max(wanted_deg, _LEAST_DISPOSAL_INSET_M_S / fall.scale_m_s_deg)
            insets_deg[fall.name] = _feasible_inset_deg(trajectory, fall, wanted_deg)
        self.constraints = tuple(
            replace(fall, inset_deg=insets_deg.get(fall.name, 0.0)) for fall in self.constraints
        )

        turns = {constraint.name: constraint for constraint in self.footprint_constraints}
        for fall in falls:
            phase = fall.body.phase
            start, end = reference.final_turns[phase]
            has_begun = end > 0 and start * reference.durations_s[phase] <= FREEZE_S
            if phase in self._nominal_directions and not has_begun and math.isfinite(self.tolerance_km(fall)):
                constraint = self._footprint_constraint(fall, trajectory, solution.spare_m_s)
                turns[constraint.name] = constraint
                reference = self._retime(reference, [each for each in turns.values() if each.phase == phase])
        self.footprint_constraints = tuple(turns.values())
        return reference

    def _measure(
        self, now: StateEstimate, trajectory: Propagation, stretch: float = 1.0
    ) -> list[ImpactConstraint]:
        """Update the scatter for each constraint that is still ahead, and return those constraints."""
        falls = [fall for fall in self.constraints if fall.body.phase >= trajectory.first_phase]
        bodies = {fall.body.name: fall.body for fall in falls}
        errors = {
            name: self.footprints.errors(now, trajectory, body, stretch) for name, body in bodies.items()
        }
        for fall in falls:
            body, angles_deg = fall.body, trajectory.impact(fall.body).angles_deg
            cosine = math.cos(math.radians(angles_deg[LATITUDE]))
            km_per_deg = math.radians(trajectory.scales.radius_m / 1e3) * np.array([1.0, cosine])
            deg_per_km = fall.region.misses_deg(angles_deg[None])[1][0] / np.maximum(km_per_deg, 1e-9)
            across = unit_rows(deg_per_km + 1e-30)
            fixed_km2 = fixed_covariance_km2(errors[body.name], trajectory, body)
            self.scatters[fall.name] = Scatter(
                km_per_deg=1 / max(float(deg_per_km @ across), 1e-9),
                fixed_km=math.sqrt(max(float(across @ fixed_km2 @ across), 0.0)),
                speed_m_s=errors[body.name].speed_m_s,
                km_per_m_s=across @ gradients_km(trajectory, body)[:, VELOCITY:STATE],
                direction=trajectory.path.thrust_direction[trajectory.end_node(body.phase)],
            )
        return falls

    def _tolerable_sensitivity(self, fall: ImpactConstraint) -> float:
        """Return the sensitivity at which `margin_sigmas` of the footprint just fit the tolerance."""
        scatter = self.scatters[fall.name]
        sigma_km = self.tolerance_km(fall) / max(self._margin_sigmas, 1e-9)
        spare_km2 = max(sigma_km**2 - scatter.fixed_km**2, (_NEGLIGIBLE_SHARE * scatter.fixed_km) ** 2)
        return math.sqrt(spare_km2) / max(scatter.speed_m_s * float(np.linalg.norm(scatter.km_per_m_s)), 1e-9)

    def _footprint_constraint(
        self, fall: ImpactConstraint, trajectory: Propagation, spare_m_s: float
    ) -> FootprintConstraint:
        """Bound the sensitivity by what the tolerance needs, or by what the propellant can pay for."""
        phase, scatter = fall.body.phase, self.scatters[fall.name]
        specific_force = trajectory.path.felt_acceleration_m_s2[trajectory.end_node(phase)]
        cost_m_s = _TURN_COST_SHARE * float(np.linalg.norm(specific_force)) / final_turn_rad_s(self._mission)
        spare_m_s -= self._orbit_reserve_m_s(trajectory, phase, scatter)
        affordable = scatter.sensitivity - spare_m_s / cost_m_s / _TURN_COST_SAFETY
        allowed = min(max(self._tolerable_sensitivity(fall), affordable), 1.0)
        worst_direction = _to_local(trajectory, phase, unit_rows(scatter.km_per_m_s))
        return FootprintConstraint(f"footprint of the {fall.name}", phase, worst_direction, allowed, cost_m_s)

    def _orbit_reserve_m_s(self, trajectory: Propagation, phase: int, scatter: Scatter) -> float:
        """Return the delta-v that the orbit needs in reserve for errors that show only after this phase."""
        mission, masses_kg, variance = self._mission, trajectory.ascent.nodes[:, MASS], scatter.speed_m_s**2
        for stage, name in enumerate(mission.stages):
            errors = mission.dispersions.stages.get(name, StageDispersions())
            burns = np.flatnonzero(trajectory.sequence.burning[:, stage]) + trajectory.first_phase
            mass_ratios = [
                masses_kg[trajectory.end_node(burn - 1) + 1] / masses_kg[trajectory.end_node(burn)]
                for burn in burns[burns > phase]
            ]
            share = math.hypot(*map(sigma, (errors.isp, errors.dry_mass, errors.propellant_mass)))
            variance += (share * trajectory.scales.exhaust_speed_m_s * float(np.log(mass_ratios).sum())) ** 2
        return self._margin_sigmas * math.sqrt(variance)

    def _retime(
        self, reference: ReferenceTrajectory, constraints: Sequence[FootprintConstraint]
    ) -> ReferenceTrajectory:
        """Give a phase's turn the time to go from the nominal direction to the nearest allowed one."""
        phase = constraints[0].phase
        nominal = self._nominal_directions[phase]
        angle_rad = max(
            math.acos(each.allowed) - math.acos(min(abs(float(each.sensitive @ nominal)), 1.0))
            for each in constraints
        )
        chord = 2 * math.sin(max(angle_rad, 0.0) / 2) * _SPARE_TURN
        turn_s = max(chord / CHORD_SHARE / final_turn_rad_s(self._mission), 2 * FREEZE_S)
        left_s, turn = max(float(reference.durations_s[phase]), 1e-9), reference.final_turns[phase]
        end = max(1 - (_HOLD_S + _HOLD_LAGS * self._mission.autopilot.lag_s) / left_s, 0.5)
        start = end - turn_s / left_s
        if turn[END] == 0:
            return reference.with_final_turn(phase, max(start, (1 - _LONGEST_TURN) * end), end)
        step = _RETIMING_STEP * (turn[END] - turn[START])
        next_start = turn[START] + math.copysign(step, start - turn[START])
        if abs(start - turn[START]) < step or next_start * left_s < 2 * FREEZE_S:
            return reference
        return reference.with_final_turn(phase, next_start, turn[END])


def _wind_drift_m_s(trajectory: Propagation, phase: int, sigma_count: float, allowance: float) -> float:
    """Return how far the wind ahead may move a release's velocity, if a gravity turn leads up to that."""
    mission, path = trajectory.mission, trajectory.path
    turns = [index for index in range(phase + 1) if mission.phases[index].steering == "gravity-turn"]
    if burn_before(mission, phase) not in turns or not sigma(mission.dispersions.wind_m_s):
        return 0.0
    return math.prod(wind_sway(mission, path, np.isin(path.phase, turns), sigma_count, allowance))


def _to_local(trajectory: Propagation, phase: int, vector: Floats) -> Floats:
    """Return an inertial vector in the frame of the steering knots at the end of a phase."""
    x, y, z = unit_rows(trajectory.path.position_m[trajectory.end_node(phase)]).tolist()
    axes = [aim(LOCAL, trajectory.world.normal, axis(index), (x, y, z), ZERO) for index in range(3)]
    return np.asarray(np.array(axes) @ vector)


def _feasible_inset_deg(trajectory: Propagation, fall: ImpactConstraint, wanted_deg: float) -> float:
    """Limit an inset to the room that polygons have along the impact's easiest line, or across it."""
    if not isinstance(fall.region, Area):
        return wanted_deg
    impact = trajectory.impact(fall.body)
    axes = np.linalg.svd(impact.gradients[:, VELOCITY:STATE])[0].T
    points_deg = impact.angles_deg + np.kron(axes, np.linspace(-3, 3, 13)[:, None] * wanted_deg)
    points_deg[:, LATITUDE] = np.clip(points_deg[:, LATITUDE], -90.0, 90.0)
    return min(wanted_deg, _DEEPEST_INSET * max(-float(fall.miss_deg(points_deg).min()), 0.0))
