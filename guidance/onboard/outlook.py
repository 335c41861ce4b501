"""What a forecast promises, and what it has given up."""

import math
from dataclasses import dataclass

from guidance.model.evaluation import unburnt_kg
from guidance.onboard.cut_off import final_state
from guidance.onboard.remaining import MARGIN_SIGMAS
from guidance.onboard.replanner import Forecast
from interfaces.orbits import orbit_of
from interfaces.sequence import last_stages


@dataclass(frozen=True)
class Outlook:
    predictions: dict[str, float]
    """Under the keys of a flight's summary. A negative propellant left is the shortfall."""
    notices: tuple[str, ...]


def outlook_of(forecast: Forecast, margin_sigmas: float) -> Outlook:
    flown, problem = forecast.flown, forecast.flown.problem
    mission, controls, state = problem.mission, flown.point.controls, flown.ascent.states[-1]
    left_kg = sum(unburnt_kg(problem, controls.durations_s, name) for name in last_stages(mission))
    notices = []
    if margin_sigmas < MARGIN_SIGMAS and forecast.situation.upper_doubt > 0:
        notices.append("the margins on the limits are reduced to save propellant")
    if left_kg < -1e-5 * flown.final_mass_kg:
        notices.append("the orbit is out of reach: the propellant will run out")
        state = final_state(
            problem.world, problem.course._replace(motors=forecast.situation.motors), controls
        )
    notices += [f"the {name} cannot be held" for name in dict.fromkeys(forecast.unmet)]

    orbit = orbit_of(state[:3], state[3:], mission.earth)
    predictions = {
        "orbit.perigee_km": orbit.perigee_km,
        "orbit.apogee_km": orbit.apogee_km,
        "orbit.inclination_deg": orbit.inclination_deg,
        "propellant_left_kg": float(left_kg),
    }
    if mission.splashdown is not None and mission.splashdown.stage in flown.impacts:
        latitude_deg, longitude_deg = flown.impacts[mission.splashdown.stage][0].tolist()
        predictions |= {"splashdown.latitude_deg": latitude_deg, "splashdown.longitude_deg": longitude_deg}
    return Outlook({key: value for key, value in predictions.items() if math.isfinite(value)}, tuple(notices))
