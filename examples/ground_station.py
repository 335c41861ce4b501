"""A burn that must stay in sight of a ground station, planned and flown."""

import numpy as np

import ascentloop

scenario = ascentloop.load("vega-flight")
LATITUDE, LONGITUDE = np.radians([1.35, 103.82])  # Singapore


def elevation_deg(points):
    """Return the vehicle's elevation over the station's horizon."""
    # The launch frame's x axis is on the site's meridian at lift-off.
    east = LONGITUDE - np.radians(scenario.site.longitude_deg) + scenario.earth.rotation_rad_s * points.time_s
    level = np.cos(LATITUDE)
    up = np.column_stack([level * np.cos(east), level * np.sin(east), np.full_like(east, np.sin(LATITUDE))])
    sight = points.position_m - scenario.earth.radius_m * up
    return np.degrees(np.arcsin((sight * up).sum(axis=1) / np.linalg.norm(sight, axis=1)))


in_sight = ascentloop.PathLimit("elevation", elevation_deg, at_least=10, phases=["insertion-burn"], unit="°")

if __name__ == "__main__":
    free = ascentloop.plan(scenario)
    planned = ascentloop.plan(scenario, limits=[in_sight])
    flown = ascentloop.fly_in_process(scenario, planned, seed=1, limits=[in_sight])
    for name, result in {"free": free, "planned": planned, "flown": flown}.items():
        burn = np.array(result.trajectory.phase) == "insertion-burn"
        lowest_deg, left_kg = elevation_deg(result.trajectory)[burn].min(), result.propellant_left_kg
        print(f"{name}: {result.status}, never under {lowest_deg:.1f}°, {left_kg:.1f} kg of propellant left")
