"""How each kind of MQTT network wraps a device's frames, by its name in `--dialect`."""

import base64
import json
from abc import ABC, abstractmethod
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any, ClassVar

from hushnet.service.bridges.link import Heard


@dataclass(frozen=True)
class Dialect(ABC):
    """A device's route is its uplink topic, less the dialect's ending."""

    prefix: str = "hushnet"
    application: str = "+"  # any
    f_port: int = 1

    settings: ClassVar[tuple[str, ...]]  # the fields above that it uses
    queued: ClassVar[bool] = False  # as in `DeviceLink`
    takes_other_topics: ClassVar[bool] = True

    @property
    @abstractmethod
    def uplinks(self) -> str:
        """The topic filter to subscribe to."""

    @abstractmethod
    def read(self, topic: str, body: bytes) -> Heard | None:
        """None for an uplink that is not for hushnet. A body of another shape raises ValueError."""

    @abstractmethod
    def downlink(self, route: str, payload: bytes, expires: float) -> tuple[str, bytes]:
        """The topic and the body. `expires` is a time by the wall clock."""

    def withdrawal(self, route: str) -> tuple[str, bytes] | None:
        """What empties the device's queue, if its downlinks do not expire by themselves."""
        return None


class PlainDialect(Dialect):
    settings = ("prefix",)

    @property
    def uplinks(self) -> str:
        return f"{self.prefix}/+/up"

    def read(self, topic: str, body: bytes) -> Heard | None:
        return _heard(topic.removesuffix("/up"), body)

    def downlink(self, route: str, payload: bytes, expires: float) -> tuple[str, bytes]:
        return f"{route}/down", payload


class ChirpStack(Dialect):
    """Version 4. Its queue cannot be replaced over MQTT, but each item can expire."""

    settings = ("application", "f_port")
    queued = True

    @property
    def uplinks(self) -> str:
        return f"application/{self.application}/device/+/event/up"

    def read(self, topic: str, body: bytes) -> Heard | None:
        event = _as_object(json.loads(body))
        if event.get("fPort") != self.f_port or not event.get("data"):
            return None
        route = topic.removesuffix("/event/up")
        return _heard(route, _from_base64(event["data"]), event.get("time"), event.get("fCnt"))

    def downlink(self, route: str, payload: bytes, expires: float) -> tuple[str, bytes]:
        command = {
            "devEui": route.rpartition("/")[2],
            "confirmed": False,
            "fPort": self.f_port,
            "data": base64.b64encode(payload).decode(),
            "expiresAt": f"{datetime.fromtimestamp(expires, UTC):%Y-%m-%dT%H:%M:%S.%fZ}",
        }
        return f"{route}/command/down", json.dumps(command).encode()


class ThingsStack(Dialect):
    """Version 3. Its queue can be replaced, but nothing in it expires."""

    settings = ("application", "f_port")
    queued = True
    takes_other_topics = False

    @property
    def uplinks(self) -> str:
        return f"v3/{self.application}/devices/+/up"

    def read(self, topic: str, body: bytes) -> Heard | None:
        event = _as_object(json.loads(body))
        uplink = _as_object(event.get("uplink_message"))
        if uplink.get("f_port") != self.f_port or not uplink.get("frm_payload"):
            return None
        time = uplink.get("received_at") or event.get("received_at")
        counter = uplink.get("f_cnt", 0 if time else None)  # a zero is left out
        return _heard(topic.removesuffix("/up"), _from_base64(uplink["frm_payload"]), time, counter)

    def downlink(self, route: str, payload: bytes, expires: float) -> tuple[str, bytes]:
        data = base64.b64encode(payload).decode()
        item = {"f_port": self.f_port, "frm_payload": data, "priority": "NORMAL"}
        return f"{route}/down/replace", json.dumps({"downlinks": [item]}).encode()

    def withdrawal(self, route: str) -> tuple[str, bytes]:
        return f"{route}/down/replace", json.dumps({"downlinks": []}).encode()


DIALECTS: dict[str, type[Dialect]] = {
    "plain": PlainDialect,
    "chirpstack": ChirpStack,
    "tts": ThingsStack,
}


def _heard(route: str, payload: bytes, time: Any = None, counter: Any = None) -> Heard:
    """The route's last level names the device."""
    stamp = None
    with suppress(TypeError, ValueError, OverflowError):  # the time is only a help
        stamp = datetime.fromisoformat(time).timestamp()
    counter = counter if isinstance(counter, int) else None
    return Heard(route.rpartition("/")[2], payload, route, stamp, counter)


def _as_object(value: Any) -> dict[str, Any]:
    if not isinstance(value, dict):
        raise ValueError("a JSON object is missing")
    return value


def _from_base64(text: Any) -> bytes:
    if not isinstance(text, str):
        raise ValueError("the payload is not text")
    return base64.b64decode(text, validate=True)
