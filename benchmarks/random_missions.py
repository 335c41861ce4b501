"""Seeded random missions that are feasible by construction. Every launcher here is invented."""

import math

import numpy as np

from interfaces.mission import Mission

GRAVITY_M_S2 = 9.80665


def random_mission(seed):
    """Two to four stages, solid or liquid, sized by the rocket equation to lift a known payload
    with speed to spare."""
    rng = np.random.default_rng(seed)
    latitude = rng.uniform(-60, 60)
    inclination = rng.uniform(abs(latitude), 100)
    perigee_km = rng.uniform(250, 1500)
    apogee_km = perigee_km if rng.random() < 0.7 else rng.uniform(perigee_km, 1500)
    count = int(rng.integers(2, 5))
    solid = count > 2 and rng.random() < 0.6
    all_solid = solid and rng.random() < 0.3
    restarts = not all_solid and (solid or perigee_km > 450 or rng.random() < 0.6)
    payload_kg = 10 ** rng.uniform(2.5, 4)
    fairing_kg = payload_kg * rng.uniform(0.1, 0.35) * (rng.random() < 0.85)

    needed_m_s = 9700 + 0.5 * (perigee_km + apogee_km) / 2 - 465 * math.cos(math.radians(inclination))
    shares = rng.uniform(0.8, 1.25, count)
    if count == 4 and not all_solid:
        shares[-1] *= rng.uniform(0.25, 0.7)
    stages, above_kg = {}, payload_kg
    for index in reversed(range(count)):
        last, is_solid = index == count - 1, solid and (all_solid or index < count - 1)
        isp_s = (
            rng.uniform(275, 295)
            if is_solid
            else rng.uniform(300, 325)
            if index == 0
            else rng.uniform(325, 440)
        )
        structure = rng.uniform(0.08, 0.12) if count > 2 else rng.uniform(0.055, 0.085)
        ratio = math.exp(needed_m_s * shares[index] / shares.sum() / (isp_s * GRAVITY_M_S2))
        above_kg += fairing_kg * (index == max(count - 3, 0))
        stage_kg = above_kg * (ratio - 1) / max(1 - ratio * structure, 0.2)
        above_kg += stage_kg
        low, high = (1.9, 2.7) if is_solid else (1.35, 1.8) if index == 0 else (0.7, 1.3)
        if last and shares[index] < 0.6:
            low, high = 0.25, 0.6
        thrust_N = rng.uniform(low, high) * above_kg * GRAVITY_M_S2
        taper = rng.uniform(0, 0.2) if is_solid else 0.0
        stages[f"stage-{index + 1}"] = {
            "dry_kg": structure * stage_kg,
            "propellant_kg": (1 - structure) * stage_kg,
            "burn_time_s": round((1 - structure) * stage_kg * isp_s * GRAVITY_M_S2 / thrust_N, 1),
            "vacuum_thrust_kN": [thrust_N * (1 + taper) / 1e3, thrust_N * (1 - taper) / 1e3],
            "nozzle_area_m2": 0.09 * thrust_N / 101325 * (index == 0),
            "can_cut_off": last and not is_solid,
        }
    stages = dict(reversed(stages.items()))
    flux_limited = fairing_kg > 0 and rng.random() < 0.8
    return Mission(
        name=f"random-{seed}",
        site={"latitude_deg": latitude, "longitude_deg": rng.uniform(-180, 180)},
        vehicle={
            "payload_kg": payload_kg * rng.uniform(0.4, 0.7)
            if not all_solid and rng.random() < 0.4
            else None,
            "fairing_kg": fairing_kg,
            "drag_coefficient": rng.uniform(0.3, 0.5),
            "reference_area_m2": 7 * (above_kg / 140e3) ** 0.6,
        },
        stages=stages,
        target={"perigee_km": perigee_km, "apogee_km": apogee_km, "inclination_deg": inclination},
        limits={"heat_flux_W_m2": rng.uniform(900, 1500)} if flux_limited else {},
        phases=_phases(rng, stages, fairing_kg > 0, restarts, all_solid),
    )


def _phases(rng, stages, has_fairing, restarts, all_solid):
    phases, time_s = [], 0.0

    def add(name, duration_s, stage=None, steering="optimal", drop=()):
        nonlocal time_s
        time_s += duration_s or 0.0
        burn = {"burn": [stage], "steering": steering} if stage else {}
        phases.append({"name": name, "duration_s": duration_s, "drop": list(drop), **burn})

    for index, (name, stage) in enumerate(stages.items()):
        left_s, last = stage["burn_time_s"], index == len(stages) - 1
        if index == 0:
            rise_s, kick_s = round(rng.uniform(4, 10), 1), round(rng.uniform(6, 12), 1)
            add("rise", rise_s, name, "vertical")
            add("kick", kick_s, name)
            add("turn", left_s - rise_s - kick_s, name, "gravity-turn", [name])
            continue
        add(f"coast-{index}", None if last and all_solid else round(rng.uniform(2, 12), 1))
        turning = not last and time_s < 90
        steering = "gravity-turn" if turning else "optimal"
        wait_s = max(round(200 - time_s, 1), 5.0)
        if has_fairing and (wait_s < 0.7 * left_s or last):
            wait_s = min(wait_s, round(0.3 * left_s, 1)) if last else wait_s
            add(f"{name}-with-fairing", wait_s, name, steering, ["fairing"])
            left_s, has_fairing = left_s - wait_s, False
        add(f"{name}-burn", None if stage["can_cut_off"] else left_s, name, steering, [] if last else [name])
        if last and restarts:
            add("transfer-coast", None)
            add("insertion", None, name)
    return phases
