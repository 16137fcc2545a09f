"""docs/compact.md, docs/compact-vectors.json and the code must agree."""

import json
import math
import re
from dataclasses import asdict
from pathlib import Path

import pytest

from hushnet_protocol import messages as m
from hushnet_protocol.formats.compact.codec import MORE, CompactCodec
from hushnet_sensor.machine import Sensor
from wire_v2 import hello

DOCS = Path(__file__).parents[2] / "docs"
VECTORS = json.loads((DOCS / "compact-vectors.json").read_text())
EXCHANGES, TRACES = VECTORS["exchanges"], VECTORS["traces"]


def fields_of(message, scales):
    """A message in the wire's own integers, as the file has it."""

    def ticks(values):
        return [
            None if math.isnan(y) else {"far": y} if scale.ticks(y) is None else scale.ticks(y)
            for scale, y in zip(scales, values, strict=True)
        ]

    def line(line):
        return line and {"levels": ticks(line.level), "slopes": list(line.slope)}

    match message:
        case m.Hello(name, token, attempt, _, abilities):
            fields = {"name": name, "token": token, "attempt": attempt, **abilities._asdict()}
            fields["policies"] = sorted(abilities.policies)
        case m.Welcome(attempt, resume, present, rules):
            fields = {"attempt": attempt, "resume": resume, "present": present, **asdict(rules)}
            fields["channels"] = fields.pop("geometry")["scales"]
            fields |= fields.pop("tuning")._asdict() if rules.policy in m.WITH_LINE else {}
            fields.pop("tuning", None)
        case m.Report(cause, first, count, gaps, value):
            fields = {"cause": cause.name.lower(), "first": first, "count": count}
            fields["gaps"] = [gap._asdict() for gap in gaps]
            fields |= {"values": value and ticks(value), "line": line(message.line)}
        case m.Bundle(reports, age, box):
            fields = {"age": age, "box": line(box)}
            fields["reports"] = [fields_of(each, scales) for each in reports]
        case _:
            fields = asdict(message)
    return json.loads(json.dumps({"type": type(message).__name__.lower(), **fields}))


@pytest.mark.parametrize("name", EXCHANGES)
def test_the_codec_reads_and_writes_each_exchange(name):
    sensor, observer, scales = CompactCodec(), CompactCodec(), ()
    for entry in EXCHANGES[name]:
        frames = list(map(bytes.fromhex, entry["frames"]))
        if entry["from"] == "sensor":
            *_, message = map(observer.decode_uplink, frames)
            assert sensor.send(message, entry["time"]) == frames
        else:
            *requests, message = map(sensor.decode_downlink, frames)
            assert list(map(sensor.encode, requests)) == [
                bytes([0x8A, i + 1]) for i in range(len(requests))
            ]
            written = observer.send(message, entry["time"])
            assert written + [observer.part(more.index)[0] for more in requests] == frames
        scales = message.rules.geometry.scales if isinstance(message, m.Welcome) else scales
        assert fields_of(message, scales) == entry["fields"]


def all_frames():
    entries = [entry for exchange in EXCHANGES.values() for entry in exchange]
    return [[bytes.fromhex(frame) for frame in entry["frames"]] for entry in entries]


def test_the_pages_bit_strings_are_in_the_file():
    page = (DOCS / "compact.md").read_text()
    rows = re.findall(r"^\| (.+) \| `(\w\w)` \| `([01 ]+)` \|$", page, re.MULTILINE)
    assert len(rows) == 10
    for name, first_byte, fields in rows:
        bits = fields.replace(" ", "")
        bits += "0" * (-len(bits) % 8)
        assert [
            bytes.fromhex(first_byte) + int(bits, 2).to_bytes(len(bits) // 8)
        ] in all_frames(), name


def test_the_file_has_every_first_byte_on_the_page():
    page = (DOCS / "compact.md").read_text().partition("### Hello")[0]
    rows = re.findall(r"^\| (`\w\w`[^|]*) \|", page, re.MULTILINE)
    listed = {int(byte, 16) for row in rows for byte in re.findall(r"`(\w\w)`", row)}
    firsts = {frame[0] for frames in all_frames() for frame in frames}
    assert {n if 0x40 <= n < 0xA0 else n & 0xE0 for n in firsts} == listed - {MORE}


def test_parts_carry_the_pages_checksum():
    in_parts = [frames for frames in all_frames() if len(frames) > 1]
    assert len(in_parts) >= 2
    for frames in in_parts:
        crc = 0xFFFF
        for byte in b"".join(frame[4:] for frame in frames):
            crc ^= byte << 8
            for _ in range(8):
                crc = (crc << 1 ^ 0x1021 * (crc >> 15)) & 0xFFFF
        heads = [bytes([index]) + crc.to_bytes(2) for index in range(len(frames))]
        assert [frame[1:4] for frame in frames] == heads


@pytest.mark.parametrize("name", TRACES)
def test_the_sensor_sends_each_traces_reports(name):
    codec, sensor = CompactCodec(), Sensor(hello(), live=False, buffer=8, timeout=1.0)
    sensor.receive(codec.decode_downlink(bytes.fromhex(TRACES[name]["frame"])), 0.0)
    (scale,) = sensor.rules.geometry.scales
    assert TRACES[name]["welcome"] == fields_of(m.Welcome(0, 0, 0, sensor.rules), [scale])
    for step, row in enumerate(TRACES[name]["steps"]):
        sensor.outbox.clear()
        sensor.sample(None if row["sample"] is None else (row["sample"] * scale.unit,), 0.0)
        sent = [(fields_of(each, [scale]), codec.encode(each).hex(" ")) for each in sensor.outbox]
        assert sent == ([(row["report"], row["frame"])] if "report" in row else [])
        sensor.receive(m.Ack(step + 1), 0.0)


def times(x, gain):
    return abs(x) * gain // 1024 * (1 if x >= 0 else -1)


def holt_by_the_page(samples, terms, delta):
    level, slope = samples[0], 0
    yield level, slope
    for y in samples[1:]:
        slope = times(slope, terms["damping"])
        level += slope
        if y is not None and abs(y - level) > 4 * delta:
            level, slope = y, 0
        elif y is not None:
            k = times(y - level, terms["level_gain"])
            level, slope = level + k, slope + times(k, terms["slope_gain"])
        yield level, slope


def dbp_by_the_page(samples, terms, delta):
    places, edge = [samples[0]] * terms["window"], terms["edge"]
    for y in samples:
        places = [*places[1:], places[-1] if y is None else y]
        old = sum(w - places[-1] for w in places[:edge]) // edge
        new = sum(w - places[-1] for w in places[-edge:]) // edge
        slope = (new - old) // (terms["window"] - edge)
        yield places[-1] + new + slope * (edge - 1) // 2, slope


@pytest.mark.parametrize(
    ("name", "tracker"), [("trend", holt_by_the_page), ("dbp", dbp_by_the_page)]
)
def test_the_pages_arithmetic_gives_each_trace(name, tracker):
    terms, rows = TRACES[name]["welcome"], TRACES[name]["steps"]
    delta = terms["channels"][0]["delta"]
    c, level, slope, centre = delta.bit_length() - 9, None, 0, None
    for row, own in zip(rows, tracker([row["sample"] for row in rows], terms, delta), strict=True):
        if level is not None:
            slope = times(slope, terms["damping"])
            level += slope
            centre = (level + (1 << c - 1)) >> c << c
        assert (row["centre"], row["level"], row["slope"]) == (centre, *own)
        y = row["sample"]
        assert ("report" in row) == (y is not None and (centre is None or abs(y - centre) > delta))
        if "report" in row:
            a, sign, ticks = abs(own[1]) << 6, -1 if own[1] < 0 else 1, (own[0] + 32768) >> 16
            d = max(a.bit_length() - 4, c)
            code = min(8 * (d - c) + ((a + (1 << d - 1)) >> d), 127)
            assert row["report"]["values"] == [(y + 32768) >> 16]
            assert row["report"]["line"] == {"levels": [ticks], "slopes": [sign * code]}
            e, mantissa = code >> 3, code & 7
            level, slope = (
                ticks << 16,
                sign * (((8 + mantissa) << e - 1 if e else mantissa) << c - 6),
            )
