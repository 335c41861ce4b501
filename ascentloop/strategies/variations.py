"""Strategies that change a scenario. A key that shrinks to no change is left out of the file."""

from hypothesis import strategies as st

from ascentloop.scenario import ScenarioLike
from ascentloop.scenario.keys import Table
from ascentloop.strategies.case import Case
from interfaces.mission import PROFILE_STEP_KM, Mission, Uniform, sigma
from interfaces.orbits import Elements, target_orbit

_STEPS = 20
"""The number of steps each side of zero. Whole steps shrink in few flights, and print as round numbers."""
_SHAPES = {"thrust_wander": 3, "misalignment_deg": 2}
"""The length of each of a stage's errors that is not a single number."""
_LOWEST_PERIGEE_KM = 200.0


def _offsets(reach: float) -> st.SearchStrategy[float]:
    return st.integers(-_STEPS, _STEPS).map(lambda steps: round(reach * steps / _STEPS, 9))


def _scale(value: float | tuple[float, ...], offset: float) -> float | list[float]:
    if isinstance(value, tuple):
        return [round(item * (1 + offset), 6) for item in value]
    return round(value * (1 + offset), 6)


@st.composite
def vehicles(draw: st.DrawFn, base: ScenarioLike | Case, spread: float = 0.02) -> Case:
    """Draw a launcher's masses, thrusts and area within ± `spread`. Guidance is told of these changes."""
    case = Case.of(base)

    def vary(part: object, *keys: str) -> Table:
        offsets = {key: draw(_offsets(spread)) for key in keys if getattr(part, key)}
        return {key: _scale(getattr(part, key), offset) for key, offset in offsets.items() if offset}

    stages = case.scenario.stages
    return case.changed(
        {
            "vehicle": vary(case.scenario.vehicle, "payload_kg", "fairing_kg", "reference_area_m2"),
            "stages": {name: vary(stage, "dry_kg", "vacuum_thrust_kN") for name, stage in stages.items()},
        }
    )


@st.composite
def targets(
    draw: st.DrawFn, base: ScenarioLike | Case, altitude_km: float = 100.0, inclination_deg: float = 5.0
) -> Case:
    """Draw a target within these distances of the scenario's own, in each apsis and in inclination.

    An element that the scenario leaves free stays free.
    """
    case = Case.of(base)
    scenario, wanted = case.scenario, target_orbit(case.scenario)
    shifts_km = draw(_offsets(altitude_km)), draw(_offsets(altitude_km))
    target: Table = _shifted_apsides(scenario, wanted, shifts_km) if any(shifts_km) else {}
    if (tilt_deg := draw(_offsets(inclination_deg))) and wanted.inclination_deg is not None:
        # A plane that does not pass over the site needs a dog-leg, which makes it a different mission.
        least_deg = min(abs(scenario.site.latitude_deg), wanted.inclination_deg, 180 - wanted.inclination_deg)
        target["inclination_deg"] = min(max(wanted.inclination_deg + tilt_deg, least_deg), 180 - least_deg)
    return case.changed({"target": target})


def _shifted_apsides(mission: Mission, wanted: Elements, shifts_km: tuple[float, float]) -> Table:
    given = {key: km for key in ("perigee_km", "apogee_km") if (km := getattr(wanted, key)) is not None}
    lowest_km = min([*given.values(), _LOWEST_PERIGEE_KM])
    apsides_km = sorted(
        max(km + shift_km, lowest_km) for km, shift_km in zip(given.values(), shifts_km, strict=False)
    )
    if not given or wanted.semi_major_axis_km is None:
        return dict(zip(given, apsides_km, strict=True))
    perigee_km, apogee_km = apsides_km
    axis_km = mission.earth.radius_m / 1e3 + (perigee_km + apogee_km) / 2
    return {"semi_major_axis_km": axis_km, "eccentricity": (apogee_km - perigee_km) / (2 * axis_km)}


@st.composite
def errors(
    draw: st.DrawFn, base: ScenarioLike | Case, sigmas: float = 2.0, at_most: int | None = None
) -> Case:
    """Draw a `[truth]`, which guidance is not told of, with each key of `[dispersions]` within ± `sigmas`.

    All the keys may be off at once, unless `at_most` limits their number. A uniform error keeps within its
    own bounds up to 3 sigmas, and exceeds them beyond that. One of `truth.soundings` is chosen too, if there
    are any.
    """
    case = Case.of(base)
    dispersions = case.scenario.dispersions
    spreads: dict[tuple[str | None, str], float | Uniform] = {
        (name, key): spread for name, stage in dispersions.stages.items() for key, spread in stage
    }
    spreads |= {(None, key): spread for key, spread in dispersions if key != "stages"}
    keys = [key for key, spread in spreads.items() if sigma(spread)]
    if at_most is not None and keys:
        keys = draw(st.lists(st.sampled_from(keys), min_size=min(at_most, 1), max_size=at_most, unique=True))
    truth: Table = {"stages": {name: {} for name in dispersions.stages}}
    for stage, key in keys:
        spread = spreads[stage, key]
        reach = sigmas * sigma(spread)
        if isinstance(spread, Uniform):
            reach = min(reach, spread.half_width * max(sigmas / 3, 1))
        if (value := _error(draw, key, reach)) is not None:
            (truth if stage is None else truth["stages"][stage])[key] = value
    given = case.scenario.truth
    if given.soundings and given.sounding is None:
        truth["sounding"] = draw(st.sampled_from([sounding.name for sounding in given.soundings]))
    return case.changed({"truth": truth})


def _error(draw: st.DrawFn, key: str, reach: float) -> float | list[float] | Table | None:
    """Draw the value of one key of `[truth]`, or None if it is nominal."""
    count = {"wind_m_s": 6, "density_profile": 4, **_SHAPES}.get(key, 1)
    largest = {"wind_m_s": 1000.0, "misalignment_deg": 45.0}.get(key, 0.99)
    offsets = [draw(_offsets(min(reach, largest))) for _ in range(count)]
    factors = [round(1 + offset, 9) for offset in offsets]
    if not any(offsets):
        return None
    if key == "wind_m_s":  # Wind matters most in the lowest layers.
        altitudes_km = [PROFILE_STEP_KM * level for level in range(5)]
        return {"altitude_km": altitudes_km, "east": [0, *offsets[:3], 0], "north": [0, *offsets[3:], 0]}
    if key == "density_profile":  # These levels cover the ascent, the fall, the fairing's drop and above.
        return {"altitude_km": [10.0, 50.0, 110.0, 150.0], "factor": factors}
    return offsets if key == "misalignment_deg" else factors if count > 1 else factors[0]
