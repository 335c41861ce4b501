"""The attitude loop: its control law, and its stability margins.

The law asks for an angular acceleration, and the caller divides that by the gimbals' effectiveness at the
instant. This is the gain schedule: the response is the same second-order one all along the ascent.
"""

import math

from interfaces.jit import Floats2, inner
from simulator.rigid_body.algebra import NOSE, clipped, combine, cross, norm, off_axis, scaled, turn_between
from simulator.rigid_body.hardware import ACTUATOR_DAMPING
from simulator.vectors import Vec

DAMPING = 0.8
OBSERVER_SHARE = 0.5
"""The bandwidth of the estimate of unexpected moments, as a share of the loop's."""
SCHEDULE_SHARE = 0.125
"""How fast the gain may rise as a thrust fades, as a share of the loop's bandwidth.

A gain that kept up with a tail-off would grow without bound, and throw the nozzle against its stop.
"""
LARGEST_GAIN_MARGIN_DB = 60.0
"""A weathercock on jets is stable at any gain, and a table of results needs a finite number."""

_SCAN_RATIO = 0.7
_BISECTIONS = 14


@inner
def slewed(reference: Vec, before: Vec, command: Vec, kept: float, reach_rad: float) -> Vec:
    """Turn the reference by at most `reach_rad`, while its command moves from `before` to `command`.

    The share `kept` of the gap between them is left for later. So a command that moves smoothly is followed
    with no lag, while a jump fades in and does not kick the gimbal to its rate limit.
    """
    gap, _ = turn_between(reference, before)
    angle, about = turn_between(reference, command)
    angle = min(max(angle - kept * gap, 0.0), reach_rad)
    turned = combine(math.cos(angle), reference, math.sin(angle), cross(about, reference))
    return scaled(1.0 / norm(turned), turned)


@inner
def wanted_acceleration(
    reference: Vec, rates_rad_s: Vec, bandwidth: float, most_rad_s2: float, most_rad_s3: float
) -> Vec:
    """Return the pitch and yaw acceleration that turns the nose to a reference. Vectors are in body axes.

    For small errors this is ω² e − 2ζω θ'. For large ones it asks for no rate and no acceleration that half
    of the controls' authority could not stop in time. Without that, a rate-limited gimbal oscillates.
    """
    error, about = turn_between(NOSE, reference)
    rate = min(bandwidth / (2 * DAMPING) * error, math.sqrt(most_rad_s2 * error))
    if rate**3 > most_rad_s3 / 2 * error**2:
        rate = (most_rad_s3 / 2 * error**2) ** (1 / 3)
    lacking = combine(rate, about, -1.0, off_axis(rates_rad_s))
    return clipped(scaled(2 * DAMPING * bandwidth, lacking), math.sqrt(most_rad_s3 * norm(lacking)))


@inner
def _loop(frequency: float, loop: Vec, actuators: Floats2) -> complex:
    """Return N(jω), where the loop broken at the controls' moment is N(s) / (s² − μ)."""
    bandwidth, _, expected = loop
    s, observer = 1j * frequency, OBSERVER_SHARE * bandwidth
    law = (bandwidth**2 + expected + 2 * DAMPING * bandwidth * s) * (s + observer)
    law += observer * (s * s - expected)
    response = 0j
    for row in range(len(actuators)):
        share, lag = actuators[row, 0], s * actuators[row, 1]
        response += share / (1 + (2 * ACTUATOR_DAMPING + lag) * lag)
    return law * response / (s + observer * (1 - response))


@inner
def _holds(is_gain: bool, frequency: float, loop: Vec, actuators: Floats2) -> bool:
    """Return whether the loop's gain is over one or, if not `is_gain`, whether its phase leads −180°."""
    numerator = _loop(frequency, loop, actuators)
    if is_gain:
        return numerator.real**2 + numerator.imag**2 > (frequency**2 + loop[1]) ** 2
    return numerator.imag > 0


@inner
def _crossover(is_gain: bool, above: float, loop: Vec, actuators: Floats2) -> float:
    """Return the highest frequency under `above` at which `_holds` changes, or zero if there is none."""
    at_top, below = _holds(is_gain, above, loop, actuators), _SCAN_RATIO * above
    while _holds(is_gain, below, loop, actuators) == at_top:
        above, below = below, _SCAN_RATIO * below
        if below < loop[0] / 100:
            return 0.0
    for _ in range(_BISECTIONS):
        middle = (above + below) / 2
        if _holds(is_gain, middle, loop, actuators) == at_top:
            above = middle
        else:
            below = middle
    return below


@inner
def margins(loop: Vec, actuators: Floats2) -> tuple[float, float]:
    """Return the gain margin in dB and the delay margin in s. Neither is positive if the loop is unstable.

    `loop` is the bandwidth, and the true and the expected μ: the air's angular acceleration for each radian
    of attack. A row of `actuators` is one's share of the control, and the inverse of its bandwidth.
    """
    top = 100 * (loop[0] + math.sqrt(abs(loop[1])))
    for row in range(len(actuators)):
        if actuators[row, 1] > 0:
            top = max(top, 4 / actuators[row, 1])

    # The loop is stable while its gain passes through one inside the band in which its phase leads.
    gain_dB, lead_top = LARGEST_GAIN_MARGIN_DB, top
    if not _holds(False, top, loop, actuators):
        lead_top = _crossover(False, top, loop, actuators)
        if lead_top == 0.0 or lead_top**2 + loop[1] <= 0:
            return 0.0, 0.0
        gain = abs(_loop(lead_top, loop, actuators) / (lead_top**2 + loop[1]))
        gain_dB = min(gain_dB, -20 * math.log10(gain))
    lead_bottom = _crossover(False, lead_top, loop, actuators)
    if lead_bottom > 0 and lead_bottom**2 + loop[1] > 0:
        gain = abs(_loop(lead_bottom, loop, actuators)) / (lead_bottom**2 + loop[1])
        gain_dB = min(gain_dB, 20 * math.log10(gain))

    crossover = _crossover(True, top, loop, actuators)
    if crossover == 0.0:
        return min(gain_dB, 0.0), 0.0
    numerator = _loop(crossover, loop, actuators)
    return gain_dB, math.atan2(numerator.imag, numerator.real) / crossover
