"""The C sensor beside the Python one, through the fault simulator's seeds.

Each call that the Python sensor gets is made on the C sensor too. After each, both must send the
same bytes, be in the same state, listen alike, and want to wake at the same time.

PYTHONPATH=tests python -m c.twin --seeds 1000     under the sanitizers; msgpack seeds do not count
"""

import argparse
import itertools
import logging
import math
import sys
import tempfile
from collections import Counter
from unittest import mock

import simulator
from c.driver import FOREVER, SANITIZERS, CState, Deed, build, run_script, sample_line, start_line
from c.features import FEATURES, features_of
from hushnet_sensor.emulation import device
from hushnet_sensor.logs import log_to_stderr
from hushnet_sensor.machine import Sensor
from hushnet_sensor.states import Attention, State

CLOCK_STARTS_AT = 2**32 - 30_000  # milliseconds, so that the C sensor's clock wraps in mid-run


class NotCompact(Exception):
    pass


class Shadow:
    """The script for one seed, and what the Python sensor did at each of its acts."""

    def __init__(self):
        self.script = []
        self.expected = []  # a deed, the range of its sleep, and the length of the script so far
        self.features = set()

    def check(self, program):
        deeds = run_script(program, self.script)
        for deed, (wanted, sleeps, line) in zip(deeds, self.expected, strict=True):
            before = "\n".join(self.script[max(line - 8, 0) : line])
            story = f"after line {line}:\n{before}\nC:      {deed}\nPython: {wanted}"
            assert deed._replace(sleep_ms=wanted.sleep_ms) == wanted, story
            assert sleeps[0] <= deed.sleep_ms <= sleeps[1], story


def _ms(seconds):
    return (round(seconds * 1000) + CLOCK_STARTS_AT) % 2**32


def _shadowed(shadow):
    """A sensor and a device that write down their calls."""
    note = shadow.script.append

    class NotingSensor(Sensor):
        backed_off_at, sent_at = None, 0.0

        def __init__(self, hello, *, live, buffer, timeout, fits):
            if not hello.abilities:
                raise NotCompact
            super().__init__(hello, live=live, buffer=buffer, timeout=timeout, fits=fits)
            timeout_ms = round(timeout * 1000)
            note(start_line(hello, buffer=buffer, replays=not live, timeout_ms=timeout_ms))

        def sample(self, value, now):
            note(sample_line(value, self.rules.geometry.scales))
            super().sample(value, now)

        def close(self, cause, now):
            note(f"close {cause:d}")
            super().close(cause, now)

        def expire(self, now):
            note(f"expire {_ms(now)}")
            self.backed_off_at = now
            super().expire(now)

        def transmitted(self, now):
            self.sent_at = now
            super().transmitted(now)

    class NotingDevice(device.Device):
        def _deliver(self, payload):
            note(f"receive {_ms(self.now)} {payload.hex()}")
            decode = self._codec.decode_downlink
            with mock.patch.object(self._codec, "decode_downlink", self._noting(decode, payload)):
                super()._deliver(payload)

        def _noting(self, decode, payload):
            message = decode(payload)
            shadow.features |= features_of(message, [payload], self.sensor.rules)
            return lambda _: message

        def _act(self):
            self._frames, send = [], self._codec.send

            def noting_send(message, now):
                self._frames += (frames := send(message, now))
                shadow.features |= features_of(message, frames, self.sensor.rules)
                return frames

            self._codec.send = noting_send
            super()._act()
            del self._codec.send
            note(f"act {_ms(self.now)} {_ms(self.sensor.sent_at)}")
            shadow.expected.append((*_deed_of(self), len(shadow.script)))

    return NotingSensor, NotingDevice


def _deed_of(device):
    sensor, frames = device.sensor, [frame.hex() for frame in device._frames]
    dozes = frames and sensor.state is not State.JOINING
    sleeps = _sleeps(sensor, device.now)
    state, doze_us = CState[sensor.state.name], sensor.rules.doze_us if dozes else 0
    return Deed(state, sensor.listening, sleeps[1], doze_us, sensor.next_step, frames), sleeps


def _sleeps(sensor, now):
    """The least and the most that the C sensor may sleep. Its clock has whole milliseconds."""
    if sensor.timer == math.inf:
        return FOREVER, FOREVER
    earliest = latest = sensor.timer
    if sensor.attention is Attention.BACKING_OFF and sensor.failures:
        # The spread is each sensor's own draw, from half of the full back-off to all of it.
        with mock.patch("zlib.crc32", return_value=2**32):
            full = sensor._back_off()
        earliest, latest = sensor.backed_off_at + full / 2, sensor.backed_off_at + full
        # A hello's time-out is rounded to a millisecond before it is doubled.
        earliest, latest = earliest - full / 1000, latest + full / 1000
    return round((earliest - now) * 1000) - 2, max(round((latest - now) * 1000), 0) + 2


def shadows(first=0):
    """Each compact seed from `first` on, with its shadow."""
    for seed in itertools.count(first):
        shadow = Shadow()
        sensor_class, device_class = _shadowed(shadow)
        with (
            mock.patch.object(device, "Sensor", sensor_class),
            mock.patch.object(simulator, "Device", device_class),
        ):
            try:
                simulator.simulate(seed)
            except NotCompact:
                continue
        yield seed, shadow


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=50)
    parser.add_argument("--first", type=int, default=0)
    options = parser.parse_args()
    log_to_stderr(logging.CRITICAL)
    reached, failed, frames = Counter(), 0, 0
    with tempfile.TemporaryDirectory() as folder:
        program = build(folder, SANITIZERS)
        for seed, shadow in itertools.islice(shadows(options.first), options.seeds):
            reached.update(shadow.features)
            frames += sum(len(deed.frames) for deed, *_ in shadow.expected)
            try:
                shadow.check(program)
            except AssertionError as error:
                failed += 1
                print(f"seed {seed} {error}", flush=True)
    print("Seeds that reached", ", ".join(f"{name}: {reached[name]}" for name in FEATURES))
    print(f"{options.seeds - failed} seeds alike, {failed} not, over {frames:,} frames")
    return failed > 0


if __name__ == "__main__":
    sys.exit(main())
