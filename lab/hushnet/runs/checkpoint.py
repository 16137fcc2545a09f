"""What an observer needs to take up a sensor's run after a crash."""

import zlib
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import msgpack

from hushnet.errors import InputError
from hushnet.storage.atomic import write_atomically
from hushnet_observer.serving.session import SessionState
from hushnet_protocol.messages import Cause

CHECKPOINT = "checkpoint.msgpack"
FORMAT = 1


@dataclass(frozen=True)
class Checkpoint:
    fingerprint: int  # of the settings that it was made with
    steps_size: int  # the size of steps.csv when it was made; later rows are not final
    session: SessionState
    recorder: dict[str, Any]

    def write(self, folder: Path) -> None:
        body = msgpack.packb(asdict(self))
        data = msgpack.packb({"format": FORMAT, "crc32": zlib.crc32(body), "body": body})
        write_atomically(folder / CHECKPOINT, data, durable=True)

    @classmethod
    def read(cls, folder: Path) -> "Checkpoint | None":
        path = folder / CHECKPOINT
        if not path.exists():
            return None
        try:
            outer = msgpack.unpackb(path.read_bytes())
            version = int(outer["format"])
            intact = version > FORMAT or zlib.crc32(outer["body"]) == outer["crc32"]
        except Exception:  # msgpack's errors share no base class
            intact = False
        if not intact:
            raise InputError(f"{path} is damaged; move {folder} away to start this sensor afresh")
        if version > FORMAT:
            raise InputError(f"{path} has format {version}; upgrade hushnet to resume from it")
        fields = msgpack.unpackb(outer["body"])
        session = fields.pop("session")
        session["last_sent"] = session["last_sent"] and tuple(session["last_sent"])
        session["closed"] = session["closed"] and Cause(session["closed"])
        return cls(session=SessionState(**session), **fields)
