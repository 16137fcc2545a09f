import math
from dataclasses import replace

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hushnet_protocol import limits
from hushnet_protocol import messages as m
from hushnet_protocol.fixed_point import Scale
from hushnet_protocol.formats.compact import fitting
from hushnet_protocol.formats.compact.boxes import straight_piece
from hushnet_protocol.formats.compact.codec import CompactCodec
from hushnet_protocol.formats.registry import format_of
from hushnet_protocol.geometry import MAX_CELL
from wire_v1 import encode
from wire_v2 import (
    LIFETIME,
    STATES,
    WELCOMES,
    Ends,
    as_uplink,
    conversation,
    decode_in,
    ends_in,
    event,
    frames_of,
    hello,
    rules,
    welcome,
)

quick = settings(derandomize=True, deadline=None, max_examples=60, database=None)
FRAMES = st.sampled_from([limits.MIN_FRAME, 11, 51, limits.MAX_FRAME])
STEPS = st.integers(0, 300) | st.integers(0, 2**52)
SMALL_WELCOMES = [each for each in WELCOMES if each.geometry.channels <= 3]


@st.composite
def vectors(draw, terms):
    numbers = st.floats(-50, 50) | st.floats(allow_infinity=False)
    return terms.geometry.as_sent(tuple(draw(numbers) for _ in terms.geometry.scales))


@st.composite
def lines(draw, terms):
    channels = terms.geometry.channels * (terms.policy in m.WITH_LINE)
    return m.Line(draw(vectors(terms)), draw(st.tuples(*[st.integers(-127, 127)] * channels)))


@st.composite
def reports(draw, terms, first):
    cause, gaps, count = draw(st.sampled_from(sorted(set(m.Cause) - m.CLOSING))), [], 0
    for _ in range(draw(st.integers(0, 2))):
        offset, length = count + draw(st.integers(0, 40)), draw(st.integers(1, 40))
        lacking = draw(st.integers(0, 2**terms.geometry.channels - 2))
        gaps.append(m.Gap(offset, length, not lacking and draw(st.booleans()), lacking))
        count = offset + length
    value = draw(vectors(terms).filter(lambda each: not all(map(math.isnan, each))))
    line = draw(lines(terms)) if terms.policy in m.WITH_LINE else None
    count += draw(st.integers(1, 200))
    return m.Report(
        cause, first, count, tuple(gaps), value if cause in m.WITH_VALUE else None, line
    )


@st.composite
def uplinks(draw, terms, first):
    report = draw(reports(terms, first))
    if not terms.bundles:
        return report
    others = draw(st.lists(reports(terms, report.end), max_size=1))
    has_box = terms.listen_every and terms.policy not in m.WITHOUT_BOXES
    box = draw(st.none() | lines(terms)) if has_box else None
    return m.Bundle((report, *others), draw(st.integers(0, 5000)), box)


@st.composite
def boxes(draw, channels, batch):
    cell = st.integers(-9, 9).map(lambda n: 64 * n) | st.integers(-MAX_CELL, MAX_CELL)
    points = draw(st.lists(st.tuples(*[cell] * channels), max_size=5))
    head = batch, draw(st.integers(0, limits.MAX_SPAN)), draw(st.booleans())
    if not points or draw(st.booleans()):
        return m.Boxes(*head, tuple(points))
    cells, knots = points[:1], [0]
    for point in points[1:]:
        cells += straight_piece(cells[-1], point, draw(st.integers(1, 30)))
        knots.append(len(cells) - 1)
    return m.Boxes(*head, tuple(cells), tuple(knots))


@pytest.mark.slow
@quick
@given(st.sampled_from(SMALL_WELCOMES), FRAMES, STEPS, st.data())
def test_reports_and_their_answers_survive_in_any_frame(terms, frame, step, data):
    ends = Ends(terms, frame)
    for turn in range(4):
        uplink = data.draw(uplinks(terms, step))
        assert repr(ends.up(uplink, 2 * LIFETIME * turn)) == repr(uplink)
        step = uplink.end
        answer = data.draw(st.just(m.Ack(step)) | boxes(terms.geometry.channels, step))
        assert ends.down(answer) == answer
    assert max(map(len, ends.frames)) <= frame


@quick
@given(st.sampled_from(WELCOMES), FRAMES, STEPS, STEPS, st.floats(1e-9, 1e12), st.integers(0, 999))
def test_a_hello_and_its_welcome_survive(terms, frame, resume, ahead, period, attempt):
    ends, greeting = Ends(), hello(frame, attempt, "a" * (attempt % 65))
    answer = m.Welcome(attempt, resume, resume + ahead, replace(terms, sample_time=period), 2)
    assert (ends.up(greeting), ends.down(answer)) == (greeting, answer)
    assert max(map(len, ends.frames)) <= frame


@pytest.mark.parametrize("terms", WELCOMES)
def test_every_kind_of_message_survives(terms):
    ends = ends_in("numbered", terms)
    for message in conversation(terms):
        heard = ends.up(message) if isinstance(message, m.Uplink) else ends.down(message)
        assert repr(heard) == repr(message) or heard == message


@st.composite
def damaged_frames(draw, terms):
    frames = frames_of(terms)
    start = draw(st.integers(0, len(frames) - 1))
    for frame in (frames := list(map(bytearray, frames[start : start + 6]))):
        at = draw(st.integers(0, len(frame) - 1))
        frame[at] ^= draw(st.sampled_from([0, *(1 << bit for bit in range(8))]))
        frame[at + 1 : at + 1 + draw(st.integers(0, 1))] = draw(st.binary(max_size=1))
    return list(map(bytes, frames))


@pytest.mark.slow
@pytest.mark.parametrize("state", STATES)
@settings(quick, max_examples=150)
@given(st.sampled_from(WELCOMES), st.data())
def test_the_decoders_raise_only_the_protocols_error(state, terms, data):
    noise = st.lists(st.binary(max_size=24) | st.binary(min_size=250, max_size=260), max_size=4)
    decode_in(state, terms, data.draw(noise | damaged_frames(terms)))


@pytest.mark.parametrize("state", STATES)
def test_no_first_byte_upsets_a_decoder(state):
    for rest in (b"", b"\0", b"\xff" * 9):
        decode_in(state, WELCOMES[1], [bytes([first]) + rest for first in range(256)])


def test_a_typical_event_takes_four_bytes_and_its_acknowledgement_one():
    for policy, ticks, count in [(m.Policy.LAST_SENT, 382, 248), (m.Policy.STREAMED, 3966, 24)]:
        ends = ends_in("numbered", terms := rules(policy))
        ends.up(event(terms, 2, count, 1.5 + ticks / 10), 2 * LIFETIME)
        ends.down(m.Ack(2 + count))
        assert [len(frame) for frame in ends.frames[-2:]] == [4, 1]


def test_a_hello_with_no_name_fits_eleven_bytes():
    assert len(CompactCodec().encode(hello(11, name=""))) == 11


def test_each_uplink_tells_its_format():
    ends = ends_in("numbered", WELCOMES[0])
    for message in conversation(WELCOMES[0]):
        if isinstance(message, m.Uplink):
            assert {format_of(each) for each in ends.sensor.send(message, 99.0)} == {CompactCodec}
    assert format_of(encode(m.Hello("attic", 1, 0))) is not CompactCodec


def test_a_report_before_any_welcome_is_a_stray():
    frame = CompactCodec.under(terms := rules(), 11).encode(event(terms, 7))
    assert CompactCodec().decode_uplink(frame) == m.Stray()


@pytest.mark.parametrize(
    ("decode", "frame"),
    [
        (CompactCodec.decode_uplink, b"\x83 a new layout"),
        (CompactCodec.decode_downlink, b"\x43 a new layout"),
        (CompactCodec.decode_downlink, encode(m.Refusal(m.Reason.MALFORMED, "not msgpack"))),
    ],
)
def test_another_version_is_recognised_whatever_its_layout(decode, frame):
    with pytest.raises(m.ProtocolError) as caught:
        decode(CompactCodec(), frame)
    assert caught.value.reason is m.Reason.VERSION


def test_an_uplinks_parts_add_up_over_its_repeats_in_any_order():
    first, *middle, last = CompactCodec().send(greeting := hello(8), 0.0)
    observer = CompactCodec()
    assert {observer.decode_uplink(part) for part in [last, *middle, last, *middle]} == {None}
    assert observer.decode_uplink(first) == greeting


def test_a_message_with_too_many_parts_names_the_frame_that_it_needs():
    terms = rules(scales=(Scale.of(1 / 3e90, 1e-84, 1e-78),) * limits.MAX_CHANNELS)
    with pytest.raises(m.ProtocolError, match="frame of 9 bytes"):
        Ends(terms, frame=8)
    assert Ends(terms, frame=9).down(welcome(terms)) == welcome(terms)


@pytest.mark.parametrize("policy", sorted(m.WITHOUT_BOXES))
def test_an_unacknowledged_report_restates_no_box_where_there_are_none(policy):
    terms = rules(policy, listen_every=4)
    first = as_uplink(terms, event(terms, 9, cause=m.Cause.FORCED))
    later, ends = replace(first, box=m.Line((1000.0,))), Ends(terms)
    assert (ends.up(first).box, ends.up(later).reports) == (None, later.reports)
    assert ends.up(later).box
    assert len(ends.frames[-1]) == len(ends.frames[-3])


@st.composite
def drafts(draw):
    """Smooth stretches with jumps between them."""
    channels, cells = draw(st.integers(1, 3)), []
    for _ in range(draw(st.integers(1, 3))):
        shape = st.tuples(st.integers(-(10**6), 10**6), st.floats(-300, 300), st.floats(-2, 2))
        curves = [draw(shape) for _ in range(channels)]
        steps = range(draw(st.integers(1, 60)))
        cells += [tuple(round(a + b * i + c * i * i) for a, b, c in curves) for i in steps]
    return m.Boxes(70, 0, True, tuple(cells))


def largest_move(draft, moved):
    pairs = zip(draft.cells, moved.cells, strict=False)
    return max(abs(a - b) for pair in pairs for a, b in zip(*pair, strict=True))


@quick
@given(drafts())
def test_fitted_boxes_stay_within_their_leeway(draft):
    curve, packed = fitting.as_curve(draft), fitting.on_coarse_grid(draft)
    assert len(curve.cells) == len(packed.cells) == len(draft.cells)
    assert largest_move(draft, curve) <= fitting.LEEWAY
    assert largest_move(draft, packed) <= fitting.COARSE / 2


@quick
@given(drafts(), FRAMES)
def test_shaped_boxes_fit_the_frame_and_are_what_the_sensor_decodes(draft, frame):
    terms = rules(m.Policy.STREAMED, WELCOMES[0].geometry.scales * len(draft.cells[0]))
    planner = CompactCodec.under(terms, frame)
    shaped = planner.shaped(draft)
    assert planner.fits(shaped) or len(shaped.cells) == 1
    assert shaped.last == (len(shaped.cells) == len(draft.cells))
    assert Ends(terms, frame).down(shaped) == shaped
