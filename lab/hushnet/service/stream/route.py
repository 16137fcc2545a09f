"""`GET /estimates`. All of this runs on the web thread."""

import asyncio
import re
import time
from collections.abc import AsyncIterator, Iterable
from pathlib import Path

from starlette.datastructures import QueryParams
from starlette.responses import PlainTextResponse
from starlette.types import Receive, Scope, Send

from hushnet.errors import InputError
from hushnet.service.stream.consumer import Consumer
from hushnet.service.stream.feed import Feed
from hushnet.service.stream.stored import Position
from hushnet_protocol.limits import is_valid_name

MAX_CONSUMERS = 16
MAX_PATTERNS, MAX_PATTERN = 64, 128
POLL = 0.05  # seconds
SHARE = 0.25  # of the time, for all consumers together, since they share the interpreter's lock
CHOICES = {"from": ("now", "start"), "follow": ("true", "false"), "provisional": ("true", "false")}


class Estimates:
    """The route, as an ASGI application. `send` waits while a consumer's socket is full."""

    def __init__(self, root: Path, feed: Feed) -> None:
        self._root, self._feed = root, feed
        self._consumers: list[Consumer] = []
        self._rest_until = 0.0

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        try:
            patterns, after, chosen = _read_query(QueryParams(scope["query_string"]))
        except InputError as error:
            return await PlainTextResponse(f"{error}\n", 400)(scope, receive, send)
        if len(self._consumers) >= MAX_CONSUMERS:
            full = PlainTextResponse(
                f"At most {MAX_CONSUMERS} streams are served at a time.\n", 429
            )
            return await full(scope, receive, send)
        self._consumers.append(consumer := Consumer(self._root, self._feed, patterns, after))
        self._feed.wanted = tuple(each.patterns for each in self._consumers)
        writing = asyncio.create_task(self._write(consumer, chosen, send))
        leaving = asyncio.create_task(_disconnection(receive))
        try:
            done, _ = await asyncio.wait([writing, leaving], return_when=asyncio.FIRST_COMPLETED)
            done.pop().result()
        finally:
            writing.cancel()
            leaving.cancel()
            self._consumers.remove(consumer)
            self._feed.wanted = tuple(each.patterns for each in self._consumers)

    async def _write(self, consumer: Consumer, chosen: dict[str, str], send: Send) -> None:
        async def write(pieces: Iterable[bytes | None]) -> None:
            async for piece in self._paced(pieces):
                await send({"type": "http.response.body", "body": piece, "more_body": True})

        if chosen["from"] == "now":  # before the headers, which so mark the stream's start
            await write(consumer.skip_stored())
        headers = [(b"content-type", b"application/x-ndjson")]
        await send({"type": "http.response.start", "status": 200, "headers": headers})
        follows = chosen["follow"] == "true"
        while True:
            is_last = self._feed.closed or not follows
            if follows:
                consumer.look_for_saves()
            await write(consumer.final_lines())
            if is_last and not consumer.is_behind:
                return await send({"type": "http.response.body", "body": b""})
            if chosen["provisional"] == "true" and not is_last:
                await write(consumer.provisional_lines())
            await asyncio.sleep(0 if consumer.is_behind else POLL)

    async def _paced(self, pieces: Iterable[bytes | None]) -> AsyncIterator[bytes]:
        """The pieces that are not empty, with a rest in proportion to the work that each took."""
        before = time.thread_time()
        for piece in pieces:
            now, work = time.monotonic(), time.thread_time() - before
            self._rest_until = max(self._rest_until, now - POLL) + work / SHARE
            if piece:
                yield piece
            await asyncio.sleep(self._rest_until - now)
            before = time.thread_time()


async def _disconnection(receive: Receive) -> None:
    while (await receive())["type"] != "http.disconnect":
        pass


def _read_query(query: QueryParams) -> tuple[list[str], dict[str, Position], dict[str, str]]:
    known = ("sensor", "after", *CHOICES)
    if unknown := [key for key in query if key not in known]:
        raise InputError(f"There is no parameter {unknown[0][:40]!r}; use {', '.join(known)}.")
    chosen = {key: query.get(key, values[0]) for key, values in CHOICES.items()}
    for key, values in CHOICES.items():
        if chosen[key] not in values:
            raise InputError(f"Give {key}={values[0]} or {key}={values[1]}.")
    patterns = query.getlist("sensor") or ["*"]
    if len(patterns) > MAX_PATTERNS or not all(0 < len(each) <= MAX_PATTERN for each in patterns):
        raise InputError(f"Give at most {MAX_PATTERNS} sensors, of 1 to {MAX_PATTERN} characters.")
    after = {}
    for text in query.getlist("after"):
        match = re.fullmatch(r"([^:]+):([0-9a-f]{16}):([0-9]{1,16})", text)
        if not (match and is_valid_name(match[1])):
            raise InputError(f"after={text[:120]!r} is not the SENSOR:RUN:STEP of a final line.")
        after[match[1]] = Position(match[2], int(match[3]) + 1)
    return patterns, after, chosen
