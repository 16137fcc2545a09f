"""Where an MQTT broker is, and how to be let in. No error here repeats a password."""

import os
import ssl
from dataclasses import dataclass, field
from pathlib import Path
from urllib.parse import urlsplit

from hushnet.errors import InputError

USERNAME, PASSWORD = "HUSHNET_MQTT_USERNAME", "HUSHNET_MQTT_PASSWORD"
LOGIN_REMEDY = f"set {USERNAME} and {PASSWORD}, or give --login FILE"
PORTS = {"mqtt": 1883, "mqtts": 8883}
LONGEST_LOGIN = 8192  # bytes


@dataclass(frozen=True)
class Broker:
    host: str
    port: int
    tls: ssl.SSLContext | None = None
    username: str | None = None
    password: bytes | None = field(default=None, repr=False)

    def __str__(self) -> str:
        return f"{self.host}:{self.port}"


def find_broker(
    url: str, login: Path | None = None, ca: Path | None = None, cert: Path | None = None
) -> Broker:
    if "@" in url:
        raise InputError(f"others can see a login in the URL; {LOGIN_REMEDY}")
    try:
        parts = urlsplit(url)
        host, usual_port, port = parts.hostname or "", PORTS[parts.scheme], parts.port
        if not host.encode("idna") or port == 0 or parts.path.strip("/") or parts.query:
            raise ValueError
    except (KeyError, ValueError):
        raise InputError("the broker's URL must be like mqtt://HOST or mqtts://HOST:PORT") from None
    if parts.scheme == "mqtt" and (ca or cert):
        raise InputError("--ca and --cert are for TLS; begin the URL with mqtts://")
    tls = _tls(ca, cert) if parts.scheme == "mqtts" else None
    return Broker(host, port or usual_port, tls, *_login(login))


def _tls(ca: Path | None, cert: Path | None) -> ssl.SSLContext:
    try:
        context = ssl.create_default_context(cafile=ca)
    except OSError as error:
        raise InputError(f"--ca needs certificates in PEM, and {ca} gave: {error}") from None
    try:
        if cert:
            context.load_cert_chain(cert, password="")
    except OSError as error:
        raise InputError(
            f"--cert needs a certificate and its unencrypted key in PEM, and {cert} gave: {error}"
        ) from None
    return context


def _login(path: Path | None) -> tuple[str | None, bytes | None]:
    if path:
        try:
            with path.open("rb") as file:
                lines = file.read(LONGEST_LOGIN + 1).strip(b"\r\n").splitlines()
        except OSError as error:
            raise InputError(f"cannot read the login in {path}: {error.strerror}") from None
        if len(lines) != 2:
            raise InputError(f"{path} must have two lines: the user name, and the password")
    else:
        lines = [os.fsencode(os.environ.get(name, "")) for name in (USERNAME, PASSWORD)]
    username, password = lines
    if password and not username:
        raise InputError(f"there is a password and no user name; {LOGIN_REMEDY}")
    if len(username) + len(password) >= LONGEST_LOGIN:
        raise InputError(f"a login must have under {LONGEST_LOGIN:,} bytes; {LOGIN_REMEDY}")
    return username.decode(errors="replace") or None, password or None
