"""Inputs for fuzz.c to start from: the observer's side of each exchange in the vectors.

python tests/c/corpus.py FOLDER
"""

import json
import sys
from pathlib import Path

VECTORS = json.loads((Path(__file__).parents[2] / "docs/compact-vectors.json").read_text())
RECEIVE, SAMPLE, EXPIRE, WAIT, CLOSE = range(5)


def limits(channels, frame):
    keep, boxes, buffer, replays, slots, inbox = 3, 32, 3, 1, 120, 100
    return bytes([channels - 1, frame - 8, keep, boxes, buffer, replays, slots, inbox])


def receive(frame):
    return bytes([RECEIVE, len(data := bytes.fromhex(frame))]) + data


def report(steps, channels, size):
    """Samples that stay put, and then one that jumps."""
    sizes = [size] * (min(steps, 30) - 1) + [size + 1]
    return b"".join(bytes([SAMPLE, *[24, each % 100] * channels]) for each in sizes)


def of_exchange(entries):
    hello = entries[0]["fields"]
    data = limits(hello["channels"], hello["frame"])
    for index, entry in enumerate(entries):
        if entry["from"] == "observer":
            data += b"".join(map(receive, entry["frames"]))
        for each in entry["fields"].get("reports", [entry["fields"]]):
            if "count" in each:
                data += bytes([WAIT, 99]) + report(each["count"], hello["channels"], index // 2 - 1)
    return data + bytes([CLOSE, EXPIRE, EXPIRE])


def of_trace(trace):
    """Long acks come for the steps from 1 on."""
    acks = (receive(f"48 {(256 + step) << 7:04x}") for step in range(1, 20))
    answered = (report(1, 1, step * step) + ack for step, ack in enumerate(acks))
    return limits(1, 51) + receive(trace["frame"]) + b"".join(answered)


def write_corpus(folder):
    inputs = [*map(of_exchange, VECTORS["exchanges"].values())]
    inputs += map(of_trace, VECTORS["traces"].values())
    folder.mkdir(parents=True, exist_ok=True)
    for index, data in enumerate(inputs):
        (folder / f"vector-{index}").write_bytes(data)


if __name__ == "__main__":
    write_corpus(Path(sys.argv[1]))
