"""Rules on the hardware: motors, drag, weight and their errors."""

from collections.abc import Iterator

import numpy as np

from interfaces.atmosphere import atmosphere_of
from interfaces.checks.problem import MAX_DURATION_S, MAX_TABLE_ROWS, Problem, Problems, rising, unknown
from interfaces.frames import pad_state, pad_vertical
from interfaces.mission import FAIRING, PAYLOAD, DragTable, Mission, Stage, sigma
from interfaces.motors import motor_curve

SPECIFIC_IMPULSES_S = (20.0, 1000.0)  # from below cold gas to above nuclear thermal
THRUST_RISE_S = 2.0
"""A measured curve starts from nothing, so the first stage has this long to outweigh the launcher."""

_STANDARD_GRAVITY_M_S2 = 9.80665


def launcher_rules(mission: Mission) -> Iterator[Problems]:
    yield from (motor_problems(name, stage) for name, stage in mission.stages.items())
    yield from (_masses(mission), _drag_tables(mission), _lift_off(mission), _dispersions(mission))


def _curves(key: str, stage: Stage) -> Problems:
    if stage.burn_time_s > MAX_DURATION_S or stage.burn_time_s < 0.01:
        yield Problem(f"{key}.burn_time_s", f"must be between 0.01 and the limit of {MAX_DURATION_S:g}")
    for name in ("vacuum_thrust_kN", "mass_flow_kg_s"):
        if not isinstance(values := getattr(stage, name), tuple):
            continue
        if not any(values):
            yield Problem(f"{key}.{name}", "needs a value above zero")
        elif len(values) > MAX_TABLE_ROWS:
            yield Problem(f"{key}.{name}", f"has {len(values)} values, and the limit is {MAX_TABLE_ROWS}")
        elif stage.time_s is not None and len(values) not in (1, len(stage.time_s)):
            yield Problem(f"{key}.{name}", f"has {len(values)} values for {len(stage.time_s)} in time_s")
    if (times := stage.time_s) is not None:
        yield from rising(f"{key}.time_s", times)
        if times and (times[0] != 0 or abs(times[-1] - stage.burn_time_s) > 1e-9):
            cause = (
                f"the curve runs from {times[0]:g} to {times[-1]:g} s, not from 0 to {stage.burn_time_s:g}"
            )
            yield Problem(f"{key}.burn_time_s", cause)


def motor_problems(name: str, stage: Stage) -> Problems:
    key = f"stages.{name}"
    if name == FAIRING or not name.strip() or not name.isprintable():
        yield Problem(key, f"{name!r} cannot name a stage. Choose another name.")
    if stage.tail_off_s and not stage.can_cut_off:
        cause = "follows a commanded cut-off, which needs can_cut_off = true. Or shape the thrust curve."
        yield Problem(f"{key}.tail_off_s", cause)
    if stage.reserve_kg >= stage.propellant_kg:
        cause = f"{stage.reserve_kg:g} kg leaves nothing to burn of propellant_kg, {stage.propellant_kg:g}"
        yield Problem(f"{key}.reserve_kg", cause)
    elif stage.reserve_kg and not stage.can_cut_off:
        cause = "a stage stops with propellant left only if can_cut_off = true. Or add it to dry_kg."
        yield Problem(f"{key}.reserve_kg", cause)
    if curve_problems := list(_curves(key, stage)):
        yield from curve_problems
        return
    with np.errstate(all="ignore"):
        curve = motor_curve(stage)
        impulse_N_s = np.trapezoid(curve.vacuum_thrust_N, curve.time_s)
        isp_s = impulse_N_s / (curve.burned_kg[-1] * _STANDARD_GRAVITY_M_S2)
    lowest_s, highest_s = SPECIFIC_IMPULSES_S
    if not lowest_s <= isp_s <= highest_s:
        slip = "newtons" if isp_s > highest_s else "meganewtons"
        yield Problem(
            f"{key}.vacuum_thrust_kN",
            f"with propellant_kg and burn_time_s it gives an impossible specific impulse of {isp_s:.6g} s "
            f"(launchers have 200 to 470). Is the thrust in {slip}, not kilonewtons? Are the masses in kg?",
        )


def _masses(mission: Mission) -> Problems:
    for name in mission.masses:
        if name in mission.stages:
            yield Problem(f"masses.{name}", f"a stage is named {name!r} too. Names must differ.")
        elif name in (FAIRING, PAYLOAD) or not name.strip() or not name.isprintable():
            yield Problem(f"masses.{name}", f"{name!r} cannot name a mass. Choose another name.")


def _drag_tables(mission: Mission) -> Problems:
    for section in ("vehicle", "splashdown"):
        owner = getattr(mission, section)
        if owner is not None and isinstance(table := owner.drag_coefficient, DragTable):
            yield from rising(f"{section}.drag_coefficient.mach", table.mach)
            if len(table.coefficient) != len(table.mach):
                cause = f"has {len(table.coefficient)} values for {len(table.mach)} Mach numbers"
                yield Problem(f"{section}.drag_coefficient.coefficient", cause)


def _lift_off(mission: Mission) -> Problems:
    lit = mission.phases[0].burn if mission.phases else ()
    stages = mission.stages
    if not lit or any(name not in stages or any(motor_problems(name, stages[name])) for name in lit):
        return  # other rules say why
    mass_kg = sum(stage.count * (stage.dry_kg + stage.propellant_kg) for stage in stages.values())
    mass_kg += sum(mission.inert_masses_kg().values()) + (mission.vehicle.payload_kg or 0.0)
    weight_N = mass_kg * _gravity_on_the_pad_m_s2(mission)
    pressure_Pa = atmosphere_of(mission.earth)(mission.site.altitude_m).pressure_Pa
    instants_s = np.linspace(0.0, THRUST_RISE_S, 41)
    thrust_N = np.zeros_like(instants_s)
    for name in lit:
        curve, level = motor_curve(stages[name]), mission.phases[0].throttle.get(name, 1.0)
        thrust_N += level * np.interp(level * instants_s, curve.time_s, curve.vacuum_thrust_N)
        thrust_N -= pressure_Pa * stages[name].count * stages[name].nozzle_area_m2
    if thrust_N.max() <= weight_N:
        yield Problem(
            f"phases.{mission.phases[0].name}.burn",
            f"the vehicle is too heavy to lift off: with its payload_kg and stages it weighs "
            f"{weight_N / 1e3:.6g} kN ({mass_kg:.6g} kg), and the thrust on the pad is "
            f"{thrust_N.max() / 1e3:.6g} kN{' at its throttle' if mission.phases[0].throttle else ''}. "
            "Check the masses, count, vacuum_thrust_kN and nozzle_area_m2.",
        )


def _gravity_on_the_pad_m_s2(mission: Mission) -> float:
    """Return gravity less the centrifugal acceleration, which on a small body may be much of it."""
    earth = mission.earth
    with np.errstate(all="ignore"):  # other rules refuse a body of absurd size
        position, velocity = pad_state(mission)
        turning = earth.rotation_rad_s * velocity[1] * pad_vertical(mission)[0]
        return float(earth.mu_m3_s2 / (position @ position) - turning)


def _dispersions(mission: Mission) -> Problems:
    tables = {f"dispersions.stages.{name}": table for name, table in mission.dispersions.stages.items()}
    for name in mission.dispersions.stages:
        yield from unknown(f"dispersions.stages.{name}", name, mission.stages, "stage")
    for key, table in {"dispersions": mission.dispersions, **tables}.items():
        for name, spread in table:
            if name != "stages" and not name.endswith(("_deg", "_m_s", "_m")) and sigma(spread) >= 1:
                yield Problem(f"{key}.{name}", "is a fraction of the nominal value: write 3% as 0.03")
