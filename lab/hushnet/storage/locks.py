"""One writer to a folder at a time."""

import fcntl
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from hushnet.errors import InputError
from hushnet.storage.atomic import make_folder


@contextmanager
def claiming(folder: Path) -> Iterator[None]:
    """Keep any other hushnet out of a folder. The lock ends with this process, however it ends."""
    make_folder(folder)
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InputError(
                f"another hushnet is writing to {folder}; wait for it, or choose another --out"
            ) from None
        except OSError:
            pass  # not every file system can lock
        yield
    finally:
        os.close(descriptor)
