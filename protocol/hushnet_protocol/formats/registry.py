"""The wire formats, by their names in `link.format`."""

from hushnet_protocol.formats.codec import Codec
from hushnet_protocol.formats.compact.codec import CompactCodec
from hushnet_protocol.formats.msgpack_v1 import MsgpackCodec

DEFAULT_FORMAT = "msgpack"

FORMATS: dict[str, type[Codec]] = {
    "msgpack": MsgpackCodec,
    "compact": CompactCodec,
}


def format_of(uplink: bytes) -> type[Codec] | None:
    return next((kind for kind in FORMATS.values() if kind.recognises(uplink)), None)
