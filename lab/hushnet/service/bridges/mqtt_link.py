"""Devices behind an MQTT broker.

Frames go at QoS 0 in a clean session, so the broker keeps none for later. A device repeats what is
lost, whereas a kept frame would outlive its lifetime.
"""

import secrets
import socket
import ssl
import sys
import threading
import time
from collections.abc import Callable
from typing import Any

import structlog
from paho.mqtt.client import Client, MQTTMessage
from paho.mqtt.enums import CallbackAPIVersion, MQTTErrorCode
from paho.mqtt.reasoncodes import ReasonCode

from hushnet.errors import InputError
from hushnet.runs.listening import is_local
from hushnet.service.bridges.broker import LOGIN_REMEDY, Broker
from hushnet.service.bridges.dialects import Dialect
from hushnet.service.bridges.link import DeviceLink, Heard
from hushnet.service.bridges.tally import BridgeTally

log = structlog.get_logger()

KEEPALIVE = 5  # seconds; a connection that stalls for twice as long is dropped with its backlog
LONGEST_PAUSE = 4  # seconds between tries to connect
LONGEST_BODY = 64 * 1024  # bytes; a LoRaWAN uplink lists every gateway that heard it
LONGEST_TOPIC = 512
MOST_UNCONFIRMED = 100  # messages at QoS 1 that the broker has yet to acknowledge


class MqttLink(DeviceLink):
    def __init__(self, broker: Broker, dialect: Dialect) -> None:
        self.queued = dialect.queued
        self.subscribed = threading.Event()
        self._broker, self._dialect = broker, dialect
        self._tally = BridgeTally()
        self._has_worked = self._closing = False
        self._complaint = ""
        self._client = client = Client(
            CallbackAPIVersion.VERSION2, f"hushnet{secrets.token_hex(8)}"
        )
        client.username_pw_set(broker.username, broker.password)  # type: ignore[arg-type]
        if broker.tls:
            client.tls_set_context(broker.tls)
        client.reconnect_delay_set(1, LONGEST_PAUSE)
        client.max_inflight_messages = client.max_queued_messages = MOST_UNCONFIRMED
        client.on_connect, client.on_connect_fail = self._on_connect, self._on_connect_fail
        client.on_subscribe, client.on_disconnect = self._on_subscribe, self._on_disconnect
        client.on_message, client.on_socket_open = self._on_message, _send_at_once

    def start(self, deliver: Callable[[Heard], None]) -> None:
        broker, self._deliver = self._broker, deliver
        if broker.password and not broker.tls and not is_local(f"tcp://{broker}"):
            log.warning("the password travels unencrypted; prefer mqtts://", broker=str(broker))
        self._client.connect_async(broker.host, broker.port, KEEPALIVE)
        self._client.loop_start()

    def send(self, route: str, payload: bytes, keep: float) -> None:
        self.publish(*self._dialect.downlink(route, payload, time.time() + keep))

    def withdraw(self, route: str) -> None:
        if message := self._dialect.withdrawal(route):
            self.publish(*message)

    def publish(self, topic: str, body: bytes) -> None:
        """At most once."""
        if self.subscribed.is_set():
            self._client.publish(topic, body)

    def publish_surely(self, topic: str, body: bytes) -> Callable[[], bool] | None:
        """At least once, also across a restart of the broker.

        Gives a test of whether the broker has it, or None if there is no room yet.
        """
        if not self.subscribed.is_set():  # it could overtake those that are sent again
            return None
        receipt = self._client.publish(topic, body, qos=1)
        if receipt.rc is MQTTErrorCode.MQTT_ERR_QUEUE_SIZE:
            return None
        receipt.rc = MQTTErrorCode.MQTT_ERR_SUCCESS  # paho tries again, but its test would raise
        return receipt.is_published

    def close(self) -> None:
        self._closing = True
        self._client.disconnect()
        self._client.loop_stop()

    def _on_connect(self, client: Client, _: Any, __: Any, reason: ReasonCode, *___: Any) -> None:
        if not reason.is_failure:
            client.subscribe(self._dialect.uplinks)
        elif reason == "Server unavailable":
            self._complain(str(reason))
        else:
            self._give_up(f"it refused the connection ({reason}); {LOGIN_REMEDY}")

    def _on_connect_fail(self, *_: Any) -> None:
        error = sys.exception()  # paho calls this while it handles the error, and passes none
        if isinstance(error, ssl.SSLCertVerificationError):
            self._give_up(f"its certificate fails ({error.verify_message}); check --ca and the URL")
        else:
            self._complain(str(error))

    def _on_subscribe(self, _: Any, __: Any, ___: int, codes: list[ReasonCode], *____: Any) -> None:
        if codes[0].is_failure:
            self._give_up(f"it refused {self._dialect.uplinks}; let this user read that")
        else:
            log.info("subscribed", broker=str(self._broker), topic=self._dialect.uplinks)
            self._has_worked, self._complaint = True, ""
            self.subscribed.set()

    def _on_disconnect(self, *_: Any) -> None:
        self.subscribed.clear()
        if not (self._closing or self._complaint):
            hint = "" if self._has_worked else "; check mqtt:// against mqtts://, and --cert"
            self._complain(f"the connection ended{hint}")

    def _on_message(self, _: Any, __: Any, message: MQTTMessage) -> None:
        topic = ""
        try:
            topic = message.topic
            if message.retain:
                self._tally.drop("it was retained, so its age is unknown", topic)
            elif len(message.payload) > LONGEST_BODY or len(topic) > LONGEST_TOPIC:
                self._tally.drop("its topic or its body is too long", topic)
            elif heard := self._dialect.read(topic, bytes(message.payload)):
                self._deliver(heard)
        except (ValueError, RecursionError):
            self._tally.drop("it is no uplink in this dialect; check --dialect", topic)

    def _give_up(self, why: str) -> None:
        """Settings that have never worked are wrong. Those that have may work again."""
        if self._has_worked:
            self._complain(why)
        else:
            self._complaint = why
            self.failure = InputError(f"cannot use the broker at {self._broker}: {why}")

    def _complain(self, why: str) -> None:
        if why != self._complaint:
            self._complaint = why
            log.warning("waiting for the broker", broker=str(self._broker), why=why)


def _send_at_once(_: Any, __: Any, connection: Any) -> None:
    connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
