"""The boxes that a standing observer has sent since each sensor's checkpoint.

Another processor or release may place a box otherwise, so a restarted observer reads here which
boxes its sensors hold. All sensors share the file, so that one write and one sync serve them all.

Each line is a CRC-32 and JSON. The first has the format and the journal's id, which checkpoints
name. Each further line is one commit: a list of [sensor, token, fingerprint, message in hex].
"""

import json
import os
import secrets
import zlib
from collections.abc import Container, Iterable
from pathlib import Path
from typing import Any, NamedTuple

import structlog

from hushnet.errors import InputError
from hushnet.storage.atomic import write_atomically, writing

log = structlog.get_logger()

FILE = "_boxes.journal"  # no sensor's name starts so
FORMAT = 1
SLACK = 4_000_000  # bytes by which the file may outgrow twice its last compacted size


class Holder(NamedTuple):
    """One life of one sensor, under one set of settings."""

    name: str
    token: int
    fingerprint: int


class BoxJournal:
    def __init__(self, root: Path) -> None:
        """A journal that is absent or damaged is replaced by one with a new id."""
        self._path = root / FILE
        self._boxes: dict[str, list[tuple[Holder, bytes]]] = {}  # by the sensor's name
        self._uncommitted: list[tuple[Holder, bytes]] = []
        self._size = self._compact_at = 0  # until this process has written the file
        try:
            self.id = self._read()
        except InputError:
            raise
        except (OSError, ValueError, TypeError, KeyError) as error:
            if not isinstance(error, FileNotFoundError):
                log.error("the journal of boxes is damaged", file=str(self._path))
            self.id = secrets.randbits(62) + 1
            self._boxes.clear()

    def durable_id(self) -> int:
        """For a checkpoint. The first write also drops a last line that a crash tore."""
        if not self._size:
            self._compact()
        return self.id

    def boxes_of(self, holder: Holder) -> list[bytes]:
        return [message for each, message in self._boxes.get(holder.name, ()) if each == holder]

    def add(self, holder: Holder, messages: Iterable[bytes]) -> None:
        entries = [(holder, message) for message in messages]
        self._boxes.setdefault(holder.name, []).extend(entries)
        self._uncommitted += entries

    def forget(self, name: str) -> None:
        """This sensor's checkpoint now holds all the boxes that it may still report against."""
        self._boxes.pop(name, None)

    def keep_only(self, names: Container[str]) -> None:
        self._boxes = {name: each for name, each in self._boxes.items() if name in names}

    def commit(self) -> None:
        if self._size >= self._compact_at or not self._append(_commit_line(self._uncommitted)):
            self._compact()
        self._uncommitted.clear()

    def _compact(self) -> None:
        entries = [entry for each in self._boxes.values() for entry in each]
        data = _line({"format": FORMAT, "id": self.id}) + _commit_line(entries)
        write_atomically(self._path, data)
        self._size, self._compact_at = len(data), 2 * len(data) + SLACK

    def _append(self, line: bytes) -> bool:
        """False if someone has removed or changed the file."""
        with writing(self._path), self._path.open("ab") as file:
            if file.tell() != self._size:
                return False
            file.write(line)
            file.flush()
            os.fsync(file.fileno())
        self._size += len(line)
        return True

    def _read(self) -> int:
        # What follows the last line end was never synced, so its boxes were never sent.
        first, *commits = self._path.read_bytes().split(b"\n")[:-1]
        header = _parse(first)
        if header["format"] > FORMAT:
            raise InputError(f"{self._path} has format {header['format']}; upgrade hushnet")
        for line in commits:
            for name, token, fingerprint, message in _parse(line):
                entry = Holder(name, token, fingerprint), bytes.fromhex(message)
                self._boxes.setdefault(name, []).append(entry)
        return int(header["id"])


def _commit_line(entries: list[tuple[Holder, bytes]]) -> bytes:
    return _line([[*holder, message.hex()] for holder, message in entries])


def _line(content: object) -> bytes:
    text = json.dumps(content, separators=(",", ":")).encode()
    return b"%08x %s\n" % (zlib.crc32(text), text)


def _parse(line: bytes) -> Any:
    checksum, _, text = line.partition(b" ")
    if int(checksum, 16) != zlib.crc32(text):
        raise ValueError("the checksum is wrong")
    return json.loads(text)
