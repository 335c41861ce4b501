"""Iterate to an optimum."""

from dataclasses import dataclass

import numpy as np

from guidance.model.evaluation import Evaluation
from guidance.optimiser.curvature import first_curvature, updated_curvature
from guidance.optimiser.merit import Penalties
from guidance.optimiser.steps import ACCEPTABLE_RATIO, next_damping, try_step
from guidance.optimiser.subproblem import Subproblem
from guidance.plan import Iteration, PlanStatus
from interfaces.fields import Floats

_LEAST_DAMPING, _MOST_DAMPING = 1e-3, 1e8
_FIRST_WEIGHT, _MOST_WEIGHT = 5.0, 500.0
_CONE_STEPS = 3
"""Steps that leave the buffers unused, after which the learned curvature takes over from the cone's."""
_PATIENCE = 8


@dataclass(frozen=True)
class Tolerances:
    violation_m_s: float = 2e-3
    gain_m_s: float = 2e-3
    """What a further undamped step may still promise."""
    iterations: int = 150


@dataclass(frozen=True)
class Outcome:
    status: PlanStatus
    best: Evaluation
    history: list[Iteration]
    relaxation_error: float


def optimise(start: Evaluation, tolerances: Tolerances, damping: float = 1.0) -> Outcome:
    current, weight, count = start, _FIRST_WEIGHT, len(start.names)
    curvature: Floats | None = None
    history: list[Iteration] = []
    gains_m_s: list[float] = []
    status, unbuffered_steps, relaxation_error, failures = PlanStatus.STALLED, 0, 0.0, 0
    while len(history) < tolerances.iterations and damping < _MOST_DAMPING:
        subproblem = Subproblem(current, Penalties(np.full(count, weight), np.zeros(count)))
        learned = curvature if unbuffered_steps >= _CONE_STEPS else None
        trial = try_step(subproblem, damping, learned, corrections=3)
        if trial is None:
            failures, damping, curvature, unbuffered_steps = failures + 1, damping * 10, None, 0
            if failures > 3:
                status = PlanStatus.SOLVER_FAILED
                break
            continue
        step, failures = trial.step, 0
        if learned is None:
            relaxation_error = max(step.relaxation_error, 0.0)
        accepted = trial.result is not None and trial.ratio > ACCEPTABLE_RATIO
        buffered = step.violation_m_s > tolerances.violation_m_s
        if trial.result is not None and accepted:
            if curvature is None and not buffered:
                curvature = first_curvature(subproblem, step)
            if curvature is not None:
                curvature = updated_curvature(curvature, current, trial.result, step)
                unbuffered_steps += 1
            current = trial.result
        violation_m_s = float(current.violations.max())
        history.append(Iteration(current.final_mass_kg, violation_m_s))

        gains_m_s.append(trial.gain_m_s if accepted else 0.0)
        promise_m_s = step.gain_m_s * max(1.0, damping)
        feasible = violation_m_s <= tolerances.violation_m_s
        # Corners in tables and in the watched rows blur the last digits; a long run without gain ends it too.
        idle_m_s = 5 * tolerances.gain_m_s + 0.01 * weight * violation_m_s
        idle = len(gains_m_s) >= _PATIENCE and sum(gains_m_s[-_PATIENCE:]) < idle_m_s
        stationary = promise_m_s < tolerances.gain_m_s or (idle and promise_m_s < 100 * tolerances.gain_m_s)
        if feasible and stationary:
            status = PlanStatus.CONVERGED
            break
        damping = max(next_damping(damping, trial.ratio), _LEAST_DAMPING)
        if buffered and (idle or promise_m_s < 0.01 * weight * violation_m_s):
            if weight >= _MOST_WEIGHT:
                status = PlanStatus.UNREACHABLE
                break
            weight, damping, curvature, unbuffered_steps, gains_m_s = weight * 10, damping * 10, None, 0, []
    return Outcome(status, current, history, relaxation_error)
