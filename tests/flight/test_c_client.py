"""A client in another language, written from the wire page, reaches orbit."""

import shutil
import subprocess
from pathlib import Path

import pytest

EXAMPLE = Path(__file__).parents[2] / "examples" / "c-client"


@pytest.fixture(scope="module")
def client(tmp_path_factory):
    headers = b"#include <zmq.h>\n#include <msgpack.h>\n"
    if (
        not shutil.which("cc")
        or subprocess.run(["cc", "-E", "-"], input=headers, capture_output=True).returncode
    ):
        pytest.skip("the C client needs a C compiler, libzmq3-dev and libmsgpack-dev")
    folder = tmp_path_factory.mktemp("c-client")
    for name in ("Makefile", "client.c"):
        shutil.copy(EXAMPLE / name, folder)
    subprocess.run(["make", "-C", folder, "CFLAGS=-std=c11 -Wall -Wextra -Werror"], check=True, timeout=120)
    return folder / "client"


@pytest.mark.parametrize(
    "values",
    [
        {},
        {
            "link": {"loss": 0.1, "duplication": 0.1},
            "faults": [{"kind": "guidance-restart", "start_s": 200.0}],
        },
    ],
    ids=["plain", "bad link and a restart"],
)
def test_the_c_client_flies_the_nominal_vehicle_to_orbit(
    client, serve, vega_flight, vega_flight_plan, values
):
    endpoint, future = serve(vega_flight.with_values(values), nominal=vega_flight_plan)
    status = subprocess.run([client, endpoint], timeout=120).returncode
    flight = future.result()
    assert (flight.law, flight.status, flight.cause, status) == ("c-client", "success", "", 0)
    assert (flight.orbit.perigee_km, flight.orbit.apogee_km) == pytest.approx((700, 700), abs=1)
    assert flight.link.refused == {}
