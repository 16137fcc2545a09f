"""The protocol's sizes. Anything past a limit is refused."""

import re

VERSION = 1  # of the msgpack wire, and of the simulation channel

MAX_UPLINK_BYTES = 4096
MAX_DOWNLINK_BYTES = 512 * 1024
MAX_NOTE_BYTES = 16 * 1024 * 1024  # large, as the simulation channel carries unsent samples
MAX_CHANNELS = 32
MAX_STATES = 64
MAX_HORIZON = 1024  # n̂, so a batch holds one box fewer
MAX_SPAN = 10_000  # steps that one report may cover
MAX_GAPS = 32  # runs of missing or lost samples in one report
MAX_STEP = 2**53
MAX_KEEP = 127
MIN_FRAME, MAX_FRAME = 8, 255  # bytes, on the compact wire
MAX_BUNDLE = 127  # reports
MAX_WINDOW = 255  # samples that DBP looks back on

NAME_RULE = "1 to 64 letters, digits, '.', '_' or '-', starting with a letter or digit"
_NAME = re.compile(r"[A-Za-z0-9][A-Za-z0-9._-]{0,63}")


def is_valid_name(name: str) -> bool:
    """A sensor's name becomes a folder, so it can hold no separator and cannot start with a dot."""
    return _NAME.fullmatch(name) is not None
