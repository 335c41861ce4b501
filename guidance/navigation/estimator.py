"""The estimator, which runs the EKF on each published state and hands guidance a `StateEstimate`."""

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from guidance.dynamics.aerodynamics import area_tables
from guidance.dynamics.environment import world_of
from guidance.navigation import state_vector as sv
from guidance.navigation import vane
from guidance.navigation.attitude import steered_attitude
from guidance.navigation.estimate import StateEstimate, estimated_vehicle
from guidance.navigation.intervals import Interval, Intervals
from guidance.navigation.measurement_update import GATE, Gate, Update, filter_cycle
from guidance.navigation.state_vector import Belief, Priors, span
from guidance.navigation.wind import AssumedWind
from guidance.numerics.vectors import ZERO
from interfaces.fields import Floats
from interfaces.jit import Ints1
from interfaces.messages import State, Steering
from interfaces.mission import WANDER_POINTS, Mission, sigma
from interfaces.profiles import WindProfile
from interfaces.sequence import first_exposed_phase

_ABSENT = (math.nan,) * 3
_NO_READINGS = np.full(sv.READINGS, math.nan)

# The active wind levels are the two around the vehicle and the next, which it may reach by the next state.
_ACTIVE_LEVELS = 3

# After a restart the motion's prior is this many times a reading's sigma, so the first reading counts once.
_DIFFUSE_PRIOR = 100.0


class Estimator:
    """Estimates the motion, the sensors' errors, each motor's performance and the air through one flight."""

    def __init__(self, mission: Mission) -> None:
        priors = self._priors = sv.priors_of(mission)
        self._world = world_of(mission, np.array([0.0, 0.0, 1.0]))._replace(
            areas=area_tables(mission, trimmed=True)
        )
        self._intervals, self._gate, self._wind = Intervals(priors), Gate(priors), AssumedWind(priors)
        self._first_exposed_phase = first_exposed_phase(mission)
        turns = [index for index, phase in enumerate(mission.phases) if phase.steering == "gravity-turn"]
        self._last_gravity_turn = max(turns, default=-1)
        self.reported = _reported_states(priors)
        """The index of each state that the law reports, under its key in `[truth]`."""
        # The pad is surveyed, so the motion has no variance and the first reading shows the sensors' biases.
        self._belief = Belief(priors, priors.mean.copy(), np.diag(priors.sigmas**2))
        self._last: State | None = None
        self._steering: dict[str, Steering] = {}
        self._frozen_since_s: float | None = None
        """The time of the last fresh reading, while the sensors are frozen."""
        self._altitude_m, self._is_a_vane = 0.0, False
        self._active: Ints1 = np.zeros(0, np.int64)
        self._regime: tuple[object, ...] = ()
        self.normalised_innovations = np.zeros(sv.READINGS)
        """The normalised innovation squared of each reading in the last state."""

    def update(self, state: State) -> StateEstimate:
        """Propagate the filter to a new state's time, take its readings, and return the estimate."""
        last = self._last
        is_frozen = last is not None and state.position_m == last.position_m
        state, unseen_s = self._replace_frozen_attitude(state, is_frozen)
        self._last = state
        if last is None and state.time_s > 0:
            self._belief = _belief_after_restart(self._priors, state)
            self._gate.note_accepted(state)
        self._choose_active_states(last or state, state)
        intervals = [] if last is None else self._intervals.between(last, state, unseen_s)
        if state.burning and (last is None or state.burning != last.burning):
            self._predict(intervals)
            self._restart_misalignment(state)
            intervals = []
        instant = self._intervals.instant(state)
        self._predict(intervals[:-1])
        readings = _NO_READINGS if is_frozen else self._readings(state)
        update = self._cycle(intervals[-1] if intervals else instant, instant, readings)
        self.normalised_innovations = update.normalised
        passes = update.nis <= GATE
        if is_frozen:
            self._adopt(update)
        elif passes and update.is_finite:
            self._gate.note_accepted(state)
            self._adopt(update)
        else:
            self._predict(intervals[-1:])
            if not passes:
                self._handle_outlier(state, instant, readings, update)

        predicted, phase = update.predicted, self._intervals.phase_index[state.phase]
        self._altitude_m, gap_s = max(predicted.altitude_m, 0.0), state.time_s - (last or state).time_s
        self._wind.update(self._belief.mean, predicted.altitude_m, predicted.airspeed_m_s, gap_s)
        self._is_a_vane = state.phase in self._steering and vane.is_a_vane(self._priors.mission, state, phase)
        if self._is_a_vane and passes and not is_frozen:
            self._read_vane(state, phase, predicted.airspeed_m_s)
        fairing_stuck = state.fairing_on and phase >= self._first_exposed_phase
        return self._estimate(state.time_s, phase, state.phase_start_s, fairing_stuck)

    def note_steering(self, tables: Mapping[str, Steering]) -> None:
        """Keep the tables that guidance sends. They show the wind, and stand in for a frozen attitude."""
        self._steering.update(tables)

    def on_pad(self) -> StateEstimate:
        """Return the estimate before the first state, which is of the point mass that the plan was made for.

        The first re-plans bring in a gimbal's side force, by continuation if a gravity turn magnifies it.
        """
        estimate = self._estimate(0.0, 0, 0.0, fairing_stuck=False)
        return replace(estimate, areas=area_tables(self._priors.mission))

    def estimates(self) -> dict[str, float]:
        """Return the estimated factors under their keys in `[truth]`."""
        return {key: self._belief.mean.item(state) for key, state in self.reported.items()}

    def assumed_wind(self) -> WindProfile | None:
        """Return the wind for `Command.assumed_wind_m_s`, or None if the autopilot has no need of it."""
        if self._last is not None and self._intervals.phase_index[self._last.phase] > self._last_gravity_turn:
            return None
        return self._wind.profile()

    def _replace_frozen_attitude(self, state: State, is_frozen: bool) -> tuple[State, float]:
        """Replace a frozen attitude by the steered one. Also return the time since one was measured."""
        last, since_s = self._last, self._frozen_since_s
        if last is None or not is_frozen:
            self._frozen_since_s = None
        elif state.time_s > last.time_s or since_s is not None:  # Two states of one instant rightly agree.
            since_s = self._frozen_since_s = last.time_s if since_s is None else since_s
            before = self._estimate(last.time_s, self._intervals.phase_index[last.phase], 0.0, False)
            attitude = steered_attitude(self._steering, state, before, self._world) or last.attitude
            state = state.model_copy(update={"attitude": attitude})
        return state, 0.0 if since_s is None else state.time_s - since_s

    def _choose_active_states(self, last: State, state: State) -> None:
        """Choose the active states again if the phase, the burning stages or the wind's level has changed."""
        is_in_air = self._altitude_m < self._priors.model.air_top_m
        level = int(self._altitude_m // sv.LEVEL_SPACING_M) if is_in_air else None
        regime = (last.phase, len(state.burned_s), state.burning, level)
        if regime == self._regime:
            return
        is_active = _is_active(self._belief, self._intervals.phase_index[last.phase], state, level)
        self._regime, self._active = regime, np.flatnonzero(is_active)
        # An inactive state keeps its mean and variance, but loses its correlations.
        self._belief = self._belief.copy()
        self._belief.covariance *= np.outer(is_active, is_active) | np.eye(len(is_active), dtype=bool)

    def _read_vane(self, state: State, phase: int, airspeed_m_s: float) -> None:
        now = replace(self._estimate(state.time_s, phase, state.phase_start_s, False), headwind_m_s=0.0)
        if expected := steered_attitude(self._steering, state, now, self._world):
            air = self._altitude_m, airspeed_m_s
            self._belief = vane.after_reading(self._belief, state.attitude, expected, *air)
            self._wind.update(self._belief.mean, *air, gap_s=0.0)

    def _restart_misalignment(self, state: State) -> None:
        """Reset the misalignment to its prior, since other motors burn now or a coast has lost its axes."""
        self._belief = self._belief.copy()
        mean, covariance, both = self._belief.mean, self._belief.covariance, span(sv.MISALIGNMENT, 2)
        mean[both] = covariance[both] = covariance[:, both] = 0.0
        covariance[both, both] = self._intervals.restart_misalignment(state) ** 2 * np.eye(2)

    def _readings(self, state: State) -> Floats:
        acceleration, magnitude = state.acceleration_m_s2, math.nan
        if acceleration is None or self._intervals.is_tailing_off(state):
            acceleration = _ABSENT
        elif self._intervals.is_gimballed(state):
            acceleration, magnitude = _ABSENT, math.hypot(*acceleration)
        fix = 2 * _ABSENT if state.fix is None else state.fix.position_m + state.fix.velocity_m_s
        mass_kg = state.mass_kg or math.nan
        return np.array((*state.position_m, *state.velocity_m_s, *acceleration, magnitude, mass_kg, *fix))

    def _cycle(self, interval: Interval, instant: Interval, readings: Floats) -> Update:
        model, mean, covariance = self._priors.model, self._belief.mean, self._belief.covariance
        return filter_cycle(self._world, model, interval, instant, readings, mean, covariance, self._active)

    def _predict(self, intervals: list[Interval]) -> None:
        for interval in intervals:
            self._adopt(self._cycle(interval, interval, _NO_READINGS))

    def _adopt(self, update: Update) -> None:
        self._belief = Belief(self._priors, update.mean, update.covariance)

    def _handle_outlier(self, state: State, instant: Interval, readings: Floats, update: Update) -> None:
        """Keep the prediction, or inflate its covariance and take the readings again, as the gate decides."""
        variances = self._gate.inflation(state, update, self._belief.covariance)
        if variances is None:
            return
        self._belief = Belief(self._priors, self._belief.mean, self._belief.covariance + np.diag(variances))
        self._regime = ()  # A state that had no variance may have some now.
        self._choose_active_states(state, state)
        if (update := self._cycle(instant, instant, readings)).is_finite:
            self._gate.note_accepted(state)
            self._adopt(update)

    def _estimate(
        self, time_s: float, phase: int, phase_start_s: float, fairing_stuck: bool
    ) -> StateEstimate:
        belief, priors, nominal = self._belief, self._priors, self._priors.nominal
        motors, extra_kg = estimated_vehicle(
            belief.mean, priors.model.stages, priors.burn_times_s, nominal.motors, nominal.aboard
        )
        if fairing_stuck:
            extra_kg += self._priors.mission.vehicle.fairing_kg
        normal_force, drag, density, upper_density, _ = belief.mean[sv.AIR].tolist()
        attitude, misalignment = self._last.attitude if self._last else ZERO, np.zeros(3)
        if self._last and self._last.burning:
            misalignment = self._intervals.tilt(belief.mean[span(sv.MISALIGNMENT, 2)], attitude)
        return StateEstimate(
            time_s=time_s,
            phase=phase,
            elapsed_s=max(time_s - phase_start_s, 0.0),
            state=belief.mean[sv.MOTION] - belief.mean[span(sv.INS_ERROR, 6)],
            motors=motors,
            extra_kg=extra_kg,
            areas=self._world.areas,
            drag=drag,
            normal_force=normal_force,
            density=density,
            upper_density=upper_density,
            wind=self._wind.table,
            headwind_m_s=self._wind.headwind_m_s(belief.covariance, self._altitude_m, time_s),
            gust_m_s=belief.mean[span(sv.GUST, 2)] * self._is_a_vane,
            altitude_m=self._altitude_m,
            misalignment=misalignment,
            attitude=np.array(attitude),
            fairing_stuck=fairing_stuck,
            belief=belief,
        )


def _is_active(belief: Belief, phase: int, state: State, level: int | None) -> NDArray[np.bool_]:
    """Mark the states to work on. The rest are known exactly, cannot act yet, or can act no longer.

    `level` is the highest wind level below the vehicle, or None above the air.
    """
    priors, is_active = belief.priors, belief.covariance.diagonal() > 0
    is_active[sv.MOTION] = is_active[span(sv.MISALIGNMENT, 2)] = True
    is_active[span(sv.INS_ERROR, 6)] = priors.model.has_imu

    has_lit = np.array([name in state.burned_s or name in state.burning for name in priors.mission.stages])
    stages = sv.stages_in(is_active)
    stages[:, sv.PROGRESS] = has_lit
    stages[:, [sv.BURN_RATE, sv.ISP, sv.WANDER, sv.WANDER_SLOPE]] &= has_lit[:, None]
    stages[priors.nominal.aboard[phase] == 0] = False

    if level is None:
        is_active[span(sv.GUST, 2)] = sv.winds_in(is_active)[:] = False
    else:
        above = np.arange(1, sv.WIND_LEVELS + 1) - level
        sv.winds_in(is_active)[(above < 0) | (above >= _ACTIVE_LEVELS)] = False
    return is_active


def _belief_after_restart(priors: Priors, state: State) -> Belief:
    """Start the filter in mid-flight, when an IMU has drifted and the propellant burnt is uncertain."""
    mean, sigmas, time_s = priors.mean.copy(), priors.sigmas.copy(), state.time_s
    mean[sv.MOTION] = state.position_m + state.velocity_m_s
    noise = np.sqrt(priors.model.reading_variances[sv.MOTION])
    sigmas[sv.MOTION] = _DIFFUSE_PRIOR * (noise + sigmas[sv.MOTION_BIAS])

    delta_v_m_s = math.dist(state.velocity_m_s, priors.nominal.start[span(sv.VELOCITY)])
    delta_v_m_s += priors.scales.gravity_m_s2 * min(time_s, sum(state.burned_s.values()))
    bias, scale, alignment, drift = sigmas[sv.IMU_ERRORS][::3]
    error_m_s = math.hypot(bias * time_s, delta_v_m_s * math.hypot(scale, alignment, drift * time_s))
    sigmas[span(sv.INS_ERROR, 6)] = np.repeat([error_m_s * time_s / 2, error_m_s], 3)

    burns = state.burned_s | state.full_throttle_s
    burned_s = np.array([burns.get(name, 0.0) for name in priors.mission.stages])
    wanders = np.array([sigma(stage.thrust_wander) for stage in priors.stage_dispersions])
    sv.stages_in(mean)[:, sv.PROGRESS] = burned_s
    spacings_s = priors.burn_times_s / (WANDER_POINTS - 1)
    sv.stages_in(sigmas)[:, sv.PROGRESS] = wanders * np.sqrt(burned_s * spacings_s)
    # An error in a burn rate has also moved that stage's progress, so the two are correlated.
    root, states = np.diag(sigmas), sv.stages_in(np.arange(len(mean)))
    root[states[:, sv.PROGRESS], states[:, sv.BURN_RATE]] = burned_s * sv.stages_in(sigmas)[:, sv.BURN_RATE]
    return Belief(priors, mean, root @ root.T)


def _reported_states(priors: Priors) -> dict[str, int]:
    states = {"drag": sv.DRAG, "density": sv.DENSITY, "upper_density": sv.UPPER_DENSITY}
    if priors.sigmas[sv.NORMAL_FORCE]:
        states["normal_force"] = sv.NORMAL_FORCE
    for stage, name in enumerate(priors.mission.stages):
        states[f"stages.{name}.burn_rate"] = sv.stage_block(stage) + sv.BURN_RATE
        states[f"stages.{name}.isp"] = sv.stage_block(stage) + sv.ISP
    return states
