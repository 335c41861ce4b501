"""One re-plan: from the last good plan and a new situation to a checked plan."""

import math
from dataclasses import dataclass, replace

import numpy as np

from guidance.kernels.forward import MASS, POSITION, integrate
from guidance.kernels.radau import interpolation_matrix
from guidance.kernels.records import CLOCK, COAST, RATE
from guidance.model.evaluation import Evaluation, evaluate
from guidance.onboard.kick import aimed_at, tilt_rad
from guidance.onboard.remaining import MARGIN_SIGMAS, Programme, RemainingAscent
from guidance.onboard.situation import Situation
from guidance.optimiser.merit import Penalties
from guidance.optimiser.steps import next_damping, try_step
from guidance.optimiser.subproblem import Subproblem
from guidance.planner.shortfalls import apogee_km_per_m_s

_DAMPING = 0.5
_LEAST_IMPULSE_M_S = 20.0
_NEGLIGIBLE_M_S, _ACCURACY_M_S = 0.02, 1e-4
_ITERATIONS, _PAD_ITERATIONS = 6, 30
_APPROACH_STEPS = 14
_EXPECTED_ROWS = 200
_LONG_WAY_M_S = 100.0
"""A last plan that misses by more than this is walked to the new situation in steps."""


@dataclass(frozen=True, eq=False)
class Forecast:
    situation: Situation
    programme: Programme
    flown: Evaluation
    unmet: tuple[str, ...]
    """The requirements whose residuals are out of tolerance."""
    confirmed: bool
    """The last plan was found to be still the best."""


def _priority(name: str, orbit_m_s: float) -> tuple[float, float, float]:
    """Weight, softness and tolerance of a requirement. The lightest weight is the first given up.

    The softness lets a residual stand when little steering is left to remove it, which keeps the
    ends of burns calm.
    """
    if name.startswith(("splash-down", "drop zone")):
        return 60.0, 0.05, 1.0
    if name in ("heat flux", "dynamic pressure", "altitude"):
        return 25.0, 0.02, 1.0
    return 10.0, 0.02 * orbit_m_s, orbit_m_s


class Replanner:
    def __init__(self, remaining: RemainingAscent, on_pad: Situation) -> None:
        self.margin_sigmas = MARGIN_SIGMAS
        self._remaining, self._damping = remaining, _DAMPING
        mission = remaining.mission
        self._orbit_m_s = min(0.2 * mission.success.apsis_km / apogee_km_per_m_s(mission), 0.3)
        start = self._warm_start(on_pad, remaining.nominal, 0.0)
        if start is None:
            raise ValueError("the nominal plan cannot be flown on this mission; plan it again")
        self.forecast = self._checked(
            on_pad, remaining.nominal, self._improved(start, _PAD_ITERATIONS, _NEGLIGIBLE_M_S) or start
        )

    def replan(self, now: Situation, delay_s: float) -> bool:
        """Whether there is a new forecast. It meets every requirement, or does better than the last one
        would from here, or is the last one with nothing left to gain."""
        programme = self._remaining.advanced(self.forecast.programme, now)
        start = self._warm_start(now, programme, delay_s)
        if start is None or start.violations.max() > self.forecast.flown.violations.max() + _LONG_WAY_M_S:
            forecast = self._approached(now, programme, delay_s)
            if forecast is None or np.abs(forecast.situation.state - now.state).max() > 1e-6:
                forecast = self._kicked_afresh(now, programme, delay_s) or forecast
        else:
            best = self._improved(start, _ITERATIONS, 50.0)
            forecast = None if best is None else self._checked(now, programme, best, confirmed=best is start)
        self.forecast = forecast or self.forecast
        return forecast is not None

    def _warm_start(self, now: Situation, programme: Programme, delay_s: float) -> Evaluation | None:
        return evaluate(*self._remaining.pose(now, programme, delay_s, self.margin_sigmas))

    def _checked(
        self, now: Situation, programme: Programme, flown: Evaluation, confirmed: bool = False
    ) -> Forecast:
        adopted = self._remaining.adopted(programme, flown.point)
        return Forecast(now, adopted, flown, self._unmet(flown), confirmed)

    def _unmet(self, flown: Evaluation) -> tuple[str, ...]:
        violations = zip(flown.names, flown.violations.tolist(), strict=True)
        return tuple(
            name for name, violation in violations if violation > _priority(name, self._orbit_m_s)[2]
        )

    def _improved(self, start: Evaluation, iterations: int, enough_m_s: float) -> Evaluation | None:
        """None if the solver fails, or if the start misses a requirement and promising steps do no better."""
        weights, softness, _ = np.array([_priority(name, self._orbit_m_s) for name in start.names]).T
        linearised: Evaluation | None = start
        best, solved, optimal = start, False, False
        for _ in range(iterations):
            linearised = linearised or evaluate(best.problem, best.point)
            if linearised is None:
                break
            subproblem = Subproblem(
                linearised, Penalties(weights, softness), _LEAST_IMPULSE_M_S, _ACCURACY_M_S
            )
            trial = try_step(
                subproblem,
                self._damping,
                None,
                corrections=2,
                linearise=False,
                slack_m_s=_NEGLIGIBLE_M_S,
                least_gain_m_s=-math.inf if self._unmet(best) else _NEGLIGIBLE_M_S,
            )
            if trial is None:
                break
            solved, promise_m_s = True, trial.step.gain_m_s
            optimal = promise_m_s * self._damping < 5 * _NEGLIGIBLE_M_S
            if trial.result is not None and trial.gain_m_s > 0:
                best, linearised = trial.result, None
            ratio = trial.ratio if promise_m_s > _NEGLIGIBLE_M_S else 1.0
            self._damping = min(max(next_damping(self._damping, ratio), _DAMPING), 1e5)
            if promise_m_s < _NEGLIGIBLE_M_S or (
                promise_m_s < enough_m_s and trial.gain_m_s > 0 and not self._unmet(best)
            ):
                break
        return best if solved and (best is not start or optimal or not self._unmet(best)) else None

    def _approached(self, now: Situation, programme: Programme, delay_s: float) -> Forecast | None:
        """Continuation from the situation that the last plan expected, since a gravity turn on the old
        steering may not even stay in the air. If it stops part of the way, the next cycle carries on."""
        expected, reached, missed_m_s = self._expected(now), None, float(self.forecast.flown.violations.max())
        before, done, last_stride, stride = programme, 0.0, 1.0, 0.25
        for _ in range(_APPROACH_STEPS):
            stride = min(stride, 1 - done)
            between = now.reached_from(expected, done + stride)
            guess = self._remaining.extrapolated(before, programme, stride / last_stride)
            start = self._warm_start(between, guess, delay_s)
            if start is None or (start.violations.max() > missed_m_s + _LONG_WAY_M_S and stride > 0.02):
                stride /= 2
                continue
            reached = self._checked(between, guess, self._improved(start, _ITERATIONS, 50.0) or start)
            before, programme, missed_m_s = (
                programme,
                reached.programme,
                float(reached.flown.violations.max()),
            )
            done, last_stride, stride = done + stride, stride, 4 * stride
            if done > 1 - 1e-9:
                break
        return reached

    def _kicked_afresh(self, now: Situation, programme: Programme, delay_s: float) -> Forecast | None:
        """From a pitch-over that ends the gravity turn as the last plan did. None unless all is met."""
        kick, last = self._remaining.kick, self.forecast
        if kick is None or now.phase > kick:
            return None
        wanted_rad = tilt_rad(last.flown.problem, last.flown.point, kick + 1 - last.situation.phase)
        problem, point = self._remaining.pose(now, programme, delay_s, self.margin_sigmas)
        if problem.columns.knots[problem.course.knot_ranges[kick - now.phase, 0] + 1] < 0:  # held by now
            return None
        start = evaluate(problem, aimed_at(problem, point, kick - now.phase, wanted_rad))
        damping, self._damping = self._damping, _DAMPING
        best = None if start is None else self._improved(start, _PAD_ITERATIONS, 50.0)
        if best is None or self._unmet(best):
            self._damping = damping
            return None
        return self._checked(now, programme, best)

    def _expected(self, now: Situation) -> Situation:
        then, problem, controls = (
            self.forecast.situation,
            self.forecast.flown.problem,
            self.forecast.flown.point.controls,
        )
        ahead, durations_s = now.phase - then.phase, controls.durations_s
        spent_s = np.where(np.arange(len(durations_s)) < ahead, durations_s, 0.0)
        spent_s[ahead] = min(now.elapsed_s if ahead else now.time_s - then.time_s, durations_s[ahead])
        intervals = np.append(np.ones(ahead, dtype=np.int64), _EXPECTED_ROWS)
        steps_s = np.where(problem.course.modes[: ahead + 1] == COAST, 5.0, 0.25)
        rows = integrate(problem.world, problem.course, controls, intervals, steps_s)[-_EXPECTED_ROWS - 1 :]
        row = _EXPECTED_ROWS * spent_s[ahead] / max(durations_s[ahead], 1e-9)
        near = min(max(int(row) - 1, 0), _EXPECTED_ROWS - 3) + np.arange(4)
        state = interpolation_matrix(near.astype(float), np.array([row]))[0] @ rows[near, POSITION:MASS]
        motors = then.motors.copy()
        motors[:, CLOCK] += motors[:, RATE] * (spent_s @ problem.course.burning)
        return replace(then, state=state, motors=motors)
