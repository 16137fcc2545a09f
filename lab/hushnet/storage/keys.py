"""CURVE keys for an observer and its sensors. docs/deployment.md describes the folder."""

import os
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from zmq.auth.certs import create_certificates

from hushnet.errors import InputError
from hushnet.storage.atomic import make_folder, sync, write_atomically, writing
from hushnet.storage.locks import claiming
from hushnet_observer.serving.server import ANY_NAME, Access
from hushnet_protocol.limits import NAME_RULE, is_valid_name
from hushnet_sensor.keys import OBSERVER, SHARED_SENSOR, KeysError, key_pair, public_key

ALLOWED = "allowed"


def make_keys(folder: Path, sensors: Sequence[str]) -> list[str]:
    """Make the keys that are not there yet, and return their names. None is ever replaced.

    A public key alone counts as there, since its secret may have gone to the machine that uses it.
    """
    for name in sensors:
        if not is_valid_name(name) or name == OBSERVER:
            raise InputError(
                f"{name!r} cannot name a sensor: use {NAME_RULE}, and not {OBSERVER!r}"
            )
    make_folder(folder / ALLOWED)
    names = dict.fromkeys([OBSERVER, *(sensors or [SHARED_SENSOR])])
    with claiming(folder), writing(folder):
        new = [name for name in names if not _has_key(folder, name)]
        for name in new:
            _make_pair(folder, name)
        if not os.path.lexists(public := public_file(folder, OBSERVER)):
            with _as_input_errors():
                key = public_key(secret_file(folder, OBSERVER))
            write_atomically(public, b'curve\n    public-key = "%s"\n' % key)
    return new


def public_file(folder: Path, name: str) -> Path:
    return (folder if name == OBSERVER else folder / ALLOWED) / f"{name}.key"


def secret_file(folder: Path, name: str) -> Path:
    return folder / f"{name}.key_secret"


def load_access(folder: Path) -> Access:
    with _as_input_errors():
        _, secret = key_pair(secret_file(folder, OBSERVER))
        allowed = {
            public_key(path): ANY_NAME if path.stem == SHARED_SENSOR else path.stem
            for path in sorted((folder / ALLOWED).glob("*.key"))
        }
    if not allowed:
        raise InputError(f"{folder / ALLOWED} lists no sensor; add one with `hushnet keys`")
    return Access(secret, allowed)


def _has_key(folder: Path, name: str) -> bool:
    """Whether either of its files is there. A damaged one raises InputError."""
    public, secret = public_file(folder, name), secret_file(folder, name)
    with _as_input_errors():
        for path, read in ((public, public_key), (secret, key_pair)):
            if os.access(path, os.R_OK):
                read(path)
    return os.path.lexists(public) or os.path.lexists(secret)


def _make_pair(folder: Path, name: str) -> None:
    # Drafts go in a private folder, so that no secret is ever readable by others.
    with tempfile.TemporaryDirectory(dir=folder) as drafts:
        public, secret = map(Path, create_certificates(drafts, name))
        secret.chmod(0o600)
        for draft, place in ((secret, secret_file), (public, public_file)):
            sync(draft)
            sync(draft.replace(place(folder, name)).parent)


@contextmanager
def _as_input_errors() -> Iterator[None]:
    try:
        yield
    except KeysError as error:
        raise InputError(str(error)) from None
