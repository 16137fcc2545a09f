"""`hushnet bridge mqtt`: from its options to a running bridge."""

from contextlib import ExitStack
from pathlib import Path
from typing import Any

from hushnet.errors import InputError
from hushnet.runs.listening import allow_connections
from hushnet.service.bridges.bridge import run_bridge
from hushnet.service.bridges.broker import Broker
from hushnet.service.bridges.dialects import DIALECTS, Dialect
from hushnet.service.bridges.mqtt_link import MqttLink
from hushnet.service.bridges.republisher import Republisher
from hushnet_sensor.logs import log_to_stderr

LONGEST_LEVELS = 256  # characters in --prefix or --application


def choose_dialect(name: str, *, republishes: bool = False, **settings: Any) -> Dialect:
    """`settings` are the dialect's fields, with None for those that were not given."""
    if name not in DIALECTS:
        raise InputError(f"there is no dialect {name!r}; choose {', '.join(DIALECTS)}")
    kind, given = DIALECTS[name], {k: value for k, value in settings.items() if value is not None}
    if republishes and not kind.takes_other_topics:
        raise InputError(
            f"the broker of {name} takes no estimates; give --estimates to a second bridge, "
            "on a broker of your own"
        )
    for key in given.keys() - {*kind.settings, *["prefix"] * republishes}:
        raise InputError(f"--dialect {name} has no use for --{key.replace('_', '-')}")
    for key, forbidden in (("prefix", "+#"), ("application", "+#/")):
        text = given.get(key, "any")
        is_plain = text.isprintable() and not set(text) & set(forbidden)
        if not (is_plain and all(text.split("/")) and len(text) <= LONGEST_LEVELS):
            raise InputError(
                f"--{key} {text!r} cannot be part of a topic; use up to {LONGEST_LEVELS} "
                f"characters, with no empty level and none of {' '.join(forbidden)}"
            )
    return kind(**given)


def run_mqtt_bridge(
    broker: Broker,
    dialect: Dialect,
    address: str,
    keys: Path | None,
    max_devices: int,
    estimates: str | None,
    places: Path | None,
) -> None:
    if places and estimates is None:
        raise InputError("--places remembers how far --estimates has come; give that too")
    allow_connections(max_devices)
    log_to_stderr()
    link = MqttLink(broker, dialect)
    with ExitStack() as stack:
        if estimates is not None:
            republisher = Republisher(estimates, link, dialect.prefix, places)
            republisher.start()
            stack.callback(republisher.close)
        run_bridge(link, address, keys, max_devices)
