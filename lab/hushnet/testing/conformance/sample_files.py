"""The file that a sensor reads its samples from."""

import os
import tempfile
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from hushnet.storage.outputs import write_output
from hushnet.testing.conformance.launcher import is_plain
from hushnet.testing.conformance.samples import FITTED, as_text
from hushnet.testing.conformance.syllabus import MAIN
from hushnet.testing.conformance.terms import Terms
from hushnet_protocol.limits import MAX_CHANNELS
from hushnet_protocol.messages import Policy


def write_main_samples(path: Path, channels: int, policy: Policy, *, compact: bool) -> None:
    """Only a file that this function wrote, with whatever arguments, is replaced."""
    write_output(path, [_main_text(channels, policy, compact)], lambda old, _: _is_ours(old))


@contextmanager
def borrowed_file(path: Path, text: str) -> Iterator[None]:
    """The file from `write_main_samples` holds another text meanwhile."""
    before = path.read_text()
    try:
        write_output(path, [text], lambda *_: True)
        yield
    finally:
        write_output(path, [before], lambda *_: True)


@contextmanager
def scratch_file(text: str, *, piped: bool) -> Iterator[Path]:
    """A temporary file, whose path holds nothing that a shell could read as code."""
    parent = tempfile.gettempdir()
    with tempfile.TemporaryDirectory(
        prefix="hushnet-", dir=parent if is_plain(parent) else "/tmp"
    ) as folder:
        path, file = Path(folder, "samples.txt"), Path(folder, "whole.txt")
        file.write_text(text)
        if not piped:
            yield file.replace(path)
            return
        os.mkfifo(path)
        feeder = threading.Thread(target=_feed, args=(path, file), daemon=True)
        feeder.start()
        try:
            yield path
        finally:
            reader = os.open(path, os.O_RDONLY | os.O_NONBLOCK)  # frees a feeder that still waits
            feeder.join(1.0)
            os.close(reader)


def _feed(pipe: Path, file: Path) -> None:
    """The first reader gets a pipe. A program that opens the path again finds a file there."""
    with suppress(OSError), pipe.open("w") as stream:
        stream.write(file.replace(pipe).read_text())


def _main_text(channels: int, policy: Policy, compact: bool) -> str:
    terms = Terms(samples=Path(), channels=channels)
    return as_text(terms.rows(MAIN, terms.rules(MAIN, policy, compact=compact)) or [])


def _is_ours(path: Path) -> bool:
    with path.open("rb") as file:
        channels = len(file.readline(4096).split())
        file.seek(0)
        text = file.read(1 << 20).decode(errors="replace")
    kinds = [
        (Policy.STREAMED, False),
        (Policy.LAST_SENT, False),
        *((each, True) for each in FITTED),
    ]
    return 1 <= channels <= MAX_CHANNELS and any(text == _main_text(channels, *k) for k in kinds)
