"""Both ends of a compact connection, sample messages, and the check that the fuzzers share."""

import math
from dataclasses import replace

from hushnet_protocol import messages as m
from hushnet_protocol.fixed_point import MAX_EXPONENT, FixedGeometry, Scale
from hushnet_protocol.formats.compact import parts
from hushnet_protocol.formats.compact.codec import DOWN_PART, UP_PART, CompactCodec
from hushnet_protocol.limits import MAX_FRAME

LIFETIME = 5.0  # seconds
TENTHS = Scale.of(0.1, 0.5, 0.0)
DEGREES = Scale.of(0.25, 2.0, 360.0)


def rules(policy=m.Policy.LAST_SENT, scales=(TENTHS,), **others):
    geometry = FixedGeometry.with_scales(scales)
    plain = m.Rules(0x80000001, 1.0, False, policy, 255, 8, 500, geometry, int(1000 * LIFETIME))
    return replace(plain, **others)


def hello(frame=MAX_FRAME, attempt=0, name="attic"):
    abilities = m.Abilities(0, m.COMPACT_POLICIES, frame, 1023, 8)
    return m.Hello(name, 0xDEADBEEF, attempt, 2, abilities)


def welcome(terms, attempt=0, resume=0):
    return m.Welcome(attempt, resume, resume, terms, 2)


class Ends:
    """A sensor's codec and an observer's, on a perfect link. With `terms`, they have joined."""

    def __init__(self, terms=None, frame=MAX_FRAME):
        self.sensor, self.observer = CompactCodec(), CompactCodec()
        self.frames = []  # all that have crossed, in either direction
        if terms:
            self.up(hello(frame))
            self.down(welcome(terms))

    def up(self, message, now=0.0):
        self.frames += (frames := self.sensor.send(message, now))
        return [self.observer.decode_uplink(frame) for frame in frames][-1]

    def down(self, message):
        (frame,) = self.observer.send(message, 0.0)
        self.frames.append(frame)
        while isinstance(heard := self.sensor.decode_downlink(frame), m.More):
            (frame,) = self.observer.part(self.up(heard).index)
            self.frames.append(frame)
        return heard


def as_uplink(terms, *reports):
    """The reports, with the lines and in the bundle that the rules call for."""
    channels = terms.geometry.channels
    slopes = (-9,) * channels * (terms.policy in m.WITH_LINE)
    line = m.Line(terms.geometry.as_sent((2.0,) * channels), slopes)
    if slopes:
        reports = [r if r.cause in m.CLOSING else replace(r, line=line) for r in reports]
    if not terms.bundles:
        return reports[0]
    has_box = terms.listen_every and terms.policy not in m.WITHOUT_BOXES
    return m.Bundle(tuple(reports), 3, line if has_box else None)


def event(terms, first, count=1, value=1.5, cause=m.Cause.EVENT, gaps=()):
    sample = terms.geometry.as_sent((value,) * terms.geometry.channels)
    return m.Report(cause, first, count, gaps, sample)


WELCOMES = [
    rules(),
    rules(m.Policy.STREAMED, doze_us=12_000),
    rules(m.Policy.PUSHED, (TENTHS, DEGREES)),
    rules(m.Policy.NO_BOXES, (Scale.of(0.01, 0.0, 0.0),), listen_every=1),
    rules(m.Policy.PERIODIC, (Scale.of(1e100, 0.0, 0.0),), delay=60),
    rules(m.Policy.TREND, tuning=m.Tuning(973, 768, 256)),
    rules(m.Policy.DBP, (DEGREES, TENTHS, TENTHS), delay=5, listen_every=16),
    rules(m.Policy.STREAMED, (Scale.of(1e-100, 1e-93, 0.0),) * 32),
]
STATES = ("new", "welcomed", "numbered", "amid parts")


def ends_in(state, terms):
    if state == "new":
        return Ends()
    ends = Ends()
    ends.sensor, ends.observer = (CompactCodec.under(terms, MAX_FRAME) for _ in range(2))
    if state != "welcomed":  # numbers come into use two lifetimes after the first report
        for step in (0, 1):
            ends.up(as_uplink(terms, event(terms, step)), now=2 * LIFETIME * step)
    if state == "amid parts":
        ends.observer.decode_uplink(parts.split(bytes(9), 8, UP_PART)[0])
        ends.sensor.decode_downlink(parts.split(bytes(9), 8, DOWN_PART)[0])
    return ends


def conversation(terms):
    """A message of every kind that can follow the state "numbered"."""
    channels = terms.geometry.channels
    gaps = (m.Gap(0, 2, False), m.Gap(3, 1, True), *[m.Gap(4, 1, False, 1)] * (channels > 1))
    lacking = terms.geometry.as_sent((-7.0, *[math.nan] * (channels - 1)))
    zero, one = (0,) * channels, (64,) * channels
    return [
        as_uplink(terms, event(terms, 2, 4)),
        m.Ack(6),
        m.Boxes(6, 0, False, (zero, one, zero)),
        m.Boxes(6, 3, True, (zero, (32,) * channels, one), (0, 2)),
        m.Ask(6, 2),
        as_uplink(terms, m.Report(m.Cause.FORCED, 6, 9, gaps, lacking)),
        m.Boxes(15, 0, True, ()),
        as_uplink(terms, m.Report(m.Cause.HEARTBEAT, 15, 255, gaps)),
        m.Boxes(6, 0, True, (one,)),
        as_uplink(terms, event(terms, 270, value=-1e300), event(terms, 271)),
        m.Ack(6),
        as_uplink(terms, m.Report(m.Cause.END, 272, 0)),
        m.Goodbye(272),
        m.Rejoin(),
        hello(11, attempt=1),
        welcome(terms, 1, 272),
        m.Refusal(m.Reason.FULL, "full"),
    ]


def frames_of(terms):
    ends = ends_in("numbered", terms)
    ends.frames.clear()
    for message in conversation(terms):
        ends.up(message, 2 * LIFETIME) if isinstance(message, m.Uplink) else ends.down(message)
    return ends.frames


def decode_in(state, terms, frames):
    """Give both ends every frame. They may refuse it, and must be able to write what they read."""
    ends, down_terms = ends_in(state, terms), terms
    for frame in frames:
        _write_again(_decoded(ends.observer.decode_uplink, frame), terms)
        _write_again(message := _decoded(ends.sensor.decode_downlink, frame), down_terms)
        if isinstance(message, m.Welcome):
            down_terms = message.rules


def _decoded(decode, frame):
    try:
        return decode(frame)
    except m.ProtocolError as error:
        assert str(error)
        return None


def _write_again(message, terms):
    if message is None or isinstance(message, m.Stray | m.More | m.Refusal):
        return
    if isinstance(message, m.Welcome) and message.rules.sample_time > 10.0**MAX_EXPONENT:
        return  # its shortest form has too large an exponent
    ends = ends_in("welcomed", terms)
    again = ends.up(message) if isinstance(message, m.Uplink) else ends.down(message)
    assert repr(again) == repr(message) or again == message  # NaN has a repr, and a set no order
