"""Whole missions: an invented launcher with any mixture of the features that a scenario can have.

Physics allows each one. Its zones and limits surround its own free plan, which is the plan without them, and
leave room for the errors. Its tolerances are those that its sensors and errors allow.
"""

import math
from collections.abc import Iterator

import numpy as np
from hypothesis import strategies as st

from ascentloop.flight.preparation import PlanFailed, nominal_plan
from ascentloop.geography import unit_vectors
from ascentloop.scenario import Scenario
from ascentloop.scenario.keys import Table
from ascentloop.strategies.case import Case
from ascentloop.strategies.draws import Draws, ShrinkingDraws
from ascentloop.strategies.invented import KINDS, invent_launcher
from guidance.plan import Plan
from interfaces.frames import wrap_degrees
from interfaces.mission import FAIRING, Mission, StageDispersions, Success, sigma
from interfaces.orbits import target_orbit
from interfaces.trajectory import Impact
from simulator.conditions import Truth
from simulator.truth import draw_truth

_SIGMAS = 4.0
"""Limits and tolerances leave room for this many sigmas of the errors that guidance cannot remove."""
_MOTOR_SIGMAS = {
    "burn_rate": 0.01,
    "isp": 0.003,
    "dry_mass": 0.003,
    "propellant_mass": 0.001,
    "thrust_wander": 0.007,
    "misalignment_deg": 0.1,
}
_AIR_SIGMAS = {"drag": 0.05, "density": 0.03, "upper_density": 0.1, "density_profile": 0.03, "wind_m_s": 8.0}
_FIX_SIGMAS = {"position_m": 20.0, "velocity_m_s": 0.2, "position_bias_m": 10.0, "velocity_bias_m_s": 0.05}
_ACCELEROMETER_SIGMAS = {"acceleration_m_s2": 0.02, "acceleration_bias_m_s2": 0.002}
_INERTIAL_SIGMAS = {"bias_m_s2": 3e-4, "scale": 1e-4, "gyro_drift_deg_h": 0.05, "alignment_deg": 0.01}
_WORST_LINK = {"latency_s": 0.5, "jitter_s": 0.2, "loss": 0.1, "duplication": 0.05, "reordering": 0.05}
"""Each of these tables gives the largest value that is drawn for a key."""


@st.composite
def missions(draw: st.DrawFn) -> Case:
    """Draw a launcher and an orbit, with any mixture of winds, sensors, autopilots, links, zones and limits.

    The payload is at most 90% of the best, and `[truth]` holds one draw of the errors. Drawing a mission
    plans it twice. If either plan fails, the mission is given as it stood then.
    """
    draws = ShrinkingDraws(draw)
    return invent_mission(draws, draws.choice(KINDS), "invented")


def invent_mission(draws: Draws, kind: str, name: str) -> Case:
    """Return a whole mission for a launcher of one of the `KINDS`."""
    launcher = invent_launcher(draws, kind, name)
    case = Case.of(launcher)
    intended_kg = case.tables["vehicle"].pop("payload_kg", math.inf)
    for feature in (_forecast, _autopilot, _tail_off, _dispersions, _sensors, _link):
        case = case.changed(feature(draws, case.scenario))
    try:
        best_kg = nominal_plan(case.scenario).payload_kg
        case = case.changed({"vehicle": {"payload_kg": min(draws.uniform(0.6, 0.9) * best_kg, intended_kg)}})
        free = nominal_plan(case.scenario)
    except PlanFailed:
        return case
    truth = draw_truth(case.scenario, Truth(), draws.choice(range(2**31)))
    case = case.changed({"limits": dict(_limits(draws, free)), "truth": truth})
    return case.changed(_zones(draws, free)).changed({"success": _tolerances(case.scenario, free)})


def _some_of(draws: Draws, largest: dict[str, float]) -> Table:
    """Draw most of the keys, each between a quarter of its largest value and the whole."""
    return {
        key: round(draws.uniform(most / 4, most), 7) for key, most in largest.items() if draws.chance(0.7)
    }


def _has_air(mission: Mission) -> bool:
    return mission.earth.atmosphere != "vacuum"


def _is_high(mission: Mission) -> bool:
    return 1e3 * (target_orbit(mission).apogee_km or math.inf) > mission.earth.radius_m


def _forecast(draws: Draws, mission: Mission) -> Table:
    """Draw a wind that peaks in a jet, and turns with altitude."""
    if not (_has_air(mission) and draws.chance(0.5)):
        return {}
    jet_km, jet_m_s = draws.uniform(8, 14), draws.uniform(5, 60)
    speeds_m_s = jet_m_s * np.array([draws.uniform(0, 0.15), 1.0, draws.uniform(0.1, 0.5), 0.0])
    bearings = np.radians(draws.uniform(0, 360) + draws.uniform(0, 40) * np.array([-1, 0, 1, 1]))
    east, north = (np.round(speeds_m_s * part(bearings), 2) for part in (np.sin, np.cos))
    return {"earth": {"wind_m_s": {"altitude_km": [0.0, jet_km, 22.0, 50.0], "east": east, "north": north}}}


def _autopilot(draws: Draws, mission: Mission) -> Table:
    autopilot: Table = {"senses_wind": False} if _has_air(mission) and draws.chance(0.4) else {}
    if not draws.chance(0.5):
        return {"autopilot": autopilot}
    autopilot |= {"slew_rate_deg_s": draws.choice((10.0, 5.0, 3.0, 2.0)), "lag_s": draws.uniform(0, 1)}
    # Steering that lags cannot follow the airflow exactly, so it needs an allowance.
    return {"autopilot": autopilot, "limits": {"angle_of_attack_deg": draws.uniform(2, 5)}}


def _tail_off(draws: Draws, mission: Mission) -> Table:
    name, stage = list(mission.stages.items())[-1]
    if not (stage.can_cut_off and draws.chance(0.3)):
        return {}
    return {
        "stages": {name: {"tail_off_s": draws.uniform(0.2, 2)}},
        "dispersions": {"stages": {name: _some_of(draws, {"tail_off": 0.05})}},
    }


def _dispersions(draws: Draws, mission: Mission) -> Table:
    motors = _some_of(draws, _MOTOR_SIGMAS) if draws.chance(0.85) else {}
    air = _some_of(draws, _AIR_SIGMAS) if _has_air(mission) and draws.chance(0.85) else {}
    return {"dispersions": air | {"stages": dict.fromkeys(mission.stages, motors)}}


def _sensors(draws: Draws, mission: Mission) -> Table:
    if not draws.chance(0.65):
        return {}
    sensors = _some_of(draws, _FIX_SIGMAS)
    if draws.chance(0.5):
        sensors["publish_mass"] = False
    if draws.chance(0.6):
        sensors |= {"accelerometer": True} | _some_of(draws, _ACCELEROMETER_SIGMAS)
    if draws.chance(0.35):
        # An unaided unit drifts too far on the way to a high orbit.
        fixes = {"gnss_period_s": draws.uniform(1, 30)} if _is_high(mission) or draws.chance(0.5) else {}
        sensors["inertial"] = _some_of(draws, _INERTIAL_SIGMAS) | fixes
    return {"sensors": sensors}


def _link(draws: Draws, mission: Mission) -> Table:
    periods: Table = {
        "period_s": draws.choice((5.0, 4.0, 3.0, 2.0, 1.0)),
        "coast_period_s": draws.choice((60.0, 30.0)),
    }
    if _is_high(mission):  # A re-plan in every minute of a coast of hours would take most of the time.
        periods["convex"] = {"coast_replan_s": 600.0}
    return {"guidance": periods, "link": _some_of(draws, _WORST_LINK) if draws.chance(0.4) else {}}


def _last_motor_sigmas(mission: Mission) -> StageDispersions:
    """Return the last stage's dispersions. The other stages have the same, apart from the tail-off's."""
    return mission.dispersions.stages.get(list(mission.stages)[-1], StageDispersions())


def _limits(draws: Draws, free: Plan) -> Iterator[tuple[str, float]]:
    """Yield some limits that the launcher lacks, each as near to the free plan as the errors allow."""
    mission, path = free.mission, free.trajectory
    air, motor = mission.dispersions, _last_motor_sigmas(mission)
    thrust = math.hypot(sigma(motor.burn_rate), sigma(motor.thrust_wander), sigma(motor.isp))

    def is_drawn(key: str) -> bool:
        return getattr(mission.limits, key) is None and draws.chance(0.3)

    def above(key: str, relative_sigma: float) -> float:
        return float(path.quantities[key].max()) * (draws.uniform(1.02, 1.08) + _SIGMAS * relative_sigma)

    if is_drawn(key := "acceleration_m_s2"):
        yield key, above(key, thrust + sigma(motor.dry_mass))
    if is_drawn(key := "min_altitude_km"):
        altitude_km = path.quantities["altitude_km"]
        is_past_a_crest = np.logical_or.accumulate(altitude_km < np.maximum.accumulate(altitude_km) - 1e-3)
        lowest_km = altitude_km[is_past_a_crest].min(initial=altitude_km[-1])
        yield key, draws.uniform(0.7, 0.95) * float(lowest_km)
    if not _has_air(mission):
        return
    if mission.vehicle.fairing_kg and is_drawn(key := "heat_flux_W_m2"):
        # Guidance can loft the path or keep the fairing for longer, so this limit needs less room.
        yield key, max(free.max_heat_flux_W_m2 * draws.uniform(1.1, 1.5), 500.0)
    peak = int(path.dynamic_pressure_Pa.argmax())
    # The heat flux is the dynamic pressure times the airspeed.
    gust = sigma(air.wind_m_s) * float(path.dynamic_pressure_Pa[peak] / path.heat_flux_W_m2[peak])
    pressure = math.hypot(2 * thrust, 2 * gust, sigma(air.density), sigma(air.density_profile))
    if is_drawn(key := "dynamic_pressure_Pa"):
        yield key, above(key, pressure)
    if is_drawn(key := "q_alpha_Pa_deg"):
        attack_deg = draws.uniform(0.5, 2) + math.degrees(_SIGMAS * gust)
        yield key, above(key, pressure) + attack_deg * free.max_dynamic_pressure_Pa


def _zones(draws: Draws, free: Plan) -> Table:
    """Draw a box, a polygon or a keep-out for some of the dropped bodies, or aim one at its free impact."""
    mission, tables = free.mission, {}
    zones: Table = {}
    for body, fall in free.falls.items():
        if (impact := fall.impact) is None or abs(impact.latitude_deg) > 70:
            continue
        # The scatter of an impact grows with its range, and without bound near orbital speed.
        if (range_deg := _range_deg(mission, impact)) > 30 or not draws.chance(0.35):
            continue
        radius_deg = 0.3 + draws.uniform(0.1, 0.2) * range_deg
        shape = draws.choice(("box", "inside", "outside", "aim"))
        if shape != "aim":
            zones[body] = _zone(draws, shape, impact, radius_deg)
        elif body != FAIRING:
            tolerance_km = math.radians(radius_deg) * mission.earth.radius_m / 1e3
            aim = {"stage": body, "latitude_deg": impact.latitude_deg, "longitude_deg": impact.longitude_deg}
            tables = {"splashdown": aim, "success": {"splashdown_km": tolerance_km}}
    return tables | {"drop_zones": zones}


def _range_deg(mission: Mission, impact: Impact) -> float:
    ends = np.array([(place.latitude_deg, place.longitude_deg) for place in (mission.site, impact)])
    site, point = unit_vectors(ends[:, 0], ends[:, 1])
    return math.degrees(math.acos(min(site @ point, 1.0)))


def _zone(draws: Draws, shape: str, impact: Impact, radius_deg: float) -> Table:
    """Draw a zone that the impact keeps, with the nearest edge about half of `radius_deg` away or more."""
    bearing = draws.uniform(0, 2 * math.pi)
    offset = 1.6 if shape == "outside" else draws.uniform(0, 0.3)
    if shape == "box":
        corners = np.array([-1 - 1j, 1 + 1j])  # The real part is north, and the imaginary part is east.
    else:
        count = draws.choice((4, 5, 6))
        corners = np.exp(2j * np.pi * (np.arange(count) + draws.uniform(0, 1)) / count)
    corners = radius_deg * (corners + offset * np.exp(1j * bearing))
    east_deg = corners.imag / math.cos(math.radians(impact.latitude_deg))
    outline = {
        "latitude_deg": impact.latitude_deg + corners.real,
        "longitude_deg": [wrap_degrees(impact.longitude_deg + each) for each in east_deg],
    }
    return outline if shape == "box" else {shape: [outline]}


def _tolerances(scenario: Scenario, free: Plan) -> Table:
    """Widen the usual tolerances by the effect of the velocity error that no guidance can remove."""
    earth, target, usual = scenario.earth, target_orbit(scenario), Success()
    error_m_s = _SIGMAS * math.hypot(
        _navigation_sigma_m_s(scenario, free), _cut_off_sigma_m_s(scenario, free)
    )
    axis_m = earth.radius_m + 500 * ((target.perigee_km or 0.0) + (target.apogee_km or 0.0))
    speed_m_s = float(np.linalg.norm(free.trajectory.velocity_m_s[-1]))
    # By the vis-viva equation, a change of speed moves the far apsis by 4 a² v / μ times as much.
    apsis_km = 4 * axis_m**2 * speed_m_s / earth.mu_m3_s2 * error_m_s / 1e3
    return {
        "apsis_km": round(usual.apsis_km + apsis_km, 1),
        "inclination_deg": round(usual.inclination_deg + math.degrees(error_m_s / speed_m_s), 3),
    }


def _navigation_sigma_m_s(scenario: Scenario, free: Plan) -> float:
    """Estimate the final state's error. A position error counts as the velocity of equal effect."""
    sensors, earth, path = scenario.sensors, scenario.earth, free.trajectory
    rate_rad_s = math.sqrt(earth.mu_m3_s2 / earth.radius_m**3)
    position_m = math.hypot(sensors.position_m, sensors.position_bias_m)
    fix_m_s = math.hypot(sensors.velocity_m_s, sensors.velocity_bias_m_s, rate_rad_s * position_m)
    if (unit := sensors.inertial) is None:
        return fix_m_s
    unaided_s = unit.gnss_period_s or free.final_time_s
    force_m_s2 = path.quantities["acceleration_m_s2"]
    delta_v_m_s = min(float(np.trapezoid(force_m_s2, path.time_s)), unaided_s * float(force_m_s2.max()))
    tilt = math.radians(math.hypot(unit.alignment_deg, unit.gyro_drift_deg_h * free.final_time_s / 3600))
    drift_m_s = math.hypot(unit.bias_m_s2 * unaided_s, math.hypot(unit.scale, tilt) * delta_v_m_s)
    # Gravity's gradient adds to a drift.
    return math.hypot(fix_m_s, drift_m_s * (1 + rate_rad_s * unaided_s))


def _cut_off_sigma_m_s(scenario: Scenario, free: Plan) -> float:
    """Estimate the error in the delta-v that comes after guidance's last useful command."""
    (*_, stage), motor, path = scenario.stages.values(), _last_motor_sigmas(scenario), free.trajectory
    force_m_s2, link = path.quantities["acceleration_m_s2"], scenario.link
    last_m_s2 = float(force_m_s2[force_m_s2 > 0.01 * force_m_s2.max()][-3:].max())
    # A lost message lengthens the wait by a period.
    blind_s = scenario.guidance.period_s * (1 + bool(link.loss)) + 2 * (link.latency_s + link.jitter_s)
    thrust = math.hypot(
        sigma(motor.thrust_wander), sigma(motor.isp), math.radians(sigma(motor.misalignment_deg))
    )
    error_m_s = last_m_s2 * math.hypot(thrust * blind_s, sigma(motor.tail_off) * stage.tail_off_s / 2)
    if stage.can_cut_off:
        return error_m_s
    burn_m_s = float(np.trapezoid(force_m_s2 * (np.array(path.phase) == path.phase[-1]), path.time_s))
    impulse = math.hypot(sigma(motor.isp), sigma(motor.propellant_mass), sigma(motor.dry_mass))
    return math.hypot(error_m_s, impulse * burn_m_s)
