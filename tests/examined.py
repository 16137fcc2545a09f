"""Conformance in the test's own process, and a serial bridge for a sensor to pass it through."""

import os
import select
import tty
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path

from hushnet.service.bridges.bridge import Bridge
from hushnet.service.bridges.serial_link import SerialLink
from hushnet.testing.background import Background
from hushnet.testing.conformance.examination import examine_sensor
from hushnet.testing.conformance.terms import Terms

ROOT = Path(__file__).parents[1]


def examine(
    command,
    strategy="precompute",
    wire_format="msgpack",
    address="tcp://127.0.0.1:*",
    fail_fast=False,
    **terms,
):
    return examine_sensor(
        address,
        Terms(command, **terms),
        wire_format=wire_format,
        strategies=strategy.split(","),
        insecure=False,
        fail_fast=fail_fast,
        note=lambda _: None,
        on_outcome=lambda _: None,
    ).outcomes


@contextmanager
def serial_bridge(address):
    """A standing bridge on one pseudo-terminal, wired to another, whose path this gives."""

    def carry():
        for end in select.select(ends, [], [], 0.05)[0]:
            with suppress(BlockingIOError):
                os.write(ends[end == ends[0]], os.read(end, 4096))

    with ExitStack() as stack:
        ends, paths = [], []
        for end, port in (os.openpty(), os.openpty()):
            stack.callback(os.close, end)
            stack.callback(os.close, port)
            tty.setraw(port)
            os.set_blocking(end, False)
            ends.append(end)
            paths.append(os.ttyname(port))
        stack.callback(Background(carry).stop)
        link = SerialLink(paths[0], 115_200, "device")
        bridge = stack.enter_context(closing(Bridge(link, address, None, 1)))
        stack.callback(Background(bridge.step).stop)
        yield paths[1]
