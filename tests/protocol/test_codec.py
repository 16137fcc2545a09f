import math
import re
from pathlib import Path

import msgpack
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hushnet_protocol import limits
from hushnet_protocol.geometry import MAX_CELL, Geometry
from hushnet_protocol.messages import (
    Ack,
    Ask,
    Boxes,
    Cause,
    Gap,
    Goodbye,
    Hello,
    Policy,
    Predictor,
    ProtocolError,
    Reason,
    Refusal,
    Rejoin,
    Report,
    Rules,
    Uplink,
    Welcome,
)
from hushnet_protocol.simulation.channel import decode_observer_note, decode_sensor_note
from wire_v1 import decode_downlink, decode_uplink, encode

quick = settings(derandomize=True, deadline=None, max_examples=300, database=None)
RULES = Rules(0x80000001, 1.0, False, Policy.STREAMED, 255, 64, 1800, Geometry.of((2.5,)))
DOCUMENTED = {
    "hello": Hello("attic", 0xDEADBEEF, 0),
    "welcome": Welcome(0, 0, 0, RULES),
    "first sample": Report(Cause.FORCED, 0, 1, (), (1.5,)),
    "three boxes": Boxes(1, 0, True, ((512,), (768,), (256,))),
    "event after a gap": Report(Cause.EVENT, 1, 3, (Gap(1, 1, False),), (-7.25,)),
    "ask": Ask(4, 0),
    "wide boxes": Boxes(4, 0, True, ((0,), (100_000,))),
    "empty batch": Boxes(4, 0, True, ()),
    "heartbeat": Report(Cause.HEARTBEAT, 4, 255),
    "ack": Ack(259),
    "predictor": Predictor(4, (2.0,), ((0.5,),), (1.0,), ((1.0,),), (0.0,)),
    "end": Report(Cause.END, 4, 2),
    "goodbye": Goodbye(6),
    "rejoin": Rejoin(),
    "refusal": Refusal(Reason.FULL, "full"),
}


def decode(data, like):
    return (decode_uplink if isinstance(like, Uplink) else decode_downlink)(data)


def documented_bytes():
    page = (Path(__file__).parents[2] / "docs" / "protocol.md").read_text()
    rows = re.findall(r"^\| ([a-z ]+) \|.*\| `([0-9a-f ]+)` \|$", page, re.MULTILINE)
    return {name: bytes.fromhex(text) for name, text in rows}


def test_the_documented_bytes_are_what_the_codec_reads_and_writes():
    examples = documented_bytes()
    assert examples.keys() == DOCUMENTED.keys()
    for name, message in DOCUMENTED.items():
        assert encode(message) == examples[name], name
        assert decode(examples[name], message) == message, name


@quick
@given(
    st.integers(1, 4).flatmap(
        lambda channels: st.lists(
            st.tuples(
                *[st.integers(-40_000, 40_000) | st.integers(-MAX_CELL, MAX_CELL)] * channels
            ),
            max_size=6,
        )
    )
)
def test_any_cells_survive_packing(cells):
    message = Boxes(7, 3, False, tuple(cells))
    assert decode_downlink(encode(message)) == message


@pytest.mark.parametrize("boxes", [0, 1, 2, 20, 128, 254, 1023])
def test_a_batch_costs_at_most_16_bytes_and_2_5_a_box(boxes):
    cells = tuple((2_000_000_000 + (-1) ** i * 16_000,) for i in range(boxes))
    assert len(encode(Boxes(4_000_000_000, 200, True, cells))) <= 16 + 2.5 * boxes


def test_a_scalar_event_costs_at_most_24_bytes():
    assert len(encode(Report(Cause.EVENT, 4_000_000_000, 10_000, (), (math.pi,)))) <= 24


def test_a_predictor_keeps_doubles_that_do_not_fit_a_single():
    message = Predictor(1, (1e300,), ((0.1,),), (0.0,), ((1.0,),), (0.0,))
    assert decode_downlink(encode(message)) == message


def test_a_welcome_carries_wraps_and_weights():
    geometry = Geometry.of((1.0, 0.1), (0.0, math.tau), ((2.0, 0.0), (0.0, 1.0)))
    rules = Rules(1, 0.5, True, Policy.PREDICTED, 10, 3, 20, geometry)
    assert decode_downlink(encode(Welcome(2, 5, 9, rules))) == Welcome(2, 5, 9, rules)


@pytest.mark.parametrize(
    ("fields", "complaint"),
    [
        ([0, 1, "../up", 1, 0], "name"),
        ([0, 1, "a" * 65, 1, 0], "name"),
        ([0, 1, "a\n", 1, 0], "name"),
        ([1, 0, 1, [], math.nan], "finite"),
        ([1, 0, 1, [], True], "finite"),
        ([1, 0, 1, [], *[0.0] * 33], "event"),
        ([1, 0, 0, [], 1.0], "count"),
        ([3, 0, limits.MAX_SPAN + 1, []], "count"),
        ([3, -1, 1, []], "first"),
        ([1, 0, 2, [1, 1, 0], 1.0], "offset"),  # the gap would cover the event
        ([3, 0, 9, [2, 2, 0, 3, 1, 1]], "offset"),  # overlapping gaps
        ([3, 0, 9, [2, 2]], "threes"),
        ([17, 4], "type 17"),
        ([3, 0, 1, [], "x" * 5000], "limit"),
    ],
)
def test_a_wrong_uplink_is_refused_with_its_reason(fields, complaint):
    with pytest.raises(ProtocolError, match=complaint):
        decode_uplink(msgpack.packb(fields))


def test_another_version_is_recognised_whatever_its_layout():
    with pytest.raises(ProtocolError, match="version 2") as caught:
        decode_uplink(msgpack.packb([0, 2, {"new": "layout"}]))
    assert caught.value.reason is Reason.VERSION


VALUES = st.recursive(
    st.none()
    | st.booleans()
    | st.integers(-(2**63), 2**64 - 1)
    | st.integers(0, 5)
    | st.floats()
    | st.text(max_size=4)
    | st.binary(max_size=24),
    lambda inner: st.lists(inner, max_size=6),
    max_leaves=8,
)


@st.composite
def damaged_messages(draw):
    fields = msgpack.unpackb(encode(draw(st.sampled_from(list(DOCUMENTED.values())))))
    at = draw(st.integers(0, len(fields)))
    fields[at : at + draw(st.integers(0, 1))] = draw(st.lists(VALUES, max_size=1))
    return msgpack.packb(fields)


@settings(quick, max_examples=500)
@given(
    st.binary(max_size=64) | damaged_messages() | st.lists(VALUES, max_size=8).map(msgpack.packb)
)
def test_decoders_raise_only_the_protocols_error_and_accept_only_what_they_can_write(data):
    for decoder in (decode_uplink, decode_downlink, decode_sensor_note, decode_observer_note):
        try:
            message = decoder(data)
        except ProtocolError as error:
            assert str(error)
        else:
            if decoder in (decode_uplink, decode_downlink):
                assert decoder(encode(message)) == message
