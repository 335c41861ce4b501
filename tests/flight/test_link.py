"""The simulator and clients on real loopback sockets."""

import math
import socket as plain_socket
import stat
import sys
from concurrent.futures import ThreadPoolExecutor
from itertools import count
from time import perf_counter

import msgpack
import numpy as np
import pytest
import zmq

import ascentloop
from ascentloop import InputError, Network
from ascentloop.flight.preparation import set_up
from guidance.laws.open_loop import OpenLoop
from interfaces.messages import Report
from interfaces.transport import calling, checked_endpoint, listening, receive
from interfaces.wire import Bye, Observation, Refusal, Welcome, encode
from simulator.server import Server
from simulator.simulation import Stepper


class Client:
    """Speaks the wire by hand."""

    def __init__(self, context, endpoint):
        self.socket = context.socket(zmq.DEALER)
        self.socket.linger, self.socket.rcvtimeo = 0, 20_000
        self.socket.connect(endpoint)

    def say(self, kind, **fields):
        self.socket.send(msgpack.packb({"version": 1, "type": kind} | fields))

    def hear(self):
        while (message := msgpack.unpackb(self.socket.recv()))["type"] == "ping":
            pass
        return message

    def join(self):
        self.say("hello", law="by hand")
        welcome = self.hear()
        self.say("ready")
        return welcome, self.hear()["state"]


@pytest.fixture
def context():
    context = zmq.Context()
    yield context
    context.destroy(linger=0)


@pytest.fixture
def mock_simulator(context):
    router = context.socket(zmq.ROUTER)
    router.rcvtimeo, router.sndhwm = 20_000, 0
    return router, f"tcp://127.0.0.1:{router.bind_to_random_port('tcp://127.0.0.1')}"


def test_the_welcome_holds_the_sigmas_and_nothing_of_the_truth(serve, context, hopper):
    secrets = {"truth.drag": 1.234567, "link.jitter_s": 1e-4, "faults": [{"kind": "stuck-fairing"}]}
    endpoint, flight = serve(
        hopper.with_values(secrets | {"dispersions.drag": 0.05, "vehicle.payload_kg": None}), seed=987654
    )
    client = Client(context, endpoint)
    welcome, _ = client.join()
    client.say("bye", status="done")
    assert (welcome["mission"]["dispersions"]["drag"], welcome["mission"]["vehicle"]["payload_kg"]) == (
        0.05,
        100,
    )
    assert not [word for word in ("1.234567", "987654", "jitter", "stuck", "truth") if word in str(welcome)]
    assert flight.result().status == "guidance-lost"


def test_bad_messages_are_counted_and_explained_and_the_flight_goes_on(serve, context):
    endpoint, flight = serve()
    client = Client(context, endpoint)
    client.say("hello", law="future", version=2)
    assert client.hear()["reason"] == "wrong-version"
    client.say("ready")
    assert client.hear()["reason"] == "unexpected"
    client.join()
    for frames, reason in [
        ([b"\xc1"], "malformed"),
        ([b"", b""], "malformed"),
        ([bytes(5 * 2**20)], "oversize"),
    ]:
        client.socket.send_multipart(frames)
        assert client.hear()["reason"] == reason
    client.say("command", seq=7, command={})
    assert client.hear()["reason"] == "stale"
    client.say("command", seq=0, command={"phase_ends_s": {"burn": math.nan}})
    assert client.hear()["reason"] == "non-finite"
    client.say("command", seq=0, command=None)
    while (message := client.hear())["type"] == "state":
        ends = {"burn": 50, "coast": 60, "relight": 61}
        client.say("command", seq=message["state"]["seq"], command={"phase_ends_s": ends})
    assert message["status"] == flight.result().status == "success"
    counts = {"wrong-version": 1, "unexpected": 1, "malformed": 2, "oversize": 1, "stale": 1, "non-finite": 1}
    assert flight.result().link.refused == counts


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux counts a connection's bytes")
def test_a_message_of_endless_frames_is_cut_off_and_the_flight_goes_on(serve, context, caplog):
    endpoint, flight = serve()
    flooder = Client(context, endpoint)
    with flooder.socket.get_monitor_socket(zmq.EVENT_DISCONNECTED) as monitor:
        flooder.socket.send_multipart([bytes(10**6)] * 600, copy=False)
        assert monitor.poll(20_000)
        flooder.socket.disable_monitor()
    assert ascentloop.guide(endpoint, guidance="open-loop").status == "success"
    assert flight.result().link.refused == {}  # it never arrived whole
    assert "hung up on a peer" in caplog.text


def test_a_peer_may_send_any_amount_that_is_read(serve, context):
    endpoint, flight = serve()
    client = Client(context, endpoint)
    client.join()
    for _ in range(12):
        client.socket.send(bytes(5 * 2**20))
        assert client.hear()["reason"] == "oversize"
    client.say("bye", status="done")
    assert flight.result().cause.startswith("guidance left")


def test_a_second_client_cannot_take_over_or_end_a_flight(serve, context):
    endpoint, flight = serve()
    pilot, second = Client(context, endpoint), Client(context, endpoint)
    pilot.join()
    second.say("command", seq=0, command={})
    second.say("bye", status="guidance-failed")
    assert [second.hear()["reason"] for _ in range(2)] == ["busy", "busy"]
    outcome = ascentloop.guide(endpoint, guidance="open-loop")
    assert (outcome.status, outcome.cause) == ("refused", "busy: another client is flying this flight")
    pilot.say("command", seq=0, command={})
    assert pilot.hear()["state"]["answered_seq"] == 0
    pilot.socket.close()
    assert (flight.result().status, flight.result().law) == ("guidance-lost", "by hand")


def test_with_rejoin_a_new_client_carries_on_from_a_lost_one(serve, context):
    endpoint, flight = serve(rejoin=True)
    first = Client(context, endpoint)
    first.join()
    first.say("command", seq=0, command={})
    first.hear()
    first.say("bye", status="rebooting")
    first.say("ready")
    assert first.hear()["detail"] == "ready before hello"
    outcome = ascentloop.guide(endpoint, guidance="open-loop")
    assert (outcome.states[0].seq, outcome.status, flight.result().status) == (1, "success", "success")


def test_duplicates_and_a_scripted_restart_give_the_same_flight_as_in_process(serve, hopper, nominal):
    restart = {"kind": "guidance-restart", "start_s": 33.0}
    scenario = hopper.with_values({"link": {"duplication": 0.3, "reordering": 0.2}, "faults": [restart]})
    endpoint, flight = serve(scenario, seed=2)
    outcome = ascentloop.guide(endpoint, guidance="open-loop")
    twin = ascentloop.fly_in_process(scenario, nominal, seed=2, guidance="open-loop")
    assert outcome.dropped["stale"] > 10
    assert np.array_equal(flight.result().trajectory.position_m, twin.trajectory.position_m)


@pytest.fixture
def first_state(hopper, nominal):
    return Stepper(set_up(hopper, nominal, seed=None)).next_state()


def test_a_client_that_pauses_while_states_pile_up_is_not_taken_for_dead(
    context, hopper, nominal, first_state
):
    network = Network(timeout_s=9)  # a client that ignores heartbeats is dropped after 3 s
    with listening(zmq.ROUTER, "tcp://127.0.0.1:*", network) as socket:
        server = Server(socket, Welcome(mission=hopper.mission, nominal=nominal, lockstep=False), network)
        client = Client(context, socket.getsockopt_string(zmq.LAST_ENDPOINT))
        client.say("hello", law="by hand")
        client.say("ready")
        server.wait_until_ready()
        for seq in range(3000):
            server.send(first_state.model_copy(update={"seq": seq}))
        assert server.receive(4.5) is None
        client.say("command", seq=0, command=None)
        assert server.receive(None).seq == 0


@pytest.mark.parametrize("is_ready", [True, False], ids=["owing an answer", "getting ready"])
def test_pings_do_not_fill_the_queue_of_a_client_that_pauses_for_hours(
    context, hopper, nominal, first_state, monkeypatch, is_ready
):
    network = Network(timeout_s=86400)
    with listening(zmq.ROUTER, "tcp://127.0.0.1:*", network) as socket:
        server = Server(socket, Welcome(mission=hopper.mission, nominal=nominal, lockstep=True), network)
        client = Client(context, socket.getsockopt_string(zmq.LAST_ENDPOINT))
        client.say("hello", law="by hand")
        if is_ready:
            client.say("ready")
            server.wait_until_ready()
            server.send(first_state)
        else:
            assert socket.poll(20_000)
            server.receive(0.0)
        clock_s = count(math.ceil(perf_counter()))
        monkeypatch.setattr("simulator.server.perf_counter", lambda: next(clock_s))
        for _ in range(5000):
            server.receive(0.0)
        server.say_bye("done", "")
        kinds = []
        while "bye" not in kinds:
            kinds.append(msgpack.unpackb(client.socket.recv())["type"])
    assert 250 < len(kinds) < 1000  # ZeroMQ's default queue


def test_our_client_keeps_the_link_while_a_simulator_that_never_backs_off_floods_it(mock_simulator):
    router, endpoint = mock_simulator
    with calling(endpoint, Network(timeout_s=6)) as (socket, monitor):
        socket.send(b"hello")
        client = router.recv_multipart()[0]
        monitor.recv_multipart()  # the handshake
        for _ in range(3000):
            router.send_multipart([client, b"state"])
        assert not monitor.poll(3000)  # an unread heartbeat would break the link after 2 s
        assert all(receive(socket, 20.0) == [b"state"] for _ in range(3000))


def test_each_side_gives_up_on_a_peer_that_never_comes(serve):
    brief = Network(timeout_s=0.1)
    assert serve(network=brief)[1].result().cause == "no guidance process was ready within 0.6 s"
    with plain_socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        endpoint = f"tcp://127.0.0.1:{deaf.getsockname()[1]}"
        assert ascentloop.guide(endpoint, guidance="open-loop", network=brief).status == "simulator-lost"


@pytest.mark.parametrize(
    ("reply", "status", "dropped"),
    [
        (msgpack.packb({"version": 2, "type": "welcome"}), "refused", "wrong-version"),
        (b"\xc1", "refused", "malformed"),
    ],
)
def test_guidance_survives_a_simulator_that_talks_nonsense(mock_simulator, reply, status, dropped):
    router, endpoint = mock_simulator
    with ThreadPoolExecutor() as pool:
        outcome = pool.submit(ascentloop.guide, endpoint, guidance="open-loop")
        router.send_multipart([router.recv_multipart()[0], reply])
        router.close(linger=5000)
    assert (outcome.result().status, dict(outcome.result().dropped)) == (status, {dropped: 1})


def test_guidance_drops_rubbish_in_flight_and_gives_up_on_a_silent_simulator(mock_simulator, hopper, nominal):
    router, endpoint = mock_simulator
    with ThreadPoolExecutor() as pool:
        future = pool.submit(ascentloop.guide, endpoint, guidance="open-loop", network=Network(timeout_s=2))
        client = router.recv_multipart()[0]
        for data in (encode(Welcome(mission=hopper.mission, nominal=nominal, lockstep=True)), b"\xc1"):
            router.send_multipart([client, data])
    outcome = future.result()
    assert outcome.cause.startswith(
        "the simulator said nothing for 2 s (the last message dropped was malformed"
    )
    said = [msgpack.unpackb(router.recv_multipart()[1]) for _ in ("ready", "bye")]
    assert (outcome.status, said[1]["cause"]) == ("simulator-lost", outcome.cause)
    assert outcome.dropped == {"malformed": 1}


def test_a_damaged_frame_does_not_end_a_flight_in_a_released_simulator(mock_simulator, hopper, nominal):
    class OnABadLine(OpenLoop):
        def command(self, state):
            return super().command(state).model_copy(update={"report": Report(dropped={"damaged": 2})})

    router, endpoint = mock_simulator
    state = Observation(state=Stepper(set_up(hopper, nominal, None)).next_state())
    # Both releases refuse the key with these words.
    refusal = Refusal(reason="malformed", detail="command.report.dropped: Extra inputs are not permitted")
    welcome = Welcome(mission=hopper.mission, nominal=nominal, lockstep=True)
    with ThreadPoolExecutor() as pool:
        outcome = pool.submit(ascentloop.guide, endpoint, guidance=OnABadLine)
        client = router.recv_multipart()[0]
        for message in (welcome, state, refusal, Bye(status="success")):
            router.send_multipart([client, encode(message)])
        _, refused, again = (msgpack.unpackb(router.recv_multipart()[1]) for _ in range(3))
    assert refused["command"]["report"].pop("dropped") == {"damaged": 2}
    assert again == refused
    assert (outcome.result().status, outcome.result().dropped) == ("success", {"damaged": 2})


def test_subscribers_follow_the_flight_and_one_that_never_reads_does_not_hold_it_up(serve, context):
    endpoint, telemetry, flight = serve(network=Network(telemetry="tcp://127.0.0.1:*"), realtime=200)
    idle, reader = context.socket(zmq.SUB), context.socket(zmq.SUB)
    idle.rcvhwm, idle.rcvbuf, reader.rcvtimeo = 1, 1, 20_000
    for subscriber, topic in ((idle, b""), (reader, b"state")):
        subscriber.subscribe(topic)
        subscriber.connect(telemetry)
    ascentloop.guide(endpoint, guidance="open-loop")
    topic, data = reader.recv_multipart()
    assert topic == b"state"
    assert msgpack.unpackb(data)["state"]["time_s"] <= flight.result().trajectory.time_s[-1]


def test_in_real_time_a_slow_solve_costs_states_and_not_the_flight(serve, tmp_path):
    endpoint, future = serve(realtime=40, coast_speed=400, out=tmp_path)
    outcome = ascentloop.guide(endpoint, guidance="odd_laws:Dawdles")
    flight = future.result()
    slow = max(range(len(outcome.states)), key=lambda index: flight.cycles[index].compute_ms)
    after = outcome.states[slow + 1]
    assert flight.status == "success"
    assert after.time_s >= outcome.states[slow].time_s + 20  # 0.6 s of the wall clock is 24 s of flight
    assert flight.link.missed_deadlines >= 20
    assert flight.wall_time_s > 110 / 40
    assert ascentloop.replay(tmp_path, guidance=OpenLoop).matched == len(flight.cycles)


def test_only_allowed_keys_get_in(serve, tmp_path):
    simulator, allowed = ascentloop.make_keys(tmp_path)
    _, barred = ascentloop.make_keys(tmp_path, ["barred"])
    (simulator / "allowed" / "barred.key").unlink()
    _, foreign = ascentloop.make_keys(tmp_path / "other")
    endpoint, flight = serve(network=Network(keys=simulator, timeout_s=10))
    statuses = [
        ascentloop.guide(endpoint, guidance="open-loop", network=Network(keys=keys)).status
        for keys in (None, barred, foreign, allowed)
    ]
    assert statuses == ["refused", "refused", "refused", "success"]
    assert flight.result().succeeded
    assert {stat.S_IMODE(path.stat().st_mode) for path in tmp_path.rglob("*.key_secret")} == {0o600}


def test_keys_are_never_replaced_and_a_wrong_folder_is_named(cli, hopper_file):
    assert cli("keys", "keys").status == 0
    assert "never replaced" in cli("keys", "keys").err
    assert "letters, digits" in cli("keys", "keys", "--client", "../up").err
    status, _, err = cli("simulate", hopper_file, "--bind", "tcp://127.0.0.1:*", "--keys", "keys/guidance")
    assert (status, "simulator.key_secret: missing" in err) == (2, True)


@pytest.mark.parametrize("host", ["0.0.0.0", "*", "192.0.2.1", "[::]", "127.0.0.1.example"])
def test_an_address_beyond_loopback_needs_keys_or_the_flag(host):
    endpoint = f"tcp://{host}:5555"  # only parsed: no socket is opened
    with pytest.raises(ValueError, match="not loopback"):
        checked_endpoint(endpoint, Network())
    assert checked_endpoint(endpoint, Network(insecure=True)) == endpoint


def test_a_port_in_use_is_bad_input(serve, hopper, nominal):
    endpoint, _ = serve()
    with pytest.raises(InputError, match="cannot listen there"):
        ascentloop.simulate(hopper, endpoint, nominal=nominal)
    ascentloop.guide(endpoint, guidance="open-loop")
