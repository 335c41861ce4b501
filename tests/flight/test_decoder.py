"""Whatever arrives, the decoder gives a valid message or a reason."""

import math
import re
import typing
from pathlib import Path

import msgpack
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from msgpack import fallback
from pydantic import ValidationError

from interfaces import messages, wire
from interfaces.screening import screen

STATE = {
    **{"seq": 3, "time_s": 3.0, "phase": "up", "phase_start_s": 0, "mass_kg": None, "fairing_on": True},
    **{"position_m": [1, 2, 3], "velocity_m_s": [0.5, 0, 0], "attitude": [1, 0, 0]},
    **{"burning": ["first"], "burned_s": {"first": 3.0}},
}
COMMAND = {
    "steering": {"up": {"frame": "inertial", "time_s": [0, 1.5], "vectors": [[1, 0, 0], [1, 0.1, 0]]}},
    "phase_ends_s": {"up": 9.5},
    "report": {"solve": "accepted", "notices": ["none"], "estimates": {"drag": 1.0}},
}
ANSWER = {"version": 1, "type": "command", "time_s": 3.0, "seq": 3, "command": COMMAND}
EXAMPLES = [
    ANSWER,
    {"version": 1, "type": "state", "state": STATE},
    {"version": 1, "type": "hello", "law": "x"},
]

ANYTHING = st.recursive(
    st.none()
    | st.booleans()
    | st.integers(-(2**63), 2**64 - 1)
    | st.floats()
    | st.text(max_size=5)
    | st.binary(max_size=5)
    | st.builds(msgpack.ExtType, st.integers(0, 127), st.binary(max_size=4)),
    lambda inner: (
        st.lists(inner, max_size=3)
        | st.dictionaries(st.text(max_size=3) | st.integers(0, 9), inner, max_size=3)
    ),
    max_leaves=5,
)
QUICK = settings(max_examples=200, derandomize=True, deadline=None, database=None)


def is_finite(value):
    if isinstance(value, dict):
        return is_finite(tuple(value.values()))
    return (
        all(map(is_finite, value))
        if isinstance(value, tuple)
        else not isinstance(value, float) or math.isfinite(value)
    )


def assert_valid_or_refused(data):
    try:
        message = wire.decode(data)
    except wire.WireError as error:
        assert wire.decode(
            wire.encode(wire.Refusal(reason=error.reason, detail=error.detail))
        ).detail.isprintable()
    else:
        assert is_finite(message.model_dump())
        assert wire.decode(wire.encode(message)) == message


@st.composite
def with_one_part_replaced(draw, value):
    if not isinstance(value, dict | list) or not value or draw(st.integers(0, 5)) == 0:
        return draw(ANYTHING)
    key = draw(st.sampled_from(list(value) if isinstance(value, dict) else range(len(value))))
    changed = value.copy()
    changed[key] = draw(with_one_part_replaced(value[key]))
    return changed


@QUICK
@given(st.binary(max_size=64))
def test_random_bytes_are_refused_with_a_reason(data):
    assert_valid_or_refused(data)


@QUICK
@given(st.sampled_from(EXAMPLES).flatmap(with_one_part_replaced))
def test_a_message_with_any_part_replaced_is_valid_or_refused(fields):
    assert_valid_or_refused(msgpack.packb(fields))


@QUICK
@given(st.sampled_from(EXAMPLES), st.integers(0, 300), st.integers(0, 3), st.binary(max_size=3))
def test_a_message_with_any_bytes_spliced_is_valid_or_refused(fields, place, removed, inserted):
    data = msgpack.packb(fields)
    assert_valid_or_refused(data[:place] + inserted + data[place + removed :])


def steering(**table):
    return msgpack.packb(ANSWER | {"command": {"steering": {"up": COMMAND["steering"]["up"] | table}}})


def throttle(phase, stage):
    table = {"time_s": [0], "levels": [0.5]}
    return msgpack.packb(ANSWER | {"command": {"throttle": {phase: {stage: table}}}})


REFUSED = {
    "newer version": (msgpack.packb(ANSWER | {"version": 2}), "wrong-version", "version 2"),
    "version true": (msgpack.packb(ANSWER | {"version": True}), "wrong-version", "no version"),
    "too long": (bytes(wire.MAX_MESSAGE_BYTES + 1), "oversize", "limit"),
    "nan": (steering(vectors=[[1, 0, 0], [math.nan, 0, 0]]), "non-finite", "steering.up.vectors.1.0"),
    "zero vector": (steering(vectors=[[1, 0, 0], [0, 0, 0]]), "malformed", "cannot be zero"),
    "times falling": (steering(time_s=[2, 1]), "malformed", "must rise"),
    "unknown phase": (
        msgpack.packb(ANSWER | {"command": {"phase_ends_s": {"down": 1}}}),
        "malformed",
        "'down'",
    ),
    "unknown key": (msgpack.packb(ANSWER | {"thrust": 1}), "malformed", "thrust"),
    "repeated key": (b"\x82\xa1a\x01\xa1a\x02", "malformed", "repeats"),
    "trailing bytes": (msgpack.packb(ANSWER) + b"\x00", "malformed", "one MessagePack value"),
    "deep nesting": (b"\x91" * 100_000, "malformed", "nested too deeply"),
    "no value": (b"\xc1", "malformed", "a byte that starts no value"),
    "huge claimed length": (b"\xdd\xff\xff\xff\xff", "malformed", "ends too soon"),
    "many claimed lengths": (b"\xdd\x00\x00\x20\x00" * 500 + bytes(9000), "malformed", "ends too soon"),
    "a million nils": (steering(time_s=[None] * 10**6), "oversize", "the limit is 200000"),
    "nils within the limit": (steering(time_s=[None] * 10**5), "malformed", "steering.up.time_s.0"),
    "many arrays": (steering(vectors=[[0] * 1001] * 1000), "oversize", "more values"),
    "many maps": (steering(vectors=[{}] * 20_000), "oversize", "more maps"),
    "many keys": (steering(**dict.fromkeys(map(str, range(2000)))), "oversize", "the limit is 2000"),
    "throttle of no phase": (throttle("down", "first"), "malformed", "no phase named 'down'"),
    "throttle of an idle stage": (throttle("up", "second"), "malformed", "no stage named 'second'"),
}


@pytest.mark.parametrize("case", REFUSED)
def test_a_refusal_names_its_reason_and_the_place(case):
    data, reason, detail = REFUSED[case]
    with pytest.raises(wire.WireError, match=detail) as refusal:
        wire.check_answer(wire.decode(data), {"up": ("first",)})
    assert refusal.value.reason == reason


def test_a_steering_table_that_fills_a_message_is_accepted():
    data = steering(time_s=[step / 7 for step in range(110_000)], vectors=[[1.0, 2.0, 3.0]] * 110_000)
    assert len(data) > 0.95 * wire.MAX_MESSAGE_BYTES
    assert len(wire.decode(data).command.steering["up"].vectors) == 110_000


def test_a_message_of_many_bad_lists_and_tables_is_screened_with_few_errors():
    tables = {str(name): {"time_s": [None] * 100, "vectors": [[]] * 100} for name in range(100)}
    with pytest.raises(ValidationError) as raised:
        screen(messages.Command, {"steering": tables, "report": {"notices": [0] * 100}})
    assert raised.value.error_count() < 10


def test_integers_pass_for_floats_and_optional_fields_may_be_left_out():
    assert wire.decode(msgpack.packb(ANSWER)).command.steering["up"].vectors == ((1, 0, 0), (1, 0.1, 0))


def test_a_welcome_comes_through_unchanged_with_its_launch_time(vega_flight):
    mission = vega_flight.with_values({"site.launch_time": "2030-01-02T03:04:05+02:00"}).mission
    nominal = messages.FlightPlan(
        payload_kg=0.1 + 0.2, durations_s={}, steering={}, plane_normal=(0, 1, 0), knots={}
    )
    welcome = wire.Welcome(mission=mission, nominal=nominal, lockstep=True)
    assert wire.decode(wire.encode(welcome)) == welcome


def test_the_wire_page_names_every_message_field_and_reason():
    page = (Path(__file__).parents[2] / "docs" / "wire.md").read_text(encoding="utf-8")
    parts = (messages.State, messages.Command, messages.Steering, messages.Report, messages.FlightPlan)
    parts += (messages.Throttle, messages.Fix)
    envelopes = typing.get_args(wire.Message)
    names = {name for model in (*envelopes, *parts) for name in model.model_fields}
    names |= {model.model_fields["type"].default for model in envelopes} | {*typing.get_args(wire.Reason)}
    assert names - {*re.findall(r"`([\w-]+)`", page)} == set()


@pytest.mark.parametrize("rows", [2, 1000], ids=["small", "large"])
def test_a_msgpack_without_its_c_extension_reads_the_same(monkeypatch, rows):
    table = {"time_s": list(range(rows)), "vectors": [[1.0, 0.0, 0.0]] * rows}
    data = msgpack.packb(ANSWER | {"command": {"steering": {"up": table}}})
    monkeypatch.setattr(msgpack, "unpackb", fallback.unpackb)
    assert wire.decode(data).command.steering["up"].time_s == tuple(range(rows))
    with pytest.raises(wire.WireError, match="repeats"):
        wire.decode(b"\x82\xa1a\x01\xa1a\x02")
