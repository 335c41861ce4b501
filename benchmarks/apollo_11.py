"""Plans `saturn-v` with the payload that Apollo 11 carried, and prints it beside the flight's record.

The record is from NASA SP-4029 and Boeing D5-15560-6, by way of public transcriptions.
"""

import numpy as np

import ascentloop
from interfaces.frames import latitude_and_altitude

PAYLOAD_KG = 45_702.0
RANGE_TIME_AHEAD_S = 0.3
PEAK_PRESSURE_KPA = 35.2
PEAK = "Maximum dynamic pressure"
RECORD = {  # Each event's phase, range time in s, altitude in km and inertial speed in m/s.
    PEAK: (None, 83.0, 13.57, 814.4),
    "First stage's cut-off": ("gravity-turn", 161.63, 66.12, 2764.1),
    "Second stage's cut-off": ("second-burn", 548.22, 187.31, 6916.2),
    "Third stage's first cut-off": ("parking-burn", 699.33, 191.13, 7791.2),
    "Translunar injection": ("translunar-burn", 10213.03, 334.44, 10834.3),
}


def events(plan: ascentloop.Plan) -> dict[str, tuple[float, float, float]]:
    """Return the plan's range time, altitude and inertial speed at each event of the record."""
    path, found = plan.trajectory, {}
    for event, (phase, *_) in RECORD.items():
        row = (
            np.flatnonzero(np.array(path.phase) == phase)[-1] if phase else path.dynamic_pressure_Pa.argmax()
        )
        altitude_m = latitude_and_altitude(plan.mission.earth, path.position_m[row])[1]
        speed_m_s = np.linalg.norm(path.velocity_m_s[row])
        found[event] = float(path.time_s[row] + RANGE_TIME_AHEAD_S), float(altitude_m / 1e3), float(speed_m_s)
    return found


def main() -> None:
    as_flown = ascentloop.plan(ascentloop.load("saturn-v", {"vehicle.payload_kg": PAYLOAD_KG}))
    largest = ascentloop.plan(ascentloop.load("saturn-v", {"vehicle.payload_kg": None}))
    if not (as_flown.converged and largest.converged):
        raise SystemExit(as_flown.message or largest.message)
    print("| Event | Range time, s | Altitude, km | Inertial speed, m/s | Error |\n|---|---|---|---|---|")
    for event, planned in events(as_flown).items():
        flown = RECORD[event][1:]
        pairs = (f"{ours:.1f} ({theirs:.1f})" for ours, theirs in zip(planned, flown, strict=True))
        print(f"| {event} | {' | '.join(pairs)} | {planned[-1] / flown[-1] - 1:+.2%} |")
    pressure_kPa = as_flown.max_dynamic_pressure_Pa / 1e3
    print(f"\nPeak dynamic pressure: {pressure_kPa:.1f} kPa, {pressure_kPa / PEAK_PRESSURE_KPA - 1:+.1%}")
    print(f"Most payload: {largest.payload_kg:.0f} kg, {largest.payload_kg / PAYLOAD_KG - 1:+.2%}")


if __name__ == "__main__":
    main()
