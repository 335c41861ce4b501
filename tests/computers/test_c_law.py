"""The explicit law in C reaches orbit where open loop does not, and is the same law in each of its forms."""

import subprocess
from pathlib import Path

import pytest

import ascentloop
from ascentloop.computers.frames import Decoder, Frame, Kind, encode

serial = pytest.importorskip("serial")


@pytest.fixture(scope="module")
def direct():
    scenario = ascentloop.load("direct-ascent")
    return scenario, ascentloop.plan(scenario)


def test_it_succeeds_nine_times_in_ten_and_open_loop_does_not(direct, c_device):
    flights = [ascentloop.fly_in_process(*direct, seed=it, guidance=f"serial:{c_device}") for it in range(10)]
    assert sum(flight.succeeded for flight in flights) >= 9
    assert not ascentloop.fly_in_process(*direct, seed=0, guidance="open-loop").succeeded


@pytest.mark.parametrize("form", ["exec", "fmu"])
def test_each_form_flies_the_same_flight(direct, c_device, build, compiler, form):
    if form == "fmu":
        unit = build("law.fmu")
        assert pytest.importorskip("fmpy.validation").validate_fmu(str(unit)) == []
        guidance = f"fmu:{unit}"
    else:
        headers = b"#include <zmq.h>\n#include <msgpack.h>\n"
        if subprocess.run([compiler, "-E", "-"], input=headers, capture_output=True).returncode:
            pytest.skip("the client needs libzmq3-dev and libmsgpack-dev")
        guidance = f"exec:{build('law-client')} {{endpoint}}"
    flight, reference = (
        ascentloop.fly_in_process(*direct, seed=1, guidance=law) for law in (guidance, f"serial:{c_device}")
    )
    assert flight.succeeded, flight.cause
    assert flight.trajectory.position_m[-1] == pytest.approx(reference.trajectory.position_m[-1], abs=0.1)


def test_the_fmu_flies_a_campaign_and_a_suite_and_is_replayed(direct, build, cli):
    pytest.importorskip("fmpy")
    law = ("--guidance", f"fmu:{build('law.fmu')}")
    Path("direct.toml").write_text(direct[0].to_toml())
    assert cli("campaign", "direct.toml", "--runs", 1, *law, "--out", "campaign").status == 0
    campaign = ascentloop.read("campaign")
    assert cli("suite", ".", "--seed", campaign.seeds[0], *law, "--out", "suite").status == 0
    assert ascentloop.read("suite/direct").orbit.apogee_km == campaign.figures["apogee_km"][0]
    assert cli("replay", "suite/direct", *law).status == 0


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("lunar-ascent", {}),
        ("direct-ascent", {"target.raan_deg": -25.0, "stages.upper.tail_off_s": 1.0, "link.loss": 0.1}),
    ],
)
def test_it_takes_the_body_the_vehicle_and_the_target_from_the_signals(c_device, name, values):
    scenario = ascentloop.load(name, values)
    plan = ascentloop.plan(scenario)
    flight = ascentloop.fly_in_process(scenario, plan, seed=1, guidance=f"serial:{c_device}")
    assert flight.succeeded, flight.cause


def test_the_device_reports_a_damaged_frame_and_takes_the_next(c_device):
    start = encode(Frame(Kind.START, 0xC0DB))
    replies = [Frame(Kind.DAMAGED, 0), Frame(Kind.DAMAGED, 0), Frame(Kind.READY, 0xC0DB)]
    with serial.Serial(c_device, timeout=10) as port:
        port.write(start[:-2] + b"\x00\xc0" + b"\x55" * 2000 + start)
        assert list(Decoder().feed(port.read(len(b"".join(map(encode, replies)))))) == replies
