"""Version 1 of the wire as plain functions. Its codec remembers nothing, so tests share one."""

from hushnet_protocol.formats.msgpack_v1 import MsgpackCodec

_CODEC = MsgpackCodec()
encode, decode_uplink, decode_downlink = _CODEC.encode, _CODEC.decode_uplink, _CODEC.decode_downlink
