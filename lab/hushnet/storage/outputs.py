"""A single file that the user names, such as that of `samples --out`."""

import errno
import os
import shutil
import stat
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from hushnet.errors import InputError
from hushnet.storage.atomic import replacing, writing
from hushnet.storage.contents import files_of
from hushnet.storage.names import FILES_BY_KIND, LOCK, SUMMARY

_BLOCK = 1 << 20  # bytes
_BAD_PLACE = (
    *(errno.ENOENT, errno.ENOTDIR, errno.ENAMETOOLONG, errno.ELOOP),
    *(errno.EACCES, errno.EPERM, errno.EROFS),
)


def write_output(
    path: Path,
    text: Iterable[str],
    is_own: Callable[[Path, Path], bool] = lambda old, new: False,
    inputs: Iterable[str | Path] = (),
) -> None:
    """Write a file whole or not at all, and lose nothing that is there.

    A file is replaced only if the new one starts with all of it, or if `is_own(old, new)` knows it
    as this command's output. The command's `inputs` are never replaced.
    """
    chunks = map(str.encode, text)
    with writing(path), _refusing_bad_places(path):
        if path.is_dir():
            raise InputError(f"{path} is a folder; name a file")
        if any(_same_file(path, each) for each in inputs):
            raise InputError(f"{path} is an input of this command; choose another name")
        if _is_stream(path):
            with suppress(BrokenPipeError), path.open("ab") as stream:
                stream.writelines(chunks)
            return
        target = Path(os.path.realpath(path))  # a symbolic link stays one
        if (target.parent / SUMMARY).exists() and target.name in (LOCK, *files_of(FILES_BY_KIND)):
            raise InputError(f"{path} belongs to the result in its folder; choose another name")
        draft = target.with_name(f".hushnet-{os.getpid()}.draft")
        with replacing(target, draft) as file:
            file.writelines(chunks)
            file.flush()
            if os.path.lexists(target):
                if not (is_start_of(target, draft) or is_own(target, draft)):
                    raise InputError(
                        f"{path} exists and holds something else; delete it, or choose another name"
                    )
                shutil.copymode(target, draft)


def is_start_of(part: Path, whole: Path) -> bool:
    with part.open("rb") as one, whole.open("rb") as other:
        blocks = iter(lambda: one.read(_BLOCK), b"")
        return all(block == other.read(len(block)) for block in blocks)


def _is_stream(path: Path) -> bool:
    """A pipe or a device, or the file that the shell has opened as standard output."""
    return path.exists() and (not stat.S_ISREG(path.stat().st_mode) or _same_file(path, 1))


def _same_file(path: Path, other: str | Path | int) -> bool:
    try:
        return os.path.samestat(path.stat(), os.stat(other))
    except OSError:
        return False


@contextmanager
def _refusing_bad_places(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        if error.errno not in _BAD_PLACE:
            raise
        raise InputError(f"cannot write {path}: {error.strerror}; choose another place") from None
