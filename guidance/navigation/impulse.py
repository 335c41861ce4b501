"""The error in speed at the end of a burn that guidance learns of too late to correct."""

import math
from dataclasses import dataclass

import numpy as np

from guidance.dynamics.vehicle import (
    CURVE_BURNT,
    CURVE_FLOW,
    CURVE_THRUST,
    CURVE_TIME,
    MASS,
    THRUST,
    stage_curve,
)
from guidance.navigation import filter_layout as layout
from guidance.navigation.belief import Belief
from guidance.navigation.priors import Priors, empty_mass_slopes
from guidance.navigation.settings import FILTER, FOOTPRINT
from guidance.transcription.trajectory import Propagation
from interfaces.fields import Floats
from interfaces.mission import WANDER_POINTS, sigma
from interfaces.sequence import Ending, phase_ends


def speed_sigma_m_s(belief: Belief, trajectory: Propagation, phase: int) -> float:
    """Along the thrust, at the end of a burning phase of the mission."""
    mission = belief.priors.mission
    names, end = list(mission.stages), phase_ends(mission)[phase]
    burn, drop = mission.phases[phase].burn, mission.phases[phase].drop

    def is_emptied(name: str) -> bool:
        load_kg = mission.stages[name].count * mission.stages[name].propellant_kg
        return name in end.runs_out or (
            name in drop and trajectory.unburnt_kg[name] < FOOTPRINT.dry_share * load_kg
        )

    if emptied := [names.index(name) for name in burn if is_emptied(name)]:
        return max(_burn_out_m_s(belief, trajectory, phase, stage) for stage in emptied)
    blind_s = mission.guidance.period_s if end.ending is Ending.COMMAND else FOOTPRINT.blind_s
    last = trajectory.ascent.nodes[trajectory.end_node(phase)]
    late_s = max(_cut_off_s(belief.priors, phase, name, blind_s) for name in burn)
    return float(late_s * last[THRUST] / last[MASS])


def _cut_off_s(priors: Priors, phase: int, name: str, blind_s: float) -> float:
    """The sigma of a cut-off's impulse, in seconds of thrust: the wander since the last command, and the
    tail-off."""
    mission = priors.mission
    stage, spread = mission.stages[name], priors.spreads[list(mission.stages).index(name)]
    wander = sigma(spread.thrust_wander) * min(blind_s * (WANDER_POINTS - 1) / stage.burn_time_s, 1.0)
    burns_on = any(name in later.burn for later in mission.phases[phase + 1 : phase + 2])
    return math.hypot(wander * blind_s, sigma(spread.tail_off) * stage.tail_off_s / 2 * (not burns_on))


@dataclass(frozen=True, eq=False)
class _RestOfBurn:
    """In pieces over which the wander is one unknown factor. Each array has a value for the middle of each
    piece, and last for the instant at which guidance goes blind."""

    pieces: int
    width_s: float
    ahead_s: Floats
    left_s: float
    """These three are in seconds along the motor's curves."""
    mass_kg: Floats
    push_m_s2: Floats
    drag_m_s2: Floats
    own_share: Floats
    """Of the thrust, if other stages burn too."""
    flow_kg_s: Floats
    unburnt_kg: Floats
    growth_per_s: Floats
    """Of the thrust, relative."""


def _rest_of_burn(belief: Belief, trajectory: Propagation, phase: int, stage: int) -> _RestOfBurn:
    priors, factors = belief.priors, belief.stages[stage]
    burn_time_s, curve = priors.burn_times_s[stage], stage_curve(priors.nominal, stage)
    now_s = min(max(factors[layout.PROGRESS], 0.0), burn_time_s)
    left_s, spacing_s = burn_time_s - now_s, burn_time_s / (WANDER_POINTS - 1)
    seen_s = max(left_s - factors[layout.BURN_RATE] * FOOTPRINT.blind_s, 0.0)
    pieces = max(round(seen_s / spacing_s), 1)
    ahead_s = np.append(seen_s / pieces * (np.arange(pieces) + 0.5), seen_s)

    def on_curve(row: int, later_s: float = 0.0) -> Floats:
        return np.asarray(np.interp(now_s + ahead_s + later_s, curve[CURVE_TIME], curve[row]))

    path, nodes = trajectory.path, trajectory.ascent.nodes
    is_lit = (trajectory.sequence.burning[path.phase - trajectory.first_phase, stage] > 0) & (
        path.phase <= phase
    )
    lit_s = np.cumsum(np.diff(path.time_s, prepend=path.time_s[0]) * is_lit)[is_lit]

    def on_path(values: Floats) -> Floats:
        return np.asarray(np.interp(ahead_s / max(left_s, 1e-9) * lit_s[-1], lit_s, values[is_lit]))

    mass_kg, thrust_N = on_path(nodes[:, MASS]), np.maximum(on_path(nodes[:, THRUST]), 1e-9)
    drag_N = on_path(path.density_kg_m3 * path.airspeed_m_s**2 / 2) * trajectory.world.drag_area[1].max()
    before_N, after_N = on_curve(CURVE_THRUST, -spacing_s / 2), on_curve(CURVE_THRUST, spacing_s / 2)
    is_alone = priors.nominal.burning[phase].sum() == 1
    return _RestOfBurn(
        pieces=pieces,
        width_s=seen_s / pieces,
        ahead_s=ahead_s,
        left_s=left_s,
        mass_kg=mass_kg,
        push_m_s2=thrust_N / mass_kg,
        drag_m_s2=drag_N / mass_kg,
        own_share=np.minimum(np.maximum(on_curve(CURVE_THRUST) / thrust_N, is_alone), 1.0),
        flow_kg_s=on_curve(CURVE_FLOW),
        unburnt_kg=curve[CURVE_BURNT, -1] - on_curve(CURVE_BURNT),
        growth_per_s=2 * (after_N - before_N) / spacing_s / np.maximum(after_N + before_N, 1e-9),
    )


def _burn_out_m_s(belief: Belief, trajectory: Propagation, phase: int, stage: int) -> float:
    """A covariance analysis of the rest of the burn: what will its readings tell of the impulse left?

    Specific impulse and burn rate move the acceleration alike at first. Without a mass gauge they are told
    apart only as the mass falls faster or slower, and a wander hides much of that.
    Every quantity here is a row of partial derivatives: by the filter's state, then by each piece's wander.
    """
    priors, factors, burn = (
        belief.priors,
        belief.stages[stage],
        _rest_of_burn(belief, trajectory, phase, stage),
    )
    size, rate = len(belief.mean), factors[layout.BURN_RATE]
    block = np.eye(layout.STAGE_WIDTH, size + burn.pieces, layout.FIRST_STAGE + layout.STAGE_WIDTH * stage)
    faster, isp, loading = (block[k] / factors[k] for k in (layout.BURN_RATE, layout.ISP, layout.PROPELLANT))
    wander = np.eye(burn.pieces + 1, size + burn.pieces, size)
    progress_s = block[layout.PROGRESS] + np.outer(burn.ahead_s, faster)
    progress_s += burn.width_s * (wander.cumsum(axis=0) - wander / 2)
    empty_kg = empty_mass_slopes(belief.priors, phase, np.eye(1, len(priors.spreads), stage)[0])
    loaded_kg = np.append(empty_kg, np.zeros(burn.pieces)) + np.outer(burn.unburnt_kg, loading)
    mass_kg = loaded_kg - burn.flow_kg_s[:, None] * progress_s
    thrust = isp + loading + faster + wander + burn.growth_per_s[:, None] * progress_s
    acceleration = thrust - mass_kg / burn.mass_kg[:, None]
    to_go_s = burn.left_s - burn.ahead_s[-1]
    miss_s = to_go_s * (isp + loading - loaded_kg[-1] / burn.mass_kg[-1]) - progress_s[-1]

    wander_sigma = sigma(priors.spreads[stage].thrust_wander)
    covariance = wander_sigma**2 * np.eye(size + burn.pieces)
    covariance[:size, :size] = belief.covariance
    variance = float(miss_s @ covariance @ miss_s)
    if (states := burn.width_s / rate / priors.mission.guidance.period_s) >= 1:
        sensing = _acceleration_sigmas(priors, burn, states)
        readings, sigmas = [acceleration[:-1]], [np.hypot(sensing, FOOTPRINT.unevenness * wander_sigma)]
        if priors.mission.sensors.publish_mass:  # then the rocket equation gives the specific impulse
            gauge_kg = math.sqrt(priors.model.reading_variances[layout.READ_MASS] / states)
            of_burnt = gauge_kg / max(burn.flow_kg_s[:-1].sum() * burn.width_s, 1e-9)
            readings += [mass_kg[:-1], isp[None]]
            sigmas += [np.full(burn.pieces, gauge_kg), np.hypot([sensing.min()], of_burnt)]
        slopes = np.vstack(readings)
        linked = slopes @ covariance
        shared = linked @ miss_s
        variance -= shared @ np.linalg.solve(linked @ slopes.T + np.diag(np.hstack(sigmas) ** 2), shared)
    return float(burn.push_m_s2[-1] / rate * math.sqrt(max(variance, 0.0)))


def _acceleration_sigmas(priors: Priors, burn: _RestOfBurn, states: float) -> Floats:
    """Relative, of the stage's own acceleration over each piece, which has so many states. It is read from
    the velocity or the accelerometer, and the drag and other motors blur it."""
    variances, mission = priors.model.reading_variances, priors.mission
    noise_m_s2 = math.sqrt(variances[layout.VELOCITY]) / (states * mission.guidance.period_s)
    if mission.sensors.accelerometer:
        noise_m_s2 = min(noise_m_s2, math.sqrt(variances[layout.READ_ACCELERATION] / states))
    blur_m_s2 = noise_m_s2 + FILTER.least_drag * burn.drag_m_s2
    others = FILTER.least_burn_rate * (1 - burn.own_share)
    return (blur_m_s2 / burn.push_m_s2 + others + FOOTPRINT.least_acceleration_share)[:-1]
