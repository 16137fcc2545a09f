"""Opening and closing the observer's socket, safely."""

import ipaddress
import resource
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from urllib.parse import urlsplit

import zmq

from hushnet.errors import InputError, RunError
from hushnet_observer.fusion.hub import hub_kind
from hushnet_observer.serving.hub import MAX_SENSORS
from hushnet_observer.serving.roster import Host
from hushnet_observer.serving.server import Access, Server

DEFAULT_ADDRESS = "tcp://127.0.0.1:5555"
OWN_FILES = 256  # open files that are kept for results and the live page


def is_local(address: str) -> bool:
    """Whether only this machine can reach it."""
    if address.startswith("ipc://"):
        return True
    try:
        host = urlsplit(address.rpartition(":")[0]).hostname or ""
        return host == "localhost" or ipaddress.ip_address(host).is_loopback
    except ValueError:
        return False


def check_address(address: str, *, protected: bool) -> None:
    scheme, _, place = address.partition("://")
    port = place.rpartition(":")[2]
    has_port = ":" in place and (port == "*" or (port.isdecimal() and int(port) < 2**16))
    if not ((scheme == "tcp" and has_port and ";" not in place) or (scheme == "ipc" and place)):
        raise InputError(f"--bind {address}: write an address like {DEFAULT_ADDRESS}")
    if not is_local(address) and not protected:
        raise InputError(
            f"--bind {address} can be reached from other machines. Make keys with `hushnet keys` "
            "and pass --keys, or pass --insecure to let anyone in"
        )


@contextmanager
def serving(
    host: Host, address: str, access: Access | None, max_sensors: int = MAX_SENSORS
) -> Iterator[Server]:
    """Serve on `address`. However the block ends, every sensor's results so far are written."""
    allow_connections(max_sensors)
    try:
        bound = address.replace("//localhost:", "//127.0.0.1:")
        server = Server(host, bound, access, max_sensors, hub_kind(host))
    except zmq.ZMQError as error:
        reason = zmq.strerror(error.errno or 0)
        raise InputError(f"cannot listen on {address}: {reason}; choose another --bind") from None
    try:
        yield server
        server.hub.close()
    except BaseException as error:
        with suppress(RunError):  # the first error is the one to tell
            server.hub.close(failure=str(error) or "interrupted")
        raise
    finally:
        server.close()


def allow_connections(sensors: int) -> int:
    """Raise the limit on open files, usually 1,024. Returns how many of the sensors then fit."""
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    wanted = 2 * sensors + OWN_FILES  # a sensor that reconnects may have two for a while
    wanted = wanted if hard < 0 else min(wanted, hard)
    while 0 <= soft < wanted:
        try:
            resource.setrlimit(resource.RLIMIT_NOFILE, (wanted, hard))
            soft = wanted
        except (ValueError, OSError):  # macOS has a further limit, which it does not tell
            wanted = wanted * 3 // 4
    return sensors if soft < 0 else min(sensors, max(soft - OWN_FILES, soft // 2))
