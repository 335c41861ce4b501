"""How long a step is: the metric of the trust-region penalty, which is also the optimiser's one scaling."""

import numpy as np

from guidance.kernels.radau import ORDER
from guidance.kernels.records import MASS
from guidance.kernels.terms import MetricScales, step_metric
from guidance.model.evaluation import Evaluation
from guidance.optimiser.settings import TRUST_REGION
from interfaces.fields import Floats


def trust_metric(at: Evaluation, least_impulse_m_s: float) -> tuple[Floats, Floats]:
    """Its diagonal: by column, about what a unit step costs at second order, in m/s. And the rest of it."""
    problem = at.problem
    layout, speed_m_s = problem.layout, problem.scales.speed_m_s
    scales = MetricScales(
        problem.scales.exhaust_speed_m_s,
        problem.world.mu_m3_s2,
        TRUST_REGION.burn * speed_m_s,
        TRUST_REGION.sweep * speed_m_s,
        least_impulse_m_s,
    )
    sizes, coupled = step_metric(
        at.flown.ascent, problem.timing_columns, layout.first_columns, layout.slacks, scales
    )
    sizes[layout.anomaly] = speed_m_s * (TRUST_REGION.anomaly * problem.orbit.eccentricity + 1e-4)
    if problem.schedule.is_throttled:
        coupled[layout.scalars, layout.scalars] += _throttle_metric(at, least_impulse_m_s)
    return sizes, coupled


def _throttle_metric(at: Evaluation, least_impulse_m_s: float) -> Floats:
    """Of each throttle's level, which is a ratio of two scalars."""
    problem, nodes, schedule = at.problem, at.flown.ascent.nodes, at.problem.schedule
    first_nodes = ORDER * problem.mesh.segment_starts + np.arange(len(problem.mesh.segment_starts))
    mass_ratios = nodes[first_nodes[:-1], MASS] / nodes[first_nodes[1:] - 1, MASS]
    gains_m_s = problem.scales.exhaust_speed_m_s * np.log(mass_ratios)
    weights = TRUST_REGION.throttle * (
        gains_m_s[schedule.knot_phases] * schedule.knot_shares + least_impulse_m_s
    )
    levels = problem.throttle_columns(at.point.controls, shortest_s=1.0)
    return np.asarray(levels * weights @ levels.T)
