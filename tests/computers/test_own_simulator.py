"""`guide` flies a simulator that is written from the wire page, and answers a welcome that it refuses."""

import json
import runpy
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import msgpack
import pytest
import zmq

import ascentloop
from guidance.laws.open_loop import OpenLoop

serve = runpy.run_path(Path(__file__).parents[2] / "examples" / "own_simulator.py")["serve"]


@pytest.fixture
def guided():
    """Starts `guide` in a thread. Gives the socket that it connects to, and its future outcome."""
    with ThreadPoolExecutor() as pool, zmq.Context() as context, context.socket(zmq.ROUTER) as router:
        router.rcvtimeo, router.linger = 60_000, 0
        endpoint = f"tcp://127.0.0.1:{router.bind_to_random_port('tcp://127.0.0.1')}"
        yield lambda law: (router, pool.submit(ascentloop.guide, endpoint, guidance=law))


def test_guide_brings_another_simulators_dispersed_vehicle_to_orbit(cli, guided):
    assert cli("welcome", "lunar-ascent").status == 0
    router, outcome = guided("convex")
    apsides_km = serve(router, Path("welcome.msgpack").read_bytes(), burn_rate=1.015)
    assert (outcome.result().status, apsides_km) == ("success", pytest.approx([17, 83], abs=0.5))


def test_the_page_is_enough_to_send_the_states_that_our_simulator_sends(guided, hopper, nominal):
    phases = [phase.model_dump(exclude_none=True) for phase in hopper.phases]
    phases[1]["duration_s"], phases[2]["steering"] = 3.5, "optimal"
    values = {"phases": phases, "earth.atmosphere": "vacuum", "stages.booster.vacuum_thrust_kN": 250.0}
    scenario = hopper.with_values(values | {"stages.booster.can_cut_off": True, "splashdown": None})
    tables = {"steering": {"turn": nominal.steering["covered"]}, "durations_s": {"pitch": 3.5, "burn": 20.25}}
    plan = nominal.model_copy(update={key: getattr(nominal, key) | it for key, it in tables.items()})
    ours = []

    class Listens(OpenLoop):
        def command(self, state):
            ours.append(state)
            return super().command(state)

    ascentloop.fly_in_process(scenario, plan, guidance=Listens)
    router, outcome = guided("open-loop")
    serve(router, ascentloop.welcome(scenario, nominal=plan))
    for mine, theirs in zip(ours, outcome.result().states, strict=True):
        for key, value in mine:
            is_exact = key in ("phase", "burning") or value is None
            wanted = value if is_exact else pytest.approx(value, rel=1e-6, abs=1e-3)
            assert getattr(theirs, key) == wanted, (key, mine.time_s)


def test_the_welcome_is_the_one_that_our_simulator_sends(hopper, nominal, cli):
    sent = {}
    ascentloop.fly(
        hopper, nominal=nominal, guidance="open-loop", watch=lambda it, data: sent.update({it.type: data})
    )
    assert ascentloop.welcome(hopper, nominal=nominal, out="new/welcome.json") == sent["welcome"]
    assert json.loads(Path("new/welcome.json").read_text()) == msgpack.unpackb(sent["welcome"])
    assert not msgpack.unpackb(ascentloop.welcome(hopper, nominal=nominal, lockstep=False))["lockstep"]
    again = cli("welcome", "lunar-ascent", "--out", "new/welcome.json")
    assert again.status == 2 and "--overwrite" in again.err


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda it: it.update(version=2), "wrong-version: the message has version 2"),
        (lambda it: it["mission"].update(colour="red"), "malformed: mission.colour"),
        (lambda it: it["mission"]["stages"].pop("upper"), "there is no stage named 'upper'"),
        (
            lambda it: it["nominal"]["durations_s"].pop("coast"),
            "nominal.durations_s: lacks the phase 'coast'",
        ),
    ],
)
def test_a_refused_welcome_is_answered_with_the_cause(guided, hopper, nominal, spoil, cause):
    welcome = msgpack.unpackb(ascentloop.welcome(hopper, nominal=nominal))
    spoil(welcome)
    router, outcome = guided("convex")
    router.send_multipart([router.recv_multipart()[0], msgpack.packb(welcome)])
    answer = msgpack.unpackb(router.recv_multipart()[1])
    assert (answer["type"], answer["status"], outcome.result().status) == ("bye", "refused", "refused")
    assert cause in answer["cause"]
