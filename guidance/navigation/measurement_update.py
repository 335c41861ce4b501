"""The EKF's measurement update, and the gate that tells a sensor's spike from a change in the vehicle."""

import math
from typing import NamedTuple

import numpy as np

from guidance.dynamics.environment import World
from guidance.navigation import state_vector as sv
from guidance.navigation.intervals import Interval, unit
from guidance.navigation.process_model import (
    JACOBIAN_ROWS,
    MASS_ROW,
    ModelOutput,
    evaluate_model,
    true_motion,
)
from guidance.navigation.state_vector import FilterModel, Priors, span
from guidance.navigation.time_update import predict
from guidance.numerics.linear import row_dot
from guidance.numerics.vectors import axis, dot, plus, split
from interfaces.fields import Floats
from interfaces.jit import Floats1, Floats2, Ints1, inner, kernel
from interfaces.messages import State

GATE = 70.0
"""The limit on the normalised innovation squared (NIS). Noise on 16 readings exceeds it once in 1e8."""

_MAX_REJECTION_S = 20.0  # After this long, the filter follows even readings that physics cannot explain.

# A change in the vehicle could explain this multiple of the modelled specific force, plus this many sigmas.
_PLAUSIBLE_FORCE, _PLAUSIBLE_SIGMAS = 1.5, 8.0

# After such a change, a suspect state's sigma grows by this multiple of what would explain the innovations.
_INFLATION = 2.0
_MAX_INFLATION = 0.2  # A larger step in a factor or an angle breaks the linearisation. Two steps do better.

_POSITION, _VELOCITY = span(sv.POSITION), span(sv.VELOCITY)


class Update(NamedTuple):
    """The result of one cycle of the filter."""

    mean: Floats
    covariance: Floats
    innovations: Floats
    """Each reading less its prediction, or zero if the reading is absent."""
    normalised: Floats
    """Each reading's normalised innovation squared, given the readings before it."""
    nis: float
    """The sum of `normalised`."""
    is_finite: bool
    predicted: ModelOutput


@inner
def _measurement_model(
    model: FilterModel, reading: int, mean: Floats, output: ModelOutput, jacobian: Floats, gradient: Floats
) -> float:
    """Return one reading's predicted value, h(x), and fill in its gradient."""
    if reading == sv.READ_MASS:
        for state in range(len(mean)):
            gradient[state] = jacobian[MASS_ROW, state]
        return output.mass_kg
    if sv.READ_ACCELERATION <= reading <= sv.READ_MAGNITUDE:
        sensed = plus(output.specific_force, 1.0, output.imu_error)
        sensed = plus(sensed, 1.0, split(mean[sv.ACCELERATION_BIAS :])[0])
        along = unit(sensed) if reading == sv.READ_MAGNITUDE else axis(reading - sv.READ_ACCELERATION)
        for state in range(len(mean)):
            gradient[state] = dot(along, (jacobian[0, state], jacobian[1, state], jacobian[2, state]))
        for x in range(3):
            gradient[sv.ACCELERATION_BIAS + x] = along[x]
        return dot(along, sensed)
    for state in range(len(mean)):
        gradient[state] = 0.0
    x = reading % sv.READ_FIX
    gradient[x] = 1.0
    if model.has_imu and reading < sv.READ_FIX:  # The published state is the inertial solution itself.
        return float(mean[x])
    gradient[sv.INS_ERROR + x], gradient[sv.POSITION_BIAS + x] = -1.0, 1.0
    return float(mean[x] - mean[sv.INS_ERROR + x] + mean[sv.POSITION_BIAS + x])


@inner
def _scalar_update(
    covariance: Floats,
    active: Ints1,
    gradient: Floats,
    innovation: float,
    variance: float,
    correction: Floats,
    gain: Floats,
) -> float:
    """Take one reading, add to the mean's `correction`, and return the NIS. `gain` is scratch space.

    The covariance is updated in Joseph's form, which stays positive definite with nearly perfect sensors.
    """
    for i in active:
        gain[i] = 0.0
    for i in active:
        if gradient[i] != 0:
            innovation -= gradient[i] * correction[i]
            for j in active:
                gain[j] += gradient[i] * covariance[i, j]
    innovation_variance = variance
    for i in active:
        innovation_variance += gradient[i] * gain[i]
    for i in active:
        gain[i] /= innovation_variance
        correction[i] += gain[i] * innovation
    for i in active:  # Each row becomes that of A = (I - K h) P, and then that of A - (A hᵀ - K R) Kᵀ.
        cross_covariance, remainder = gain[i] * innovation_variance, -gain[i] * variance
        for j in active:
            covariance[i, j] -= cross_covariance * gain[j]
            remainder += covariance[i, j] * gradient[j]
        for j in active:
            covariance[i, j] -= remainder * gain[j]
    return innovation * innovation / innovation_variance


@inner
def _symmetrise(covariance: Floats, active: Ints1) -> None:
    for i in active:
        for j in active:
            if j < i:
                covariance[i, j] = covariance[j, i] = (covariance[i, j] + covariance[j, i]) / 2


@kernel
def filter_cycle(
    world: World,
    model: FilterModel,
    interval: Interval,
    instant: Interval,
    readings: Floats1,
    mean: Floats1,
    covariance: Floats2,
    active: Ints1,
) -> Update:
    """Run the time update through the interval, then take the readings of the instant at its end in turn."""
    mean, covariance, size = mean.copy(), covariance.copy(), len(mean)
    predict(world, model, interval, mean, covariance, active)
    jacobian, (r, v) = np.zeros((JACOBIAN_ROWS, size)), true_motion(mean)
    predicted = evaluate_model(world, model, instant, mean, 0.0, 0.0, r, v, jacobian)
    force_variance = (model.thrust_noise * predicted.thrust_m_s2) ** 2 + predicted.along_noise_m_s2**2

    gradient, gain, correction = np.zeros(size), np.zeros(size), np.zeros(size)
    innovations, normalised, nis = np.zeros(len(readings)), np.zeros(len(readings)), 0.0
    for i in range(len(readings)):
        if math.isnan(readings[i]):
            continue
        innovations[i] = readings[i] - _measurement_model(model, i, mean, predicted, jacobian, gradient)
        variance = model.reading_variances[i] + (model.underweighting * innovations[i]) ** 2
        if sv.READ_ACCELERATION <= i < sv.READ_MASS:
            variance += force_variance + (i != sv.READ_MAGNITUDE) * predicted.across_noise_m_s2**2
        normalised[i] = _scalar_update(
            covariance, active, gradient, innovations[i], variance, correction, gain
        )
        nis += normalised[i]
    _symmetrise(covariance, active)
    if nis != 0:
        lowest, highest = model.bounds[0], model.bounds[1]
        for state in range(size):
            mean[state] = min(max(mean[state] + correction[state], lowest[state]), highest[state])
    return Update(
        mean, covariance, innovations, normalised, nis, math.isfinite(row_dot(mean, mean)), predicted
    )


class Gate:
    """Decides what to do with readings whose NIS is over `GATE`.

    The first outlier is taken for a spike and rejected. A second in a row is a change in the vehicle, if the
    forces could explain it. The filter then inflates its covariance and follows the readings.
    """

    def __init__(self, priors: Priors) -> None:
        self._priors = priors
        self._accepted_s = 0.0
        self._rejected_last = self._rejected_last_fix = False

    def note_accepted(self, state: State) -> None:
        self._accepted_s, self._rejected_last = state.time_s, False
        self._rejected_last_fix &= state.fix is None

    def inflation(self, state: State, update: Update, covariance: Floats) -> Floats | None:
        """Return the variance to add to each state so as to follow an outlier, or None to reject it."""
        if update.normalised[: sv.READ_FIX].sum() <= GATE / 2 and state.fix is not None:
            is_second, self._rejected_last_fix = self._rejected_last_fix, True
            return self._imu_inflation(update) if is_second else None
        gap_s = state.time_s - self._accepted_s
        is_confirmed = self._rejected_last and self._is_plausible(update, covariance, gap_s)
        if 0 < gap_s < _MAX_REJECTION_S and not is_confirmed:
            self._rejected_last = True
            return None
        return self._vehicle_inflation(state, update, gap_s)

    def _is_plausible(self, update: Update, covariance: Floats, gap_s: float) -> bool:
        """Return whether a change in the thrust or the drag could explain the innovations in this time."""
        variances = covariance.diagonal()[sv.MOTION] + self._priors.model.reading_variances[sv.MOTION]
        noise = _PLAUSIBLE_SIGMAS * np.sqrt(variances)
        force_m_s2 = update.predicted.thrust_m_s2 + update.predicted.drag_m_s2
        limit_m_s = _PLAUSIBLE_FORCE * force_m_s2 * gap_s + noise[_VELOCITY].max()
        limit_m = limit_m_s * gap_s + noise[_POSITION].max()
        error_m, error_m_s = _lengths(update.innovations)
        return bool(error_m < limit_m and error_m_s < limit_m_s)

    def _vehicle_inflation(self, state: State, update: Update, gap_s: float) -> Floats:
        """Size each suspect's inflation to the innovations, so that a false alarm loses little knowledge."""
        innovations, predicted, sigmas = update.innovations, update.predicted, np.zeros(len(update.mean))
        sigmas[_POSITION], sigmas[_VELOCITY] = _lengths(innovations)
        unexplained = [innovations[span(sv.READ_ACCELERATION)], innovations[_VELOCITY] / (gap_s or math.inf)]
        along_m_s2 = max(abs(float(each @ state.attitude)) for each in unexplained)
        along_m_s2 = max(along_m_s2, abs(innovations[sv.READ_MAGNITUDE]))
        across_m_s2 = max(math.hypot(*np.cross(each, state.attitude)) for each in unexplained)

        def share(part: float, whole: float) -> float:
            return min(_INFLATION * part / max(whole, 1e-9), _MAX_INFLATION)

        model, burning = self._priors.model, [name in state.burning for name in self._priors.mission.stages]
        stages, thrust_share = sv.stages_in(sigmas), share(along_m_s2, predicted.thrust_m_s2)
        stages[burning, sv.BURN_RATE] = stages[burning, sv.ISP] = thrust_share
        stages[burning, sv.PROGRESS] = thrust_share * gap_s
        stages[:, sv.DRY] = [share(abs(innovations[sv.READ_MASS]), kg) for kg in model.stages[:, sv.DRY_KG]]
        sigmas[span(sv.MISALIGNMENT, 2)] = share(across_m_s2, predicted.thrust_m_s2)
        if predicted.altitude_m < model.air_top_m:
            sigmas[sv.LOCAL_DENSITY] = share(along_m_s2, predicted.drag_m_s2)
            most_m_s2 = predicted.sideways_per_s * predicted.airspeed_m_s
            if most_m_s2 > across_m_s2:  # A crosswind can do no more than turn the airflow sideways.
                sigmas[span(sv.GUST, 2)] = share(across_m_s2, most_m_s2) * predicted.airspeed_m_s
        return sigmas**2

    def _imu_inflation(self, update: Update) -> Floats:
        """Take the IMU to be worse than its sigmas say, since two fixes in a row disagree with it."""
        sigmas = np.zeros(len(update.mean))
        sigmas[span(sv.INS_ERROR, 6)] = np.repeat(_lengths(update.innovations[sv.READ_FIX :]), 3)
        sigmas[sv.IMU_ERRORS] = self._priors.sigmas[sv.IMU_ERRORS]
        return (_INFLATION * sigmas) ** 2


def _lengths(motion: Floats) -> tuple[float, float]:
    """Return the lengths of the position and the velocity with which an array starts."""
    return math.hypot(*motion[_POSITION]), math.hypot(*motion[_VELOCITY])
