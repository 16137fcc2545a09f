"""One writer to a folder at a time.

The lock is held on a regular file that is open for writing, as NFS requires. It ends with its
process, however that ends, so a lock file that a kill leaves behind blocks nobody.
"""

import errno
import fcntl
import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path

from hushnet.errors import InputError
from hushnet.storage.atomic import make_folder, writing
from hushnet.storage.names import LOCK

_kept: ContextVar[ExitStack | None] = ContextVar("kept", default=None)


class FolderLock:
    """Keeps any other hushnet out of a folder until `release`.

    With a `parent`, the lock file is a hard link to the parent's, so that one open file locks
    thousands of folders. Where the file system makes no such link, it is a file of its own.
    """

    def __init__(self, folder: Path, parent: "FolderLock | None" = None) -> None:
        make_folder(folder)
        self._path = folder.absolute() / LOCK
        self._descriptor: int | None = None
        with writing(folder / LOCK):
            if parent is None or not self._share(parent):
                self._descriptor = _acquire(folder)
                self._file: os.stat_result = os.fstat(self._descriptor)
        self._held = True

    def release(self) -> None:
        if not self._held:
            return
        self._held = False
        with suppress(OSError):
            if _is_at(self._file, self._path):
                self._path.unlink()
        if self._descriptor is not None:
            os.close(self._descriptor)

    def _share(self, parent: "FolderLock") -> bool:
        self._file = parent._file
        if _is_at(self._file, self._path):
            return True
        if self._path.exists():
            FolderLock(self._path.parent).release()  # clears a dead lock, and refuses a live one
        with suppress(OSError):
            os.link(parent._path, self._path)
        return _is_at(self._file, self._path)


@contextmanager
def claiming(folder: Path) -> Iterator[FolderLock]:
    """Lock a folder for this block, or until a surrounding `keeping_claims` ends."""
    lock = FolderLock(folder)
    with ExitStack() as own:
        (_kept.get() or own).callback(lock.release)
        yield lock


@contextmanager
def keeping_claims() -> Iterator[None]:
    """Surrounds a whole command, so that its folder is still its own while it draws the report."""
    with ExitStack() as stack:
        stack.callback(_kept.reset, _kept.set(stack))
        yield


def _acquire(folder: Path) -> int:
    path = folder / LOCK
    while True:
        with ExitStack() as unless_held:
            descriptor = _open(path)
            unless_held.callback(os.close, descriptor)
            try:
                fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except OSError as error:  # any other error means that the file system cannot lock
                if error.errno in (errno.EAGAIN, errno.EACCES):
                    raise InputError(
                        f"another hushnet is writing to {folder}; "
                        "wait for it, or choose another --out"
                    ) from None
            file = os.fstat(descriptor)
            if not _is_at(file, path):  # its last holder removed it in the meantime
                continue
            if file.st_nlink > 1:  # a killed observer's, which other folders still share
                path.unlink()
                continue
            unless_held.pop_all()
            return descriptor


def _open(path: Path) -> int:
    try:
        return os.open(path, os.O_RDWR | os.O_CREAT | os.O_NOFOLLOW, 0o666)
    except PermissionError:  # another user's file, which a local disk lets a reader lock
        return os.open(path, os.O_RDONLY | os.O_NOFOLLOW)


def _is_at(file: os.stat_result, path: Path) -> bool:
    try:
        return os.path.samestat(file, path.lstat())
    except FileNotFoundError:
        return False
