"""CURVE keys for an observer and its sensors. docs/deployment.md describes the folder."""

import os
import tempfile
from collections.abc import Sequence
from pathlib import Path

from zmq.auth.certs import create_certificates

from hushnet.errors import InputError
from hushnet.storage.atomic import make_folder, writing
from hushnet_observer.serving.server import ANY_NAME, Access
from hushnet_protocol.limits import NAME_RULE, is_valid_name
from hushnet_sensor.keys import OBSERVER, SHARED_SENSOR, KeysError, key_pair, public_key

ALLOWED = "allowed"


def make_keys(folder: Path, sensors: Sequence[str]) -> list[str]:
    """Make the keys that are not there yet, and return their names. None is ever replaced."""
    for name in sensors:
        if not is_valid_name(name) or name == OBSERVER:
            raise InputError(
                f"{name!r} cannot name a sensor: use {NAME_RULE}, and not {OBSERVER!r}"
            )
    make_folder(folder / ALLOWED)
    names = dict.fromkeys([OBSERVER, *(sensors or [SHARED_SENSOR])])
    new = [name for name in names if not (folder / f"{name}.key_secret").exists()]
    # Drafts go in a private folder, so that no secret is ever readable by others.
    with writing(folder), tempfile.TemporaryDirectory(dir=folder) as drafts:
        for name in new:
            public, secret = create_certificates(drafts, name)
            os.chmod(secret, 0o600)
            os.replace(public, (folder if name == OBSERVER else folder / ALLOWED) / f"{name}.key")
            os.replace(secret, folder / f"{name}.key_secret")
    return new


def load_access(folder: Path) -> Access:
    try:
        _, secret = key_pair(folder / f"{OBSERVER}.key_secret")
        allowed = {
            public_key(path): ANY_NAME if path.stem == SHARED_SENSOR else path.stem
            for path in sorted((folder / ALLOWED).glob("*.key"))
        }
    except KeysError as error:
        raise InputError(str(error)) from None
    if not allowed:
        raise InputError(f"{folder / ALLOWED} lists no sensor; add one with `hushnet keys`")
    return Access(secret, allowed)
