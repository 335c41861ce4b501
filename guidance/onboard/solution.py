"""A checked plan in flight, and the estimate that it expects."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from guidance.dynamics.propagation import integrate, rough_steps_s
from guidance.dynamics.throttle import profiles_of
from guidance.dynamics.vehicle import BURN_RATE, PROGRESS, STATE
from guidance.navigation.estimate import StateEstimate
from guidance.numerics.polynomials import interpolation_matrix
from guidance.onboard.reference import ReferenceTrajectory
from guidance.problem import Evaluation
from interfaces.sequence import last_stages

_ROWS = 200


@dataclass(eq=False)
class Solution:
    estimate: StateEstimate
    """That it was planned from."""
    reference: ReferenceTrajectory
    evaluation: Evaluation
    confirmed: bool = False
    """The last plan was found to be still the best."""
    change_m_s: float = math.inf
    """The more of what the last plan missed by, and how far its cost has moved."""

    @property
    def patience(self) -> float:
        """A cycle that has had to solve leaves its reviews to a quieter one, for so many of their periods."""
        return 1.0 if self.confirmed else 2.0

    @cached_property
    def propellant_left_kg(self) -> float:
        """Negative if it is short."""
        trajectory = self.evaluation.trajectory
        return sum(trajectory.unburnt_kg[name] for name in last_stages(trajectory.mission))

    @property
    def spare_m_s(self) -> float:
        """What the propellant left is worth, to first order."""
        share = self.propellant_left_kg / self.evaluation.final_mass_kg
        return self.evaluation.problem.scales.exhaust_speed_m_s * share

    def expected(self, now: StateEstimate) -> StateEstimate:
        """What the estimate would be by now, had all gone as forecast."""
        then, problem, controls = self.estimate, self.evaluation.problem, self.evaluation.point.controls
        sequence, ahead, durations_s = problem.sequence, now.phase - then.phase, controls.durations_s
        spent_s = now.elapsed_s if ahead else now.time_s - then.time_s
        spent = min(spent_s / max(durations_s[ahead], 1e-9), 1.0)
        intervals = np.append(np.ones(ahead, dtype=np.int64), _ROWS)
        steps_s = rough_steps_s(problem.scales, sequence, durations_s) / 4
        nodes = integrate(problem.world, sequence, controls, intervals, steps_s)[0][-_ROWS - 1 :]
        near = min(max(int(_ROWS * spent) - 1, 0), _ROWS - 3) + np.arange(4)
        state = interpolation_matrix(near.astype(float), np.array([_ROWS * spent]))[0] @ nodes[near, :STATE]

        shares = np.clip(ahead + spent - np.arange(len(durations_s)), 0.0, 1.0)
        levels = sequence.burning * sequence.levels
        for (phase, stage), profile in profiles_of(sequence, controls).items():
            levels[phase, stage] = profile.at(shares[phase] * (np.arange(_ROWS) + 0.5) / _ROWS).levels.mean()
        motors = then.motors.copy()
        motors[:, PROGRESS] += motors[:, BURN_RATE] * (shares * durations_s @ levels)
        return replace(then, state=state, motors=motors)
