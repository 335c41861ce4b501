"""A day's launch windows against Y, with both directions open and with one ruled out by a drop zone."""

import time

from yardstick import yapss_seconds  # isort: skip (it limits the threads before NumPy loads)

import ascentloop

DAY = "2030-03-20"
CASES = (
    ("two-stage-liquid", {"target.raan_from_equinox_deg": 40.0, "drop_zones": None}),
    ("two-stage-liquid", {"target.raan_from_equinox_deg": 40.0}),
    ("vega-sso", {"target.inclination_deg": "sso", "target.ltan": "22:30"}),
    ("parking-gto", {"target.raan_from_equinox_deg": 40.0}),
)

if __name__ == "__main__":
    for name, values in CASES:
        scenario = ascentloop.load(name, values | {"site.launch_time": f"{DAY}T00:00:00Z"})
        y_s, started_s = yapss_seconds(), time.perf_counter()
        result = ascentloop.window(scenario, DAY)
        seconds = time.perf_counter() - started_s
        print(
            f"{name}, {', '.join(values)}: {len(result.windows)} in {seconds:.1f} s = {seconds / y_s:.1f} Y"
        )
