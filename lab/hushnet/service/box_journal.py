"""The boxes that a standing observer has sent since each sensor's checkpoint.

Another processor or release may place a box otherwise, so a restarted observer reads here which
boxes its sensors hold. All sensors share the file, so that one write and one sync serve them all.

Each line is a CRC-32 and JSON. The first has the format and the journal's id, which checkpoints
name. Each further line is one commit: a list of [sensor, token, fingerprint, message in hex].
From format 2 on, the list may also hold [sensor, {file's name: content in base 64}] for a new run
whose folder had to wait, and [sensor, null] once that folder is made.
"""

import base64
import itertools
import json
import os
import secrets
import zlib
from collections import deque
from collections.abc import Container, Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import structlog

from hushnet.errors import InputError
from hushnet.storage.atomic import sync, writing

log = structlog.get_logger()

FILE = "_boxes.journal"  # no sensor's name starts so
FORMAT = 2
SLACK = 4_000_000  # bytes by which the file may outgrow twice its last compacted size
PIECE = 100_000  # bytes that a commit copies towards the compacted file, beside its own
_ENCODER = json.JSONEncoder(separators=(",", ":"))


class Holder(NamedTuple):
    """One life of one sensor, under one set of settings."""

    name: str
    token: int
    fingerprint: int


class BoxJournal:
    def __init__(self, root: Path) -> None:
        """A journal that is absent or damaged is replaced by one with a new id."""
        self._path, self._draft = root / FILE, root / f".{FILE}.draft"
        # Entries are kept as JSON, by their sensor's name.
        self._boxes: dict[str, list[bytes]] = {}
        self._folders: dict[str, bytes] = {}
        self._uncommitted: list[bytes] = []
        self._size = self._compact_at = 0  # until this process has written the file
        self._uncopied: deque[bytes] = deque()  # what the draft lacks, while there is one
        self._draft_size = 0
        try:
            self.id = self._read()
        except InputError:
            raise
        except (OSError, ValueError, TypeError, KeyError) as error:
            if not isinstance(error, FileNotFoundError):
                log.error("the journal of boxes is damaged", file=str(self._path))
            self.id = secrets.randbits(62) + 1
            self._boxes.clear()
            self._folders.clear()

    def durable_id(self) -> int:
        """For a checkpoint. The first write also drops a last line that a crash tore."""
        if not self._size:
            self._rewrite()
        return self.id

    def boxes_of(self, holder: Holder) -> list[bytes]:
        entries = map(json.loads, self._boxes.get(holder.name, ()))
        return [bytes.fromhex(message) for *each, message in entries if Holder(*each) == holder]

    def add(self, holder: Holder, messages: Iterable[bytes]) -> None:
        entries = [_encode([*holder, message.hex()]) for message in messages]
        self._boxes.setdefault(holder.name, []).extend(entries)
        self._uncommitted += entries

    def forget(self, name: str) -> None:
        """This sensor's checkpoint now holds all the boxes that it may still report against."""
        self._boxes.pop(name, None)

    def keep_only(self, names: Container[str]) -> None:
        for name in [each for each in self._boxes if each not in names]:
            if name not in self._folders:
                self.forget(name)

    def add_folder(self, name: str, files: Mapping[str, bytes]) -> None:
        texts = {file: base64.b64encode(data).decode() for file, data in files.items()}
        self._folders[name] = entry = _encode([name, texts])
        self._uncommitted.append(entry)

    def folders(self) -> Iterator[tuple[str, dict[str, bytes]]]:
        """Those that may not have been made."""
        for name, texts in map(json.loads, list(self._folders.values())):
            yield name, {file: base64.b64decode(text) for file, text in texts.items()}

    def forget_folders(self, *names: str) -> None:
        """They have been made. That is committed now, so that one that is removed stays so."""
        if made := [_encode([name, None]) for name in names if self._folders.pop(name, None)]:
            self._uncommitted += made
            self.commit()

    def commit(self) -> None:
        if not (entries := self._uncommitted):
            return
        line = _commit_line(entries)
        if self._size and _append(self._path, self._size, line):
            self._size += len(line)
            if self._draft_size:
                self._uncopied += entries
            elif self._size >= self._compact_at:
                self._start_draft()
            if self._draft_size:
                self._copy(len(line) + PIECE)
        else:
            self._rewrite()
        self._uncommitted = []

    def _rewrite(self) -> None:
        self._start_draft()
        while self._draft_size:
            self._copy(100 * PIECE)

    def _start_draft(self) -> None:
        """Compacting a large fleet's journal takes seconds, so it is spread over many commits."""
        header = _line(_encode({"format": FORMAT, "id": self.id}))
        with writing(self._path):
            self._draft.write_bytes(header)
        self._draft_size = len(header)
        self._uncopied = deque(itertools.chain(self._folders.values(), *self._boxes.values()))

    def _copy(self, size: int) -> None:
        """Add so many bytes to the draft. Once it lacks nothing, it becomes the journal."""
        entries = []
        while self._uncopied and size > 0:
            entries.append(self._uncopied.popleft())
            size -= len(entries[-1])
        line, before, self._draft_size = _commit_line(entries), self._draft_size, 0
        if not _append(self._draft, before, line):
            self._start_draft()
        elif self._uncopied:
            self._draft_size = before + len(line)
        else:
            with writing(self._path):
                self._draft.replace(self._path)
                sync(self._path.parent)
            self._size = before + len(line)
            self._compact_at = 2 * self._size + SLACK

    def _read(self) -> int:
        # What follows the last line end was never synced, so its boxes were never sent.
        first, *commits = self._path.read_bytes().split(b"\n")[:-1]
        header = _parse(first)
        if header["format"] > FORMAT:
            raise InputError(f"{self._path} has format {header['format']}; upgrade hushnet")
        for entry in itertools.chain.from_iterable(map(_parse, commits)):
            name, *content = entry
            if len(content) > 1:
                self._boxes.setdefault(name, []).append(_encode(entry))
            elif content == [None]:
                self._folders.pop(name, None)
            else:
                self._folders[name] = _encode(entry)
        return int(header["id"])


def _append(path: Path, size: int, line: bytes) -> bool:
    """False if the file is not of this size, because someone has removed or changed it."""
    with writing(path), path.open("ab") as file:
        if file.tell() != size:
            return False
        file.write(line)
        file.flush()
        os.fsync(file.fileno())
    return True


def _encode(content: object) -> bytes:
    return _ENCODER.encode(content).encode()


def _commit_line(entries: list[bytes]) -> bytes:
    return _line(b"[%s]" % b",".join(entries))


def _line(text: bytes) -> bytes:
    return b"%08x %s\n" % (zlib.crc32(text), text)


def _parse(line: bytes) -> Any:
    checksum, _, text = line.partition(b" ")
    if int(checksum, 16) != zlib.crc32(text):
        raise ValueError("the checksum is wrong")
    return json.loads(text)
