"""An extended Kalman filter for the state, the sensors' errors, each motor's performance and the air."""

import math

import numpy as np

from guidance.dynamics.environment import world_of
from guidance.navigation import filter_layout as layout
from guidance.navigation import views
from guidance.navigation.active import activate
from guidance.navigation.belief import Belief
from guidance.navigation.estimate import StateEstimate
from guidance.navigation.filter_layout import Interval
from guidance.navigation.filter_vehicle import believed_vehicle
from guidance.navigation.filtering import Update, filter_cycle
from guidance.navigation.intervals import Intervals
from guidance.navigation.outliers import Gate
from guidance.navigation.priors import LEVEL_SPACING_M, priors_of
from guidance.navigation.start import in_flight, on_the_pad
from guidance.navigation.wind import BelievedWind
from interfaces.fields import Floats
from interfaces.messages import State
from interfaces.mission import Mission
from interfaces.profiles import WindProfile
from interfaces.sequence import first_exposed_phase

_ABSENT = (math.nan,) * 3
_NO_READINGS = np.full(layout.READINGS, math.nan)


class Estimator:
    def __init__(self, mission: Mission) -> None:
        self._mission, self._priors = mission, priors_of(mission)
        self._world = world_of(mission, np.array([0.0, 0.0, 1.0]))
        self._intervals, self._gate = Intervals(self._priors), Gate(self._priors)
        self._wind = BelievedWind(self._priors)
        self._exposed = first_exposed_phase(mission)
        turns = [index for index, phase in enumerate(mission.phases) if phase.steering == "gravity-turn"]
        self._last_turn = max(turns, default=-1)
        self._reported = _reported(mission)
        self._reported_states = np.array(list(self._reported.values()))
        self._belief = on_the_pad(self._priors)
        self._last: State | None = None
        self._altitude_m = 0.0
        self._active = np.zeros(0, np.uint32)
        self._active_for: tuple[object, ...] = ()
        self.normalised_innovations = np.zeros(layout.READINGS)
        """Of the last state, squared, by reading."""

    def update(self, state: State) -> StateEstimate:
        last, self._last = self._last, state
        if last is None and state.time_s > 0:
            self._belief = in_flight(self._priors, state)
            self._gate.believe(state)
        self._activate(last or state, state)
        intervals = [] if last is None else self._intervals.between(last, state)
        if state.burning and (last is None or state.burning != last.burning):
            self._predict(intervals)
            self._restart_misalignment(state)
            intervals = []
        instant = self._intervals.instant(state)
        self._predict(intervals[:-1])
        is_frozen = last is not None and state.position_m == last.position_m  # the sensors repeat themselves
        readings = _NO_READINGS if is_frozen else self._readings(state)
        update = self._cycle(intervals[-1] if intervals else instant, instant, readings)
        self.normalised_innovations = update.normalised
        if is_frozen:
            self._adopt(update)
        elif self._gate.passes(update) and update.is_finite:
            self._gate.believe(state)
            self._adopt(update)
        else:
            self._predict(intervals[-1:])
            self._reconsider(state, instant, readings, update)

        sensed, phase = update.sensed, self._intervals.phases[state.phase]
        self._altitude_m, gap_s = max(sensed.altitude_m, 0.0), state.time_s - (last or state).time_s
        self._wind.follow(self._belief.mean, sensed.altitude_m, sensed.airspeed_m_s, gap_s)
        is_stuck = state.fairing_on and phase >= self._exposed
        return self._estimate(state.time_s, phase, state.phase_start_s, is_stuck)

    def on_pad(self) -> StateEstimate:
        """The estimate before the first state."""
        return self._estimate(0.0, 0, 0.0, fairing_stuck=False)

    def estimates(self) -> dict[str, float]:
        """Under the keys of `[truth]`."""
        return dict(zip(self._reported, self._belief.mean.take(self._reported_states).tolist(), strict=True))

    def assumed_wind(self) -> WindProfile | None:
        """For `Command.assumed_wind_m_s`: the wind of the last estimate's world. None if there is no need."""
        is_past = self._last is not None and self._intervals.phases[self._last.phase] > self._last_turn
        return None if is_past else self._wind.profile()

    def _activate(self, last: State, state: State) -> None:
        in_the_air = self._altitude_m < self._priors.model.air_top_m
        level = int(self._altitude_m // LEVEL_SPACING_M) if in_the_air else None
        conditions = (last.phase, len(state.burned_s), state.burning, level)
        if conditions != self._active_for:
            phase, self._belief = self._intervals.phases[last.phase], self._belief.copy()
            self._active, self._active_for = activate(self._belief, phase, state, level), conditions

    def _restart_misalignment(self, state: State) -> None:
        """It is of the motors that burn now, in axes that a coast's turn would lose."""
        self._belief = self._belief.copy()
        mean, covariance, both = self._belief.mean, self._belief.covariance, views.MISALIGNMENT
        mean[both] = covariance[both] = covariance[:, both] = 0.0
        covariance[both, both] = self._intervals.restart_misalignment(state) ** 2 * np.eye(2)

    def _readings(self, state: State) -> Floats:
        acceleration = state.acceleration_m_s2
        if acceleration is None or self._intervals.is_tailing_off(state):
            acceleration = _ABSENT
        fix = 2 * _ABSENT if state.fix is None else state.fix.position_m + state.fix.velocity_m_s
        return np.array(
            (*state.position_m, *state.velocity_m_s, *acceleration, state.mass_kg or math.nan, *fix)
        )

    def _cycle(self, interval: Interval, instant: Interval, readings: Floats) -> Update:
        mean, covariance = self._belief.mean, self._belief.covariance
        model = self._priors.model
        return filter_cycle(self._world, model, interval, instant, readings, mean, covariance, self._active)

    def _predict(self, intervals: list[Interval]) -> None:
        for interval in intervals:
            self._adopt(self._cycle(interval, interval, _NO_READINGS))

    def _adopt(self, update: Update) -> None:
        self._belief = Belief(self._priors, update.mean, update.covariance)

    def _reconsider(self, state: State, instant: Interval, readings: Floats, update: Update) -> None:
        """The belief is the prediction, which does not explain the readings. It may forget enough to."""
        if self._gate.passes(update):  # and yet it is not finite
            return
        variances = self._gate.variances_to_add(state, update, self._belief.covariance)
        if variances is None:
            return
        self._belief = self._belief.copy()
        self._belief.covariance[np.diag_indices(len(variances))] += variances
        self._active_for = ()
        self._activate(state, state)
        if (update := self._cycle(instant, instant, readings)).is_finite:
            self._gate.believe(state)
            self._adopt(update)

    def _estimate(
        self, time_s: float, phase: int, phase_start_s: float, fairing_stuck: bool
    ) -> StateEstimate:
        priors, belief = self._priors, self._belief
        state, motors, extra_kg = believed_vehicle(
            belief.mean,
            priors.model.stages,
            priors.burn_times_s,
            priors.nominal.motors,
            priors.nominal.aboard,
        )
        if fairing_stuck:
            extra_kg += self._mission.vehicle.fairing_kg
        drag, density, upper_density, _ = belief.mean[views.AIR].tolist()
        return StateEstimate(
            time_s=time_s,
            phase=phase,
            elapsed_s=max(time_s - phase_start_s, 0.0),
            state=state,
            motors=motors,
            extra_kg=extra_kg,
            drag=drag,
            density=density,
            upper_density=upper_density,
            wind=self._wind.table,
            headwind_m_s=self._wind.hedge_m_s(belief.covariance, self._altitude_m, time_s),
            fairing_stuck=fairing_stuck,
            belief=belief,
        )


def _reported(mission: Mission) -> dict[str, int]:
    """The states that have a key in `[truth]`."""
    states = {"drag": layout.DRAG, "density": layout.DENSITY, "upper_density": layout.UPPER_DENSITY}
    for stage, name in enumerate(mission.stages):
        block = layout.FIRST_STAGE + layout.STAGE_WIDTH * stage
        states |= {
            f"stages.{name}.burn_rate": block + layout.BURN_RATE,
            f"stages.{name}.isp": block + layout.ISP,
        }
    return states
