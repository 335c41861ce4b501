"""The state estimate: the filter's mean at one instant, in the form that a re-plan reads."""

import math
from dataclasses import dataclass, replace

import numpy as np

from guidance.dynamics.environment import World
from guidance.dynamics.vehicle import BURN_RATE, ISP, LOADING, PROGRESS, VELOCITY, PhaseSequence, phases_of
from guidance.navigation import state_vector as sv
from guidance.navigation.process_model import wander_transition
from guidance.navigation.state_vector import Belief
from guidance.navigation.wind import with_gust, with_headwind
from guidance.numerics.vectors import Vec
from interfaces.fields import Floats
from interfaces.jit import Floats1, Floats2, inner, kernel
from interfaces.mission import sigma


@dataclass(frozen=True)
class Sigmas:
    density: float
    """The relative sigma of the density in the lower air."""
    upper_density: float
    """The relative sigma of the density in the upper air."""
    wind_m_s: float
    """The sigma of each component of the wind ahead, where only the forecast is known."""
    acceleration: Floats
    """The relative sigma of each stage's thrust over mass at its burn-out, or zero after its last burn."""
    position_m: float
    """The position's sigma in its worst direction, with an IMU's drift during a climb through the air."""
    velocity_m_s: float
    """The velocity's sigma in its worst direction."""


def sigmas_of(belief: Belief, phase: int) -> Sigmas:
    priors, motion = belief.priors, belief.navigation_covariance
    position_m, velocity_m_s = _worst_sigmas(np.array([motion[:3, :3], motion[3:6, 3:6]]))
    if (imu := priors.mission.sensors.inertial) is not None:
        position_m += velocity_m_s * min(priors.scales.lower_air_s, imu.gnss_period_s or math.inf)
    profile = sigma(priors.mission.dispersions.density_profile)
    density, upper_density = (
        math.sqrt(belief.variance(belief.log_gradient(factors)) + profile**2)
        for factors in ([sv.DENSITY], [sv.DENSITY, sv.UPPER_DENSITY])
    )
    acceleration = [_acceleration_sigma(belief, stage, phase) for stage in range(len(priors.mission.stages))]
    wind_m_s = float(sv.winds_in(priors.sigmas).max())
    return Sigmas(density, upper_density, wind_m_s, np.array(acceleration), position_m, velocity_m_s)


def _worst_sigmas(covariances: Floats) -> list[float]:
    """Return the sigma along each covariance's major axis, or NaN if the filter has diverged."""
    if not np.isfinite(covariances).all():
        return [math.nan] * len(covariances)
    return [math.sqrt(max(variances[-1], 0.0)) for variances in np.linalg.eigvalsh(covariances).tolist()]


def _acceleration_sigma(belief: Belief, stage: int, phase: int) -> float:
    """Return the relative sigma of a stage's acceleration at burn-out, where a mass error counts most."""
    priors, nominal = belief.priors, belief.priors.nominal
    burns = nominal.burning[:, stage].nonzero()[0]
    if len(burns) == 0 or (last := int(burns[-1])) < phase:
        return 0.0
    so_far, later = nominal.burning[: last + 1], nominal.burning[last + 1 :]
    is_empty = (so_far.sum(axis=0) > 0) & (later.sum(axis=0) == 0)
    mass_kg = nominal.fuelled_kg[last] + nominal.payload_aboard[last] * (
        priors.mission.vehicle.payload_kg or 0.0
    )
    mass_kg -= (is_empty * nominal.aboard[last]) @ priors.model.stages[:, sv.PROPELLANT_KG]
    block = sv.stage_block(stage)
    gradient = belief.log_gradient([block + sv.BURN_RATE, block + sv.ISP, block + sv.PROPELLANT])
    gradient -= priors.empty_mass_gradient(last, is_empty) / max(mass_kg, 1e-9)
    return math.sqrt(belief.variance(gradient) + sigma(priors.stage_dispersions[stage].thrust_wander) ** 2)


@dataclass(eq=False)
class StateEstimate:
    time_s: float
    phase: int
    elapsed_s: float
    """The time since this phase began."""
    state: Floats
    """The true position and velocity."""
    motors: Floats
    """The motors' performance and progress, laid out as `PhaseSequence.motors`."""
    extra_kg: Floats
    """The mass aboard beyond the nominal in each phase, with full tanks."""
    areas: Floats
    """`World.areas`. In flight they include the side force of any gimbal in trim."""
    drag: float
    normal_force: float
    density: float
    upper_density: float
    wind: Floats | None
    """The wind, laid out as `World.wind`, or None to use the forecast."""
    headwind_m_s: float
    """A headwind that `world` adds as a hedge against the wind that is still unknown."""
    gust_m_s: Floats
    """A wind, east and north, that `world` adds around the vehicle. It is zero unless a vane has read it."""
    altitude_m: float
    misalignment: Floats
    """The inertial vector that tilts the burning stages' thrust off the axis. Its length is the tangent."""
    attitude: Floats
    fairing_stuck: bool
    belief: Belief

    @property
    def sigmas(self) -> Sigmas:
        return sigmas_of(self.belief, self.phase)

    def sequence(self, nominal: PhaseSequence) -> PhaseSequence:
        """Return the phases still to fly, starting from this state with the estimated motors and masses."""
        fuelled_kg = nominal.fuelled_kg + self.extra_kg
        whole = nominal._replace(
            start_s=self.time_s, start=self.state, motors=self.motors, fuelled_kg=fuelled_kg
        )
        return phases_of(whole, slice(self.phase, None))

    def world(self, nominal: World) -> World:
        """Return the world with the estimated aerodynamics, density and wind."""
        wind = nominal.wind if self.wind is None else self.wind
        if self.headwind_m_s:
            wind = with_headwind(wind, self.headwind_m_s, self.state[:VELOCITY], nominal.normal)
        if self.gust_m_s.any():
            wind = with_gust(wind, self.gust_m_s, self.altitude_m)
        return nominal._replace(
            areas=self.areas,
            drag=self.drag,
            normal_force=self.normal_force,
            density=self.density,
            upper_density=self.upper_density,
            wind=wind,
            misalignments=self._misalignments(nominal),
        )

    def _misalignments(self, nominal: World) -> Floats:
        """Return `World.misalignments`. The estimate holds for as long as the same stages burn on."""
        burning, table = self.belief.priors.nominal.burning[self.phase :], nominal.misalignments.copy()
        if self.misalignment.any():
            burns_on = np.logical_and.accumulate((burning == burning[0]).all(axis=1))
            table[self.phase :][burns_on] = _pitch_and_yaw(self.misalignment, self.attitude, nominal.normal)
        return table

    def burn_left_s(self, burn_times_s: Floats) -> Floats:
        """Return how long each stage can still burn at full throttle, given the nominal burn times."""
        return np.maximum(burn_times_s - self.motors[:, PROGRESS], 0.0) / self.motors[:, BURN_RATE]

    def reached_from(self, expected: "StateEstimate", share: float) -> "StateEstimate":
        """Return the estimate that lies this share of the way from `expected` to this one."""
        keys = ["state", "motors", "extra_kg", "headwind_m_s", "gust_m_s", "misalignment"]
        keys += ["areas", "drag", "normal_force", "density", "upper_density"]
        if self.wind is not None:
            keys.append("wind")
        blend = {key: getattr(expected, key) * (1 - share) + share * getattr(self, key) for key in keys}
        return replace(self, **blend)


def _pitch_and_yaw(tilt: Floats, attitude: Floats, normal: Vec) -> Floats:
    """Resolve a small tilt of the attitude along the axes that `steering.aim` gives an angle of attack."""
    (x, y, z), (nx, ny, nz) = attitude.tolist(), normal
    pitch = np.array([y * nz - z * ny, z * nx - x * nz, x * ny - y * nx])
    return np.array([tilt @ pitch, tilt @ normal]) / max(pitch @ pitch, 1e-6)


@inner
def _mean_wander(block: Floats1, left_s: float, correlation_s: float) -> float:
    """Return the wander's expected mean over the rest of a burn, which is largest near burn-out."""
    left_s = max(left_s, 1e-4 * correlation_s)
    by_wander, by_slope = wander_transition(left_s, correlation_s).integral
    return max(float(by_wander * block[sv.WANDER] + by_slope * block[sv.WANDER_SLOPE]) / left_s, -0.9)


@kernel
def estimated_vehicle(
    mean: Floats1, stages: Floats2, burn_times_s: Floats1, nominal: Floats2, aboard: Floats2
) -> tuple[Floats2, Floats1]:
    """Return `StateEstimate.motors` and `StateEstimate.extra_kg`, given the `nominal` motors."""
    motors, extra_kg = nominal.copy(), np.zeros(len(aboard))
    for stage in range(len(motors)):
        block, motor, sizes = mean[sv.stage_block(stage) :], motors[stage], stages[stage]
        motor[PROGRESS] = min(max(block[sv.PROGRESS], 0.0), burn_times_s[stage])
        wander = _mean_wander(block, burn_times_s[stage] - motor[PROGRESS], sizes[sv.WANDER_S])
        motor[BURN_RATE] = block[sv.BURN_RATE] * (1 + wander)
        motor[ISP], motor[LOADING] = block[sv.ISP], block[sv.PROPELLANT]
        heavier_kg = sizes[sv.DRY_KG] * (block[sv.DRY] - 1) + sizes[sv.PROPELLANT_KG] * (motor[LOADING] - 1)
        for phase in range(len(aboard)):
            extra_kg[phase] += aboard[phase, stage] * heavier_kg
    return motors, extra_kg
