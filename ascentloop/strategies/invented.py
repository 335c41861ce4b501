"""Invented launchers, sized by the rocket equation for an invented mission."""

import math

from hypothesis import strategies as st

from ascentloop.scenario.keys import Table
from ascentloop.strategies.case import Case

_G0_M_S2 = 9.80665
_LOW_ORBIT_M_S = 9700.0
"""The delta-v to 200 km, eastward from the equator, with generous losses and a reserve for dispersions."""
_RISE_S, _PITCH_OVER_S, _WITH_FAIRING_S, _STAGING_S = 6.0, 8.0, 30.0, 3.0


def _between(simplest: float, other: float, steps: int = 10) -> st.SearchStrategy[float]:
    return st.integers(0, steps).map(lambda step: round(simplest + (other - simplest) * step / steps, 4))


@st.composite
def launchers(draw: st.DrawFn) -> Case:
    """Draw whole scenarios: two to four stages, sites up to 60° north or south, and orbits of 300 to 1000 km.

    The last stage can cut off, and burns twice. Every motor has dispersions, so `errors` can follow.
    """
    count = draw(st.integers(2, 4))
    latitude_deg = float(5 * draw(st.integers(-12, 12)))
    inclination_deg = draw(_between(abs(latitude_deg) + 2, 100))
    perigee_km = draw(_between(300, 800))
    apogee_km = perigee_km + draw(_between(0, 200))
    total_delta_v_m_s = (
        _LOW_ORBIT_M_S + 0.55 * (apogee_km - 200) + 465 * (1 - math.cos(math.radians(inclination_deg)))
    )
    payload_kg = draw(_between(1000, 10000))
    fairing_kg = round(0.1 * payload_kg, 1)

    stages: Table = {}
    above_kg = payload_kg
    for number in range(count, 0, -1):
        # With more stages, each needs less delta-v and can have a solid motor's specific impulse.
        isp_s = draw(_between(340, 440) if number == count else _between(310, 340 if count == 2 else 280))
        upper = _between(1.0, 0.5) if number == count > 2 else _between(1.0, 1.4)
        thrust_to_weight = draw(_between(1.4, 1.9) if number == 1 else upper)
        above_kg += fairing_kg if number == min(2, count - 1) else 0.0
        stage = _stage(
            above_kg, total_delta_v_m_s / count, isp_s, thrust_to_weight, draw(_between(0.06, 0.10))
        )
        above_kg += stage["dry_kg"] + stage["propellant_kg"]
        stages = {f"stage-{number}": stage | ({"can_cut_off": True} if number == count else {})} | stages

    return Case(
        {
            "name": "invented",
            "site": {"latitude_deg": latitude_deg},
            "vehicle": {
                "payload_kg": payload_kg,
                "fairing_kg": fairing_kg,
                "drag_coefficient": 0.4,
                "reference_area_m2": round(0.003 * above_kg ** (2 / 3), 2),
            },
            "stages": stages,
            "target": {"perigee_km": perigee_km, "apogee_km": apogee_km, "inclination_deg": inclination_deg},
            "limits": {"angle_of_attack_deg": 2.0},
            "phases": _phases(stages),
            "dispersions": {
                "drag": 0.03,
                "density": 0.03,
                "stages": {name: {"burn_rate": 0.01, "isp": 0.002} for name in stages},
            },
        }
    )


def _stage(
    above_kg: float, delta_v_m_s: float, isp_s: float, thrust_to_weight: float, structure: float
) -> Table:
    """Size a stage for the delta-v `delta_v_m_s`. `structure` is its dry mass per kilogram of propellant."""
    ratio = math.exp(delta_v_m_s / (isp_s * _G0_M_S2))
    propellant_kg = above_kg * (ratio - 1) / (1 - structure * (ratio - 1))
    thrust_N = thrust_to_weight * _G0_M_S2 * (above_kg + (1 + structure) * propellant_kg)
    return {
        "dry_kg": round(structure * propellant_kg, 1),
        "propellant_kg": round(propellant_kg, 1),
        "burn_time_s": round(propellant_kg * isp_s * _G0_M_S2 / thrust_N, 1),
        "vacuum_thrust_kN": round(thrust_N / 1e3, 1),
    }


def _phases(stages: Table) -> list[Table]:
    def burn(name: str, stage: str, steering: str, duration_s: float | None = None, drop: str = "") -> Table:
        timing = {} if duration_s is None else {"duration_s": round(duration_s, 1)}
        return {"name": name, "burn": [stage], "steering": steering, **timing} | (
            {"drop": [drop]} if drop else {}
        )

    first, second, *_ = names = list(stages)
    phases = [
        burn("vertical-rise", first, "vertical", _RISE_S),
        burn("pitch-over", first, "optimal", _PITCH_OVER_S),
        burn(
            "gravity-turn",
            first,
            "gravity-turn",
            stages[first]["burn_time_s"] - _RISE_S - _PITCH_OVER_S,
            first,
        ),
        {"name": "staging", "duration_s": _STAGING_S},
        burn("with-fairing", second, "optimal", _WITH_FAIRING_S, "fairing"),
    ]
    for name in names[1:-1]:
        left_s = stages[name]["burn_time_s"] - (_WITH_FAIRING_S if name == second else 0.0)
        phases.append(burn(f"{name}-burn", name, "optimal", left_s, name))
    last = names[-1]
    return [
        *phases,
        burn("transfer-burn", last, "optimal"),
        {"name": "coast"},
        burn("insertion-burn", last, "optimal"),
    ]
