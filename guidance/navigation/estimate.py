"""The state estimate: the filter's mean at one instant, in the form that a re-plan reads."""

from dataclasses import dataclass, replace

import numpy as np

from guidance.dynamics.environment import World
from guidance.dynamics.vehicle import BURN_RATE, ISP, LOADING, PROGRESS, VELOCITY, PhaseSequence, phases_of
from guidance.navigation import state_vector as sv
from guidance.navigation.process_model import wander_transition
from guidance.navigation.sigmas import Sigmas, sigmas_of
from guidance.navigation.state_vector import Belief
from guidance.navigation.wind import with_headwind
from interfaces.fields import Floats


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
    drag: float
    density: float
    upper_density: float
    wind: Floats | None
    """The wind, laid out as `World.wind`, or None to use the forecast."""
    headwind_m_s: float
    """A headwind that `world` adds as a hedge against the wind that is still unknown."""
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
        """Return the world with the estimated drag, density and wind."""
        wind = nominal.wind if self.wind is None else self.wind
        if self.headwind_m_s:
            wind = with_headwind(wind, self.headwind_m_s, self.state[:VELOCITY], nominal.normal)
        return nominal._replace(
            drag=self.drag, density=self.density, upper_density=self.upper_density, wind=wind
        )

    def burn_left_s(self, burn_times_s: Floats) -> Floats:
        """Return how long each stage can still burn at full throttle, given the nominal burn times."""
        return np.maximum(burn_times_s - self.motors[:, PROGRESS], 0.0) / self.motors[:, BURN_RATE]

    def reached_from(self, expected: "StateEstimate", share: float) -> "StateEstimate":
        """Return the estimate that lies this share of the way from `expected` to this one."""
        keys = ["state", "motors", "extra_kg", "drag", "density", "upper_density", "headwind_m_s"]
        if self.wind is not None:
            keys.append("wind")
        blend = {key: getattr(expected, key) * (1 - share) + share * getattr(self, key) for key in keys}
        return replace(self, **blend)


def estimated_vehicle(belief: Belief) -> tuple[Floats, Floats]:
    """Return `StateEstimate.motors` and `StateEstimate.extra_kg` for the filter's mean."""
    priors, blocks = belief.priors, sv.stages_in(belief.mean).tolist()
    motors, extra_kg = priors.nominal.motors.copy(), []
    stages = zip(blocks, priors.model.stages.tolist(), priors.burn_times_s.tolist(), strict=True)
    for stage, (block, sizes, burn_time_s) in enumerate(stages):
        progress_s = min(max(block[sv.PROGRESS], 0.0), burn_time_s)
        wander = _mean_wander(block, burn_time_s - progress_s, sizes[sv.WANDER_S])
        motors[stage, PROGRESS], motors[stage, BURN_RATE] = progress_s, block[sv.BURN_RATE] * (1 + wander)
        motors[stage, ISP], motors[stage, LOADING] = block[sv.ISP], block[sv.PROPELLANT]
        extra_dry_kg = sizes[sv.DRY_KG] * (block[sv.DRY] - 1)
        extra_kg.append(extra_dry_kg + sizes[sv.PROPELLANT_KG] * (block[sv.PROPELLANT] - 1))
    return motors, priors.nominal.aboard @ extra_kg


def _mean_wander(block: list[float], left_s: float, correlation_s: float) -> float:
    """Return the wander's expected mean over the rest of a burn, which is largest near burn-out."""
    left_s = max(left_s, 1e-4 * correlation_s)
    by_wander, by_slope = wander_transition(left_s, correlation_s).integral
    return max((by_wander * block[sv.WANDER] + by_slope * block[sv.WANDER_SLOPE]) / left_s, -0.9)
