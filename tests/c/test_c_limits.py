"""What the Python sensor never meets: too little memory, a bad config, and reasons to stop."""

import random
import subprocess
from dataclasses import replace

import pytest

from c.driver import COMPILER, SOURCES, TICK, CState, start_line
from hushnet_protocol import messages as m
from hushnet_protocol.fixed_point import FixedGeometry, Scale
from hushnet_protocol.formats.compact.codec import CompactCodec

DELTA = 5  # ticks, each of size 1
GEOMETRY = FixedGeometry.with_scales((Scale(1, 0, DELTA * TICK),))
RULES = m.Rules(7, 1.0, False, m.Policy.LAST_SENT, 255, 8, 500, GEOMETRY, 5000)
ABLE = m.Abilities(1, m.COMPACT_POLICIES, 51, 64, 8)


def welcome(attempt=0, resume=0, **rules):
    return m.Welcome(attempt, resume, resume, replace(RULES, **rules), 2)


class Peer:
    """An observer's codec, joined to the C sensor."""

    def __init__(self, puppet, able=ABLE, **memory):
        self.puppet, self.codec = puppet, CompactCodec()
        puppet.do(start_line(m.Hello("", 1, 0, 2, able), **memory))
        self.hear()

    def say(self, message):
        return self.puppet.receive(*self.codec.send(message, 0.0))

    def hear(self):
        frames, self.puppet.sent = self.puppet.sent, []
        return list(map(self.codec.decode_uplink, frames))

    def acknowledge_all(self):
        reports = []
        while messages := self.hear():
            reports += m.reports_in(*messages)
            self.say(m.Ack(reports[-1].end))
        return reports


def slots_for(buffer, boxes, reports):
    """HUSHNET_SLOTS for one channel, as the compiler works it out."""
    source = f'#include "hushnet.h"\nHUSHNET_SLOTS(1, {buffer}, {boxes}, {reports})'
    command = [COMPILER, "-E", "-P", f"-I{SOURCES}", "-"]
    expanded = subprocess.run(command, input=source, capture_output=True, text=True, check=True)
    arithmetic = f"echo $(({expanded.stdout.splitlines()[-1]}))"
    return int(subprocess.check_output(["sh", "-c", arithmetic]))


@pytest.mark.parametrize("delay", [0, 15])
@pytest.mark.parametrize("slots", [4, 5, 7, 12, 30])
def test_a_sensor_that_is_short_of_slots_still_tells_every_step_truly(puppet, slots, delay):
    dice, peer, reports = random.Random(slots), Peer(puppet, buffer=1, slots=slots), []
    samples = [None if dice.random() < 0.4 else dice.randint(0, 8) for _ in range(200)]
    peer.say(welcome(delay=delay))
    for y in samples:
        puppet.sample(y and y * TICK)
        reports += peer.acknowledge_all()
    puppet.do("close 4")
    reports += peer.acknowledge_all()
    assert [each.first for each in reports] == [0] + [each.end for each in reports[:-1]]
    assert (reports[-1].end, reports[-1].cause) == (len(samples), m.Cause.END)
    centre = None
    for report in reports:
        missing = {gap.offset + i for gap in report.gaps if not gap.lost for i in range(gap.length)}
        for offset, y in enumerate(samples[report.first : report.end]):
            assert (y is None) == (offset in missing)
            if report.value and offset == report.count - 1:
                assert report.value == (y,) and (centre is None or abs(y - centre) > DELTA)
                centre = y
            elif y is not None:
                assert abs(y - centre) <= DELTA


@pytest.mark.parametrize("policy", [m.Policy.STREAMED, m.Policy.TREND])
@pytest.mark.parametrize("lacking", [0, 1])
def test_the_stated_slots_keep_the_stated_reports_and_fewer_lose_the_oldest(
    puppet, policy, lacking
):
    boxes = 64 if policy is m.Policy.STREAMED else 0
    peer = Peer(
        puppet, ABLE._replace(boxes=boxes), buffer=4, slots=slots_for(4, boxes, 8) - lacking
    )
    peer.say(welcome(policy=policy))
    for step in range(12):
        puppet.sample(100 * step * step * TICK)
        peer.hear()
        peer.say(m.Boxes(step + 1, 0, True, ()) if boxes else m.Ack(step + 1))
    peer.say(m.Rejoin())
    peer.hear()
    peer.say(welcome(1, 4, policy=policy))
    if lacking:
        puppet.do("close 4")
    (report,) = peer.hear()
    assert (report.first, report.gaps) == (4, (m.Gap(0, 8, lost=True),) * lacking)


def test_a_box_out_of_the_tables_reach_holds_nothing(puppet):
    peer, far = Peer(puppet), 2**33
    peer.say(welcome(policy=m.Policy.STREAMED))
    puppet.sample(0)
    peer.hear()
    peer.say(m.Boxes(1, 0, True, ((0,), (far,), (far,))))
    puppet.sample(0)
    puppet.sample(0)  # which the box's low 32 bits would hold
    assert peer.hear() == [m.Report(m.Cause.EVENT, 1, 2, (), (0.0,))]


def test_malformed_boxes_are_asked_for_again(puppet):
    peer = Peer(puppet)
    peer.say(welcome(policy=m.Policy.STREAMED))
    puppet.sample(0)
    peer.hear()
    puppet.receive(peer.codec.encode(m.Boxes(1, 0, True, ((0,), (1,), (2,)))) + b"\0")
    assert peer.say(m.Ack(1)).state is CState.FETCHING
    puppet.expire()
    puppet.expire()
    assert peer.hear() == [m.Ask(1, 0)]


def test_parts_that_each_come_after_the_time_out_still_add_up(puppet):
    peer = Peer(puppet, ABLE._replace(frame=11))
    puppet.expire()
    peer.say(welcome())
    while puppet.deed.state is CState.JOINING:
        (more,) = peer.hear()
        puppet.expire()
        puppet.receive(*peer.codec.part(more.index))
    assert puppet.deed.state is CState.JUDGING


def test_a_cut_welcome_is_ignored(puppet):
    frame = Peer(puppet).codec.encode(welcome())
    assert {puppet.receive(frame[:size]).state for size in range(len(frame))} == {CState.JOINING}
    assert puppet.receive(frame).state is CState.JUDGING


@pytest.mark.parametrize(
    ("second", "state"), [(welcome(1, run=8), CState.OTHER_RUN), (welcome(1, 5), CState.NAME_TAKEN)]
)
def test_it_stops_at_a_welcome_that_it_cannot_follow(puppet, second, state):
    peer = Peer(puppet)
    for message in (welcome(), m.Rejoin(), second):
        deed = peer.say(message)
    assert (deed.state, deed.listening, deed.frames) == (state, False, [])


@pytest.mark.parametrize("first_byte", [0x43, 0x47, 0x90, 0x9F])
def test_it_stops_at_another_version(puppet, first_byte):
    Peer(puppet)
    assert puppet.receive(bytes([first_byte, 0])).state is CState.OTHER_VERSION


@pytest.mark.parametrize(("frame", "memory"), [(51, {"slots": 18}), (11, {"inbox": 0})])
def test_it_stops_if_the_scenario_does_not_fit_its_memory(puppet, frame, memory):
    assert Peer(puppet, ABLE._replace(frame=frame), **memory).say(welcome()).state is CState.NO_ROOM


@pytest.mark.parametrize("wrong", [{"channels": 33}, {"frame": 7}, {"boxes": 1024}, {"keep": 128}])
def test_a_bad_config_sends_nothing(puppet, wrong):
    deed = puppet.do(start_line(m.Hello("", 1, 0, 2, ABLE._replace(**wrong))))
    assert (deed.state, deed.frames) == (CState.BAD_CONFIG, [])
