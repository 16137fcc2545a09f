"""A running bridge: the relay between a link and the observer, with the clock and the sockets."""

import math
import socket
import time
from collections import deque
from contextlib import closing, suppress
from pathlib import Path

import structlog

from hushnet.errors import InputError
from hushnet.service.bridges.dealers import Dealers
from hushnet.service.bridges.link import DeviceLink, Heard
from hushnet.service.bridges.relay import Relay
from hushnet_sensor.connection import Keys
from hushnet_sensor.keys import SHARED_SENSOR, KeysError, load_keys
from hushnet_sensor.logs import log_to_stderr
from hushnet_sensor.streams import drain_streams, never_waiting

log = structlog.get_logger()

LONGEST_WAIT = 0.1  # seconds
STALL = 0.5  # seconds between two turns that show that this process was not running
CATCHING_UP = 0.25  # seconds after a stall in which whatever comes may have waited through it
MOST_UNREAD = 10_000  # uplinks between the link's thread and the relay


class Bridge:
    def __init__(self, link: DeviceLink, address: str, keys: Keys | None, max_devices: int) -> None:
        self._link = link
        self._unread: deque[tuple[Heard, float]] = deque(maxlen=MOST_UNREAD)
        self._bell, self._bell_push = socket.socketpair()
        self._bell.setblocking(False)
        self._bell_push.setblocking(False)
        self._dealers = Dealers(address, keys, max_devices, self._bell.fileno())
        self.relay = Relay(link, self._dealers, max_devices)
        self._turn_at = time.monotonic()
        self._stalled_at = self._caught_up_at = -math.inf
        link.start(self._deliver)

    def step(self) -> None:
        """Wait briefly for messages, and pass on those that are due."""
        if self._link.failure:
            raise self._link.failure
        wait = min(self.relay.wake_at - time.monotonic(), LONGEST_WAIT)
        downlinks = list(self._dealers.wait(wait))
        with suppress(BlockingIOError):
            self._bell.recv(MOST_UNREAD)
        uplinks = [self._unread.popleft() for _ in range(len(self._unread))]
        now = time.monotonic()
        if now - self._turn_at > STALL:
            self._stalled_at, self._caught_up_at = self._turn_at, now + CATCHING_UP
        self._turn_at = now
        # The queues of ZeroMQ, the broker and the port do not say how long a message lay in them.
        earliest = self._stalled_at if now < self._caught_up_at else now
        for name, payload in downlinks:
            if payload is None:
                self.relay.connected(name)
            else:
                self.relay.answer(name, payload, earliest)
        for heard, arrived in uplinks:
            self.relay.hear(heard, min(arrived, earliest), now)
        self.relay.advance(now)
        self._dealers.complain_if_cut_off(now)

    def close(self) -> None:
        self._link.close()
        self._dealers.close()
        self._bell.close()
        self._bell_push.close()

    def _deliver(self, heard: Heard) -> None:
        self._unread.append((heard, time.monotonic()))
        with suppress(OSError):  # it has been rung already, or the bridge has closed
            self._bell_push.send(b"!")


def run_bridge(
    link: DeviceLink, address: str, keys: Path | None, max_devices: int, name: str = SHARED_SENSOR
) -> None:
    """Relay until Ctrl-C or SIGTERM, with the key of `name` or else the one for any name."""
    try:
        pair = load_keys(keys, name) if keys else None
    except KeysError as error:
        raise InputError(str(error)) from None
    log_to_stderr()
    with never_waiting(), closing(Bridge(link, address, pair, max_devices)) as bridge:
        with suppress(KeyboardInterrupt):
            while True:
                bridge.step()
                drain_streams()
        passed = {way: bridge.relay.tally.pop(way, 0) for way in ("uplinks", "downlinks")}
        log.info("stopped", **passed, dropped=bridge.relay.tally.total())
