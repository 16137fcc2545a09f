"""Reading CURVE keys from the files that `hushnet keys` writes."""

from pathlib import Path

import zmq
from zmq.auth.certs import load_certificate

from hushnet_sensor.connection import Keys

OBSERVER = "observer"
SHARED_SENSOR = "sensor"


class KeysError(Exception):
    """A key file is absent or damaged. The text names it."""


def public_key(path: Path) -> bytes:
    return _load(path)[0]


def key_pair(path: Path) -> tuple[bytes, bytes]:
    public, secret = _load(path)
    if secret is None:
        raise KeysError(f"{path} holds no secret key; make keys with `hushnet keys`")
    return public, secret


def load_keys(folder: Path, name: str) -> Keys:
    """The sensor's own key if the folder has one under its name, or else the shared one."""
    own = folder / f"{name}.key_secret"
    pair = key_pair(own if own.exists() else folder / f"{SHARED_SENSOR}.key_secret")
    return Keys(*pair, observer=public_key(folder / f"{OBSERVER}.key"))


def _load(path: Path) -> tuple[bytes, bytes | None]:
    try:
        public, secret = load_certificate(path)
        for key in filter(None, (public, secret)):
            zmq.curve_public(key)  # refuses text that is no key
    except (OSError, ValueError, zmq.ZMQError):
        raise KeysError(f"cannot read a key from {path}; make keys with `hushnet keys`") from None
    return public, secret
