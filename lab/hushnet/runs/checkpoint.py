"""What an observer needs to take up a sensor's run after a crash."""

import math
import zlib
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import msgpack

from hushnet.errors import InputError
from hushnet.runs.origin import Origin
from hushnet.scenario.experiment import KEEP
from hushnet.storage.atomic import write_atomically
from hushnet.storage.names import CHECKPOINT
from hushnet_observer.serving.session_state import SessionState
from hushnet_protocol.messages import Cause, Line

FORMAT = 3


@dataclass(frozen=True)
class Checkpoint:
    fingerprint: int  # of the settings that it was made with
    steps_size: int  # the size of steps.csv when it was made; later rows are not final
    session: SessionState
    recorder: dict[str, Any]
    origin: Origin
    recovery: float | None = None  # this sensor's filter.recovery; format 1 has the scenario's
    journal: int = 0  # the id of the journal that has the boxes sent later; 0 if none will be
    superseded: bool = False  # the user has let a run with other settings follow this one

    @property
    def steps(self) -> int:
        """The number of rows that are final."""
        return int(self.recorder["totals"]["steps"])

    def to_bytes(self) -> bytes:
        body = msgpack.packb(vars(self) | {"session": vars(self.session)})  # asdict would copy all
        data: bytes = msgpack.packb({"format": FORMAT, "crc32": zlib.crc32(body), "body": body})
        return data

    def write(self, folder: Path) -> None:
        write_atomically(folder / CHECKPOINT, self.to_bytes())

    @classmethod
    def read(cls, folder: Path) -> "Checkpoint | None":
        path = folder / CHECKPOINT
        try:
            data = path.read_bytes()
        except (FileNotFoundError, NotADirectoryError):
            return None
        except OSError as error:
            raise InputError(f"cannot read {path}: {error.strerror}; check the folder") from None
        try:
            outer = msgpack.unpackb(data)
            if (version := int(outer["format"])) <= FORMAT:
                return cls._decode(outer["body"], outer["crc32"])
        except Exception:  # msgpack's errors share no base class
            raise damaged_checkpoint(folder) from None
        raise InputError(f"{path} has format {version}; upgrade hushnet to resume from it")

    @classmethod
    def _decode(cls, body: bytes, crc32: int) -> "Checkpoint":
        if zlib.crc32(body) != crc32:
            raise ValueError("the checksum is wrong")
        fields = msgpack.unpackb(body)
        session = session_state(fields.pop("session"))
        if "origin" not in fields:  # formats 1 and 2
            started_at = math.nan if session.virtual else session.anchor
            fields["origin"] = f"{fields['fingerprint']:08x}{session.token:08x}", started_at
        fields["origin"] = Origin(*fields["origin"])
        return cls(session=session, **fields)


def session_state(session: dict[str, Any]) -> SessionState:
    """From its fields, as msgpack gives them back."""
    session["last_sent"] = session["last_sent"] and tuple(session["last_sent"])
    session["closed"] = session["closed"] and Cause(session["closed"])
    if session.get("line"):
        session["line"] = Line(*map(tuple, session["line"]))
    if "boxes" not in session:  # format 1
        session["recomputed"] = KEEP + 1
    return SessionState(**session)


def damaged_checkpoint(folder: Path) -> InputError:
    return InputError(
        f"{folder / CHECKPOINT} is damaged; move {folder} away to start this sensor afresh"
    )
