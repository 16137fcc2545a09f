"""Reading CURVE keys from the files that `hushnet keys` writes."""

import os
from pathlib import Path

import zmq
from zmq.auth.certs import load_certificate

from hushnet_sensor.connection import Keys

OBSERVER = "observer"
SHARED_SENSOR = "sensor"

_REMEDY = "restore it, or delete it and run `hushnet keys`"


class KeysError(Exception):
    """A key file is absent or damaged. The text names it."""


def public_key(path: Path) -> bytes:
    return _load(path)[0]


def key_pair(path: Path) -> tuple[bytes, bytes]:
    public, secret = _load(path)
    if secret is None:
        raise KeysError(f"{path} holds no secret key; {_REMEDY}")
    if zmq.curve_public(secret) != public:
        raise KeysError(f"{path} is damaged, as its two keys are no pair; {_REMEDY}")
    return public, secret


def load_keys(folder: Path, name: str) -> Keys:
    """The sensor's own key if the folder has one under its name, or else the shared one."""
    own = folder / f"{name}.key_secret"
    pair = key_pair(own if os.path.exists(own) else folder / f"{SHARED_SENSOR}.key_secret")
    return Keys(*pair, observer=public_key(folder / f"{OBSERVER}.key"))


def _load(path: Path) -> tuple[bytes, bytes | None]:
    try:
        public, secret = load_certificate(path)
        for key in (public, public if secret is None else secret):
            zmq.curve_public(key)  # refuses text that is no key
    except PermissionError:
        raise KeysError(f"cannot read a key from {path}; let this user read it") from None
    except (OSError, IndexError, ValueError, zmq.ZMQError):
        remedy = _REMEDY if os.path.exists(path) else "make keys with `hushnet keys`"
        raise KeysError(f"cannot read a key from {path}; {remedy}") from None
    return public, secret
