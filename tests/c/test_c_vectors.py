"""The C sensor against docs/compact-vectors.json."""

import pytest

from c.corpus import VECTORS
from c.driver import TICK, CState, start_line
from hushnet_protocol.formats.compact.codec import MORE, CompactCodec
from hushnet_protocol.messages import CLOSING, COMPACT_POLICIES, Abilities, Cause, Hello

CELL = 2**10  # fine units, in every exchange that has silence in a box from the observer
# No samples bring these about: a gap lost in mid-report, and lines that no tracker gives.
CODEC_ONLY = {"two channels, with gaps and a far value", "trend, unacknowledged"}


def reports_of(fields):
    return [each for each in fields.get("reports", [fields]) if "count" in each]


def samples_behind(entries):
    """By step. A silent sample is at the centre of its box."""
    samples, boxes, latest = {}, {}, None
    for fields in (entry["fields"] for entry in entries):
        for step, cells in enumerate(fields.get("cells", []), fields.get("offset", 0)):
            boxes[fields["batch"] + step] = [cell * CELL for cell in cells]
        for report in reports_of(fields):
            steps = range(report["first"], report["first"] + report["count"])
            if report["first"] not in samples:
                samples |= {step: boxes.get(step, latest) for step in steps}
                if report["values"]:
                    latest = samples[steps[-1]] = [ticks * TICK for ticks in report["values"]]
    return samples


@pytest.mark.parametrize("name", sorted(VECTORS["exchanges"].keys() - CODEC_ONLY))
def test_it_plays_the_sensors_side_of_an_exchange(name, puppet):
    entries = VECTORS["exchanges"][name]
    samples, expected = samples_behind(entries), []
    *_, hello = map(CompactCodec().decode_uplink, map(bytes.fromhex, entries[0]["frames"]))
    puppet.do(start_line(hello))
    for entry in entries:
        puppet.now, frames = 1000 * entry["time"], list(map(bytes.fromhex, entry["frames"]))
        if entry["from"] == "observer":
            for frame in frames:
                puppet.receive(frame)
            puppet.sent = [frame for frame in puppet.sent if frame[0] != MORE]
            continue
        expected += frames
        for last in reports_of(entry["fields"])[-1:]:
            taken = last["first"] + last["count"] + entry["fields"].get("age", 0)
            while puppet.deed.next_step < taken:
                puppet.sample(*samples[puppet.deed.next_step])
            if (cause := Cause[last["cause"].upper()]) in CLOSING:
                puppet.do(f"close {cause:d}")
        for _ in range(2):  # a repeat comes after a time-out and a back-off
            if len(puppet.sent) < len(expected):
                puppet.expire()
        assert puppet.sent == expected
    ends = {"goodbye": CState.DONE, "refusal": CState.REFUSED}
    stopped_as = puppet.deed.state if puppet.deed.state >= CState.DONE else None
    assert stopped_as == ends.get(entries[-1]["fields"]["type"])


@pytest.mark.parametrize("name", VECTORS["traces"])
def test_it_sends_each_traces_reports(name, puppet):
    trace = VECTORS["traces"][name]
    puppet.do(start_line(Hello("", 1, 0, 2, Abilities(1, COMPACT_POLICIES, 51, 64, 8))))
    puppet.receive(bytes.fromhex(trace["frame"]))
    for step, row in enumerate(trace["steps"]):
        expected = [row["frame"].replace(" ", "")] if "frame" in row else []
        assert puppet.sample(row["sample"]).frames == expected
        puppet.receive(bytes([0x48]) + ((256 + step + 1) << 7).to_bytes(2))
