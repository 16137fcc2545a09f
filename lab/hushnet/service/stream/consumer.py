"""One consumer's way through the stream. It holds a position for each sensor, and no backlog."""

from collections.abc import Iterator, Mapping, Sequence
from fnmatch import fnmatchcase
from pathlib import Path

import structlog

from hushnet.errors import InputError
from hushnet.runs.sensors import sensors_in
from hushnet.service.stream.feed import Feed, Provisional
from hushnet.service.stream.stored import Position, end_of, read_on
from hushnet.storage.names import EARLIER

log = structlog.get_logger()


class Consumer:
    def __init__(
        self, root: Path, feed: Feed, patterns: Sequence[str], after: Mapping[str, Position]
    ) -> None:
        self.patterns = tuple(patterns)
        self._root, self._feed = root, feed
        self._positions: dict[str, Position | None] = dict(after)
        self._saves = feed.saves.copy()  # before the folders are listed, so that none is missed
        names = {*sensors_in(root), *(path.parent.name for path in root.glob(f"*/{EARLIER}"))}
        self._behind = dict.fromkeys(sorted(filter(self._wants, names)))
        self._shown: dict[str, Provisional] = {}
        self._damaged: set[str] = set()

    @property
    def is_behind(self) -> bool:
        return bool(self._behind)

    def skip_stored(self) -> Iterator[None]:
        """Start at the present, for each sensor that has no position. Yields between sensors."""
        for name in self._behind.keys() - self._positions.keys():
            try:
                self._positions[name] = end_of(self._root / name)
                del self._behind[name]
            except InputError:
                pass  # reading it will say why
            yield

    def look_for_saves(self) -> None:
        saves = self._feed.saves.copy()
        changed = (name for name, count in saves.items() if count != self._saves.get(name))
        self._behind |= dict.fromkeys(filter(self._wants, changed))
        self._saves = saves

    def final_lines(self) -> Iterator[bytes]:
        """One piece, which may be empty, for each sensor that may have more rows."""
        for name in list(self._behind):
            try:
                found = read_on(self._root / name, self._positions.get(name))
            except InputError as error:  # the position stays, and the next save brings another try
                found = None
                if name not in self._damaged:
                    self._damaged.add(name)
                    log.warning("cannot stream a run", sensor=name, why=str(error))
            if found:
                self._positions[name] = found[0]
            else:
                del self._behind[name]
            yield found[1] if found else b""

    def provisional_lines(self) -> Iterator[bytes]:
        """Those that are new or revised, for each sensor whose final lines have all been sent."""
        latest = self._feed.provisional.copy()
        self._shown = {name: each for name, each in self._shown.items() if name in latest}
        for name, news in latest.items():
            shown = self._shown.get(name)
            if news is shown or name in self._behind or not self._wants(name):
                continue
            self._shown[name], position = news, self._positions.get(name)
            first = position.step if position and position.run == news.run else 0
            sent = shown.lines if shown else {}
            yield b"".join(
                line for k, line in news.lines.items() if k >= first and line != sent.get(k)
            )

    def _wants(self, name: str) -> bool:
        return any(fnmatchcase(name, pattern) for pattern in self.patterns)
