"""The last cut-off, on the measured orbit."""

import numpy as np

from guidance.kernels.forward import MASS, POSITION, integrate
from guidance.kernels.records import COAST, Controls, Course, World
from interfaces.fields import Floats


def final_state(world: World, course: Course, controls: Controls) -> Floats:
    """Position and velocity at the end of the course."""
    steps_s = np.where(course.modes == COAST, 10.0, 1.0)
    return integrate(world, course, controls, np.ones(len(steps_s), dtype=np.int64), steps_s)[
        -1, POSITION:MASS
    ]


def burn_to_energy_s(world: World, course: Course, controls: Controls, axis_m: float) -> float:
    """How long the course's first phase must last to end on a semi-major axis.

    That splits whatever error the steering has left evenly between the two apsides.
    """

    def excess(burn_s: float) -> float:
        state = final_state(
            world, course, controls._replace(durations_s=np.append(burn_s, controls.durations_s[1:]))
        )
        return float(
            state[3:] @ state[3:] / 2 - world.mu_m3_s2 * (1 / np.linalg.norm(state[:3]) - 0.5 / axis_m)
        )

    burn_s, nudge_s = float(controls.durations_s[0]), 1e-3
    for _ in range(3):
        here = excess(burn_s)
        slope = (excess(burn_s + nudge_s) - here) / nudge_s
        if not slope > 1e3:  # braking, or thrust across the path: energy no longer times the burn
            break
        burn_s = min(max(burn_s - here / slope, 0.0), burn_s + 30.0)
    return burn_s
