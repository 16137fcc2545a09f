"""One device on a serial port, or behind any of pyserial's URLs."""

import re
import threading
from collections.abc import Callable
from contextlib import suppress

import serial
import structlog

from hushnet.errors import InputError
from hushnet.service.bridges.link import DeviceLink, Heard
from hushnet.service.bridges.serial_frames import LONGEST_CODE, Deframer, framed
from hushnet.service.bridges.tally import BridgeTally
from hushnet_protocol.limits import NAME_RULE, is_valid_name

log = structlog.get_logger()

REOPEN_EVERY = 0.2  # seconds
READ_FOR = 0.1
BITS_IN_A_BYTE = 10  # with its start and stop bits


def name_of_port(port: str) -> str:
    """ttyUSB0 for /dev/ttyUSB0, and 127.0.0.1-4000 for socket://127.0.0.1:4000."""
    last = port.partition("?")[0].rstrip("/").rpartition("/")[2]
    return re.sub(r"[^A-Za-z0-9._-]", "-", last)[-64:].lstrip("._-")


class SerialLink(DeviceLink):
    def __init__(self, port: str, baud: int, name: str | None = None) -> None:
        self.name = name_of_port(port) if name is None else name
        if not is_valid_name(self.name):
            raise InputError(f"{self.name!r} cannot name a sensor; give --name {NAME_RULE}")
        try:
            self._port = serial.serial_for_url(
                port, baud, timeout=READ_FOR, exclusive=True, do_not_open=True
            )
        except (ValueError, OSError) as error:
            raise InputError(
                f"{port!r} is not a port like /dev/ttyUSB0 or socket://127.0.0.1:4000: {error}"
            ) from None
        if not port.startswith("rfc2217:"):  # which refuses a time-out
            self._port.write_timeout = READ_FOR + 2 * BITS_IN_A_BYTE * LONGEST_CODE / baud
        self._tally = BridgeTally()
        self._writable = False
        self._writing = threading.Lock()
        self._closing = threading.Event()

    def start(self, deliver: Callable[[Heard], None]) -> None:
        self._reader = threading.Thread(target=self._stay_open, args=[deliver], daemon=True)
        self._reader.start()

    def send(self, route: str, payload: bytes, keep: float) -> None:
        with self._writing:
            try:
                if self._writable:
                    self._port.write(framed(payload))
            except OSError:
                self._tally.drop("the port does not take it", self.name)
                with suppress(Exception):  # termios has errors of its own
                    self._port.reset_output_buffer()  # what lies there would arrive too late

    def close(self) -> None:
        self._closing.set()
        self._reader.join(1.0)

    def _stay_open(self, deliver: Callable[[Heard], None]) -> None:
        complaint = None
        while not self._closing.is_set():
            try:
                self._port.open()
                log.info("opened the port", port=self._port.port, device=self.name)
                self._writable, complaint = True, None
                self._read(deliver)
            except Exception as error:  # each of pyserial's back ends fails in its own ways
                if str(error) != complaint:
                    complaint = str(error)
                    log.warning("waiting for the port", port=self._port.port, why=complaint)
            with self._writing:
                self._writable = False
            with suppress(OSError):
                self._port.close()
            self._closing.wait(REOPEN_EVERY)

    def _read(self, deliver: Callable[[Heard], None]) -> None:
        frames = Deframer()
        while not self._closing.is_set():
            for message in frames.feed(self._port.read(max(self._port.in_waiting, 1))):
                if message:
                    deliver(Heard(self.name, message))
                else:
                    self._tally.drop("its frame is damaged; if all are, check --baud", self.name)
