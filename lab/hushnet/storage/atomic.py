"""Files that are written whole or not at all."""

import errno
import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from hushnet.errors import DiskFull, InputError, RunError


@contextmanager
def writing(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        full = error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
        raise (DiskFull if full else RunError)(
            f"cannot write {path}: {error.strerror}. What was stored before is intact; "
            f"{'make room' if full else 'check the folder'} or choose another --out, "
            "and start again"
        ) from None


def write_atomically(path: Path, data: bytes, *, durable: bool = True, locked: bool = True) -> None:
    """Readers see the old file or the new one. A `durable` one also survives a power cut.

    In a `locked` folder, a draft that a kill left is used again. Elsewhere each writer has its own.
    """
    draft = path.with_name(f".{path.name}{'' if locked else '.' + secrets.token_hex(4)}.draft")
    with writing(path), replacing(path, draft, durable=durable) as file:
        file.write(data)


@contextmanager
def replacing(path: Path, draft: Path, *, durable: bool = True) -> Iterator[BinaryIO]:
    """Gives `draft` to write. It becomes `path` if the block ends well, and is removed if not."""
    try:
        with draft.open("wb") as file:
            yield file
            file.flush()
            if durable:
                os.fsync(file.fileno())
        draft.replace(path)
    except BaseException:
        with suppress(OSError):
            draft.unlink()
        raise
    if durable:
        sync(path.parent)


def sync(path: Path) -> None:
    """Make a file's content, or a folder's names, survive a power cut."""
    try:
        descriptor = os.open(path, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
    except OSError as error:  # some network shares cannot sync a folder
        if error.errno not in (errno.EINVAL, errno.ENOTSUP, errno.EACCES):
            raise


def make_folder(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot make {folder}: {error.strerror}; choose another --out") from None
    if not os.access(folder, os.W_OK):
        raise InputError(f"cannot write in {folder}; choose another --out")
