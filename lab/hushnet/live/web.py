"""The page's routes. They are read-only, and touch nothing of the observer's but the shelf."""

import asyncio
import base64
import hashlib
import ipaddress
import re
from importlib.util import find_spec
from pathlib import Path
from typing import Annotated
from urllib.parse import urlsplit

from fastapi import APIRouter, FastAPI, Query
from fastapi.responses import FileResponse, PlainTextResponse, Response
from fastapi.staticfiles import StaticFiles
from starlette.datastructures import Headers, MutableHeaders
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from hushnet.errors import InputError
from hushnet.live.shelf import MAX_VIEWS, Shelf, Topic, View
from hushnet_protocol.limits import MAX_CHANNELS, MAX_STATES, NAME_RULE, is_valid_name

STATIC = Path(__file__).with_name("static")
WAITS, WAIT = 25, 0.02  # polls, and seconds between them, for a view's first snapshot

POLICY = (
    "default-src 'none'; script-src 'self'; style-src 'self' {styles}; img-src 'self'; "
    "connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
)
HEADERS = {
    "Cache-Control": "no-cache",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "no-referrer",
    "X-Content-Type-Options": "nosniff",
}


def make_app(shelf: Shelf, host: str, routes: APIRouter | None = None) -> ASGIApp:
    app = FastAPI(openapi_url=None)
    plotly = _plotly_script()

    async def hand_out(topic: Topic) -> Response:
        if not shelf.ask(topic):
            return PlainTextResponse(f"At most {MAX_VIEWS} views are served at a time.", 429)
        for _ in range(WAITS):
            if body := shelf.ready.get(topic):
                return Response(body, media_type="application/json")
            await asyncio.sleep(WAIT)
        return Response(status_code=204)

    @app.get("/api/sensors")
    async def sensors() -> Response:
        return await hand_out(None)

    @app.get("/api/sensors/{name}")
    async def sensor(
        name: str,
        channel: Annotated[int, Query(ge=0, lt=MAX_CHANNELS)] = 0,
        state: Annotated[int, Query(ge=0, lt=MAX_STATES)] = 0,
    ) -> Response:
        if not is_valid_name(name):
            return PlainTextResponse(f"A sensor's name is {NAME_RULE}.", 404)
        return await hand_out(View(name, channel, state))

    @app.get("/plotly.min.js")
    async def chart_library() -> Response:
        return FileResponse(plotly, media_type="text/javascript")

    if routes:
        app.include_router(routes)
    app.mount("/", StaticFiles(directory=STATIC, html=True))
    policy = POLICY.format(styles=_style_hashes(plotly))
    return _guarded(app, host, HEADERS | {"Content-Security-Policy": policy})


def is_own_host(header: str, host: str) -> bool:
    """Whether a Host header is safe. Any IP address is, since DNS rebinding needs a name."""
    try:
        name = urlsplit(f"//{header}").hostname or ""
        return name in ("localhost", host.lower()) or ipaddress.ip_address(name) is not None
    except ValueError:
        return False


def _guarded(app: ASGIApp, host: str, headers: dict[str, str]) -> ASGIApp:
    async def guarded(scope: Scope, receive: Receive, send: Send) -> None:
        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                MutableHeaders(scope=message).update(headers)
            await send(message)

        handler = app
        if not is_own_host(Headers(scope=scope).get("host", ""), host):
            handler = PlainTextResponse("Open this page as localhost, or by its address.", 400)
        elif scope["method"] != "GET":
            handler = PlainTextResponse("This page is read-only.", 405, {"Allow": "GET"})
        await handler(scope, receive, send_with_headers)

    return guarded


def _plotly_script() -> Path:
    """The path of Plotly's JavaScript, found without importing Plotly, which is slow and unused."""
    spec = find_spec("plotly")
    script = Path(spec.origin or "").parent / "package_data" / "plotly.min.js" if spec else None
    if script is None or not script.is_file():
        raise InputError("--web needs Plotly's JavaScript; run `pip install plotly`")
    return script


def _style_hashes(script: Path) -> str:
    """The hashes that let Plotly's two <style> elements, and no others, pass the page's policy."""
    styles = [b"", *re.findall(rb"\.textContent=`(\.maplibregl[^`]*)`", script.read_bytes())]
    digests = (base64.b64encode(hashlib.sha256(style).digest()).decode() for style in styles)
    return " ".join(f"'sha256-{digest}'" for digest in digests)
