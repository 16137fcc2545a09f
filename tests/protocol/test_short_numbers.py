"""The real sensor and both codecs, on a link that holds copies for as long as the protocol allows.

The observer here only acknowledges. Each end must read a frame as what was sent, or ignore it.
"""

import heapq
import itertools
import math
import random

import pytest

from hushnet_protocol.formats.compact.codec import CompactCodec
from hushnet_protocol.formats.compact.numbering import NUMBERS, Numbers
from hushnet_protocol.messages import Ack, Ask, Boxes, Cause, Hello, Policy, Rejoin, Report, Stray
from hushnet_sensor.machine import Sensor
from wire_v2 import LIFETIME, ends_in, event, hello, rules, welcome

STEPS, PERIOD, LATENCY = 600, 0.25, 0.002
OUTAGES = [(30.0, 55.0), (100.0, 120.0)]
DISTURBANCES = ["none", "rejoin", "restart", "second welcome"]


class HostileLink:
    def __init__(self, seed, policy, disturbance, copies=0.6):
        self.dice, self.disturbance, self.copies = random.Random(seed), disturbance, copies
        self.terms = rules(policy, timeout_ms=20, sample_time=PERIOD)
        self.sensor = Sensor(hello(), live=False, buffer=STEPS, timeout=0.02)
        self.sensor_codec, self.observer_codec = CompactCodec(), CompactCodec()
        self.samples = [(10.0 * self.dice.randrange(1, 99) * (-1) ** k,) for k in range(STEPS)]
        self.received = []
        self.short_at = []  # when each short report was sent
        self.now, self.queue, self.order = 0.0, [], itertools.count()

    def run(self):
        for step, sample in enumerate(self.samples):
            self.at(1 + step * PERIOD, lambda y=sample: self.sensor.sample(y, self.now))
        for time in range(13, 150, 22):
            self.at(time + self.dice.random(), self.disturb)
        self.send_up(self.sensor.outbox.pop())
        while self.queue or self.sensor.timer < math.inf:
            if self.queue and self.queue[0][0] <= self.sensor.timer:
                self.now, _, action = heapq.heappop(self.queue)
                action()
            else:
                self.now = self.sensor.timer
                self.sensor.expire(self.now)
            while self.sensor.outbox:
                self.send_up(self.sensor.outbox.pop(0))
        assert self.received == self.samples
        return self

    def at(self, time, action):
        heapq.heappush(self.queue, (time, next(self.order), action))

    def carry(self, arrive):
        """Most messages are prompt. Copies come at any time in their life, or at its very end."""
        if any(start <= self.now < end for start, end in OUTAGES):
            return
        delays = [LATENCY] * (self.dice.random() >= 0.05 * self.copies)
        while self.dice.random() < self.copies:
            delays.append(LIFETIME * self.dice.choice([1, self.dice.random() ** 3]))
        for delay in delays:
            self.at(self.now + delay, arrive)

    def send_up(self, message):
        (frame,) = self.sensor_codec.send(message, self.now)
        self.short_at += [self.now] * (0xA0 <= frame[0] < 0xC0)
        self.sensor.transmitted(self.now)
        self.carry(lambda: self.observe(frame, message))

    def send_down(self, message):
        (frame,) = self.observer_codec.send(message, self.now)
        self.carry(lambda: self.hear(frame, message))

    def hear(self, frame, sent):
        if message := self.sensor_codec.decode_downlink(frame):
            assert message == sent, "an answer was misread"
            self.sensor.receive(message, self.now)

    def observe(self, frame, sent):
        message, step = self.observer_codec.decode_uplink(frame), len(self.received)
        assert message in (sent, None, Stray()), "a report was misread"
        if isinstance(message, Hello):
            self.send_down(welcome(self.terms, message.attempt, step))
        elif isinstance(message, Stray) or (isinstance(message, Report) and message.first > step):
            self.send_down(Rejoin())
        elif message:
            batch = message.end if isinstance(message, Report) else message.batch
            if isinstance(message, Report) and message.first == step:
                assert message.cause in (Cause.EVENT, Cause.FORCED)
                self.received.append(message.value)
            has_boxes = self.terms.policy is Policy.STREAMED
            self.send_down(Boxes(batch, 0, True, ((batch,),)) if has_boxes else Ack(batch))

    def disturb(self):
        if self.disturbance == "rejoin":
            self.send_down(Rejoin())
        elif self.disturbance == "restart":  # from a checkpoint a few reports back
            self.observer_codec = CompactCodec()
            del self.received[-3:]
        elif self.disturbance == "second welcome":  # as a late copy of the hello brings about
            self.observe(CompactCodec().encode(hello()), hello())


@pytest.mark.slow
@pytest.mark.parametrize("disturbance", DISTURBANCES)
@pytest.mark.parametrize("policy", [Policy.LAST_SENT, Policy.STREAMED])
def test_no_copy_within_its_lifetime_is_taken_for_a_new_message(policy, disturbance):
    for seed in range(4):
        assert len(HostileLink(seed, policy, disturbance).run().short_at) > 3 * NUMBERS


def test_a_backlog_goes_out_at_full_speed_in_the_long_form_and_then_numbers_return():
    link = HostileLink(0, Policy.LAST_SENT, "none", copies=0.0).run()
    start, end = OUTAGES[0]
    backlog, catching_up = (end - start) / PERIOD, [t for t in link.short_at if end <= t < end + 3]
    assert 0 < len(catching_up) <= NUMBERS < backlog
    assert any(end + 3 < time < OUTAGES[1][0] for time in link.short_at)


@pytest.mark.parametrize("policy", [Policy.LAST_SENT, Policy.STREAMED])
def test_copies_are_misread_without_the_guard(policy, monkeypatch):
    count = itertools.count()
    monkeypatch.setattr(Numbers, "take", lambda *_: next(count) % NUMBERS)
    with pytest.raises(AssertionError, match="misread"):
        HostileLink(0, policy, "none").run()


def test_a_new_life_uses_no_number_until_the_last_ones_copies_are_dead():
    numbers = Numbers()
    assert [numbers.take(now, LIFETIME) for now in (50.0, 59.9, 60.0)] == [None, None, 0]


def test_reports_a_seventh_of_a_lifetime_apart_all_have_numbers():
    numbers = Numbers()
    taken = [numbers.take(float(now), 7.0) for now in range(214)]
    assert taken[14:] == [count % NUMBERS for count in range(200)]


def test_a_sensor_that_has_forgotten_its_number_can_read_the_answer_to_its_ask():
    ends = ends_in("numbered", terms := rules(Policy.STREAMED))
    ends.sensor.decode_downlink(ends.observer.encode(welcome(terms)))  # a late copy
    boxes = Boxes(2, 0, True, ((64,),))
    assert ends.down(boxes) is None
    ends.up(Ask(2, 0))
    assert ends.down(boxes) == boxes
    ends.up(event(terms, 2), 2 * LIFETIME)
    assert (ends.down(Ack(3)), len(ends.frames[-1])) == (Ack(3), 1)
