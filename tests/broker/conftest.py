"""A real Mosquitto, under the shipped configuration. Run by `make test-bridges`."""

import getpass
import os
import shutil
import subprocess
import threading
from collections import deque
from pathlib import Path

import pytest
from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion

from processes import HUSHNET, Bench, free_address

SHIPPED = Path(__file__).parents[2] / "broker"
MOSQUITTO = shutil.which("mosquitto", path=f"{os.environ['PATH']}:/usr/sbin:/usr/local/sbin")
USERS = "_bridge", "_reader", "attic", "cellar", "network"


class Mosquitto:
    """Each user's password is its name backwards."""

    def __init__(self, bench):
        self.bench, self.port = bench, int(free_address().rpartition(":")[2])
        self.url, self.ca = f"mqtt://127.0.0.1:{self.port}", None
        self._clients = []
        passwords = bench.folder / "passwords"
        passwords.write_text("".join(f"{user}:{user[::-1]}\n" for user in USERS))
        subprocess.run(["mosquitto_passwd", "-U", passwords], check=True, capture_output=True)

    def start(self, *settings, acl=SHIPPED / "acl"):
        text = (SHIPPED / "mosquitto.conf").read_text()
        text = text.replace("listener 1883", f"listener {self.port} 127.0.0.1")
        text = text.replace("/mosquitto/data", str(self.bench.folder))
        text = text.replace("/mosquitto/acl", str(acl))
        path = self.bench.folder / "mosquitto.conf"
        path.write_text("\n".join([text, f"user {getpass.getuser()}", *settings, ""]))
        self.process = self.bench.start(MOSQUITTO, "-c", path)
        self.process.says("running")

    def stop(self):
        self.process.terminate()
        self.process.wait()

    def bridge(self, *options, password="egdirb_"):
        login = {"HUSHNET_MQTT_USERNAME": "_bridge", "HUSHNET_MQTT_PASSWORD": password}
        command = [*HUSHNET, "bridge", "mqtt", self.url, "--connect", self.bench.address, *options]
        return self.bench.start(*command, env=os.environ | login)

    def client(self, user, topic, firmware=None, **options):
        self._clients.append(Subscriber(self, user, topic, firmware, **options))
        return self._clients[-1]

    def device(self, name, firmware):
        return self.client(name, f"hushnet/{name}/down", firmware)

    def close(self):
        for each in self._clients:
            each.client.disconnect()
            each.client.loop_stop()


class Subscriber:
    """An MQTT client. With a `firmware`, it is a device of the plain dialect."""

    def __init__(self, broker, user, topic, firmware, lasting=False):
        self.user, self.firmware, self.messages = user, firmware, deque()
        self.client = client = Client(CallbackAPIVersion.VERSION2, user, clean_session=not lasting)
        subscribed = threading.Event()
        client.username_pw_set(user, user[::-1])
        if broker.ca:
            client.tls_set(broker.ca)
        client.reconnect_delay_set(1, 1)
        client.on_connect = lambda *_: client.subscribe(topic, qos=1)
        client.on_subscribe = lambda *_: subscribed.set()
        client.on_message = lambda _, __, message: self.messages.append(message)
        client.connect("127.0.0.1", broker.port)
        client.loop_start()
        assert subscribed.wait(30)

    def publish(self, topic, payload, **options):
        self.client.publish(topic, payload, qos=1, **options).wait_for_publish(30)

    def send(self, frame):
        self.client.publish(f"hushnet/{self.user}/up", frame)

    def receive(self):
        return [self.messages.popleft().payload for _ in range(len(self.messages))]


@pytest.fixture
def bench(tmp_path):
    bench = Bench(tmp_path)
    yield bench
    bench.close()


@pytest.fixture
def broker(bench):
    if not MOSQUITTO:
        pytest.skip("needs Mosquitto 2: apt-get install mosquitto")
    broker = Mosquitto(bench)
    yield broker
    broker.close()
