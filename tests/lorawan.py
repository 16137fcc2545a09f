"""A model of a LoRaWAN network server's MQTT side and Class A queue. It is no network server."""

import base64
import json
from collections import deque
from datetime import UTC, datetime

EUI = "0101a2b3c4d5e6f7"


def stamp(time):
    return f"{datetime.fromtimestamp(time, UTC):%Y-%m-%dT%H:%M:%S.%f}123Z"


class ChirpStackModel:
    name, route = EUI, f"application/17c82e96-be03-4f38-aef3-f83d48582d97/device/{EUI}"
    commands = f"{route}/command/down"

    def __init__(self):
        self.queue = deque()

    def uplink(self, payload, counter, time, port=1):
        event = {
            "deduplicationId": f"3ac7e3c4-4401-4b8d-9386-{counter:012x}",
            "time": stamp(time).replace("Z", "+00:00"),
            "deviceInfo": {"deviceName": "A Name", "devEui": "ffffffffffffffff"},
            "dr": 0,
            "fCnt": counter,
            "fPort": port,
            "confirmed": False,
            "data": base64.b64encode(payload).decode(),
            "rxInfo": [{"gatewayId": "0016c001f153a14c", "rssi": -36, "snr": 10.5}],
        }
        return f"{self.route}/event/up", json.dumps(event).encode()

    def command(self, topic, body):
        item = json.loads(body)
        assert topic == self.commands
        assert (item["devEui"], item["fPort"], item["confirmed"]) == (EUI, 1, False)
        expires = datetime.fromisoformat(item["expiresAt"]).timestamp()
        self.queue.append((base64.b64decode(item["data"]), expires))

    def window(self, time):
        """The one downlink that leaves now, if there is any."""
        while self.queue:
            payload, expires = self.queue.popleft()
            if time < expires:
                return payload
        return None


class ThingsStackModel(ChirpStackModel):
    name, route = "attic-1", "v3/house@ttn/devices/attic-1"
    commands = f"{route}/down/replace"

    def uplink(self, payload, counter, time, port=1):
        fields = {
            "f_port": port,
            "f_cnt": counter,
            "frm_payload": base64.b64encode(payload).decode(),
            "rx_metadata": [{"gateway_ids": {"gateway_id": "roof"}, "rssi": -36}],
            "received_at": stamp(time),
        }
        event = {
            "end_device_ids": {
                "device_id": "other",
                "application_ids": {"application_id": "house"},
            },
            "received_at": stamp(time),
            "uplink_message": {key: value for key, value in fields.items() if value},
        }
        return f"{self.route}/up", json.dumps(event).encode()

    def command(self, topic, body):
        items = json.loads(body)["downlinks"]
        assert topic == self.commands and all(item["f_port"] == 1 for item in items)
        self.queue = deque((base64.b64decode(item["frm_payload"]), float("inf")) for item in items)


NETWORKS = {"chirpstack": ChirpStackModel, "tts": ThingsStackModel}
