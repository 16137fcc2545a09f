"""A standing observer's routes for other programs: /estimates, /healthz and /metrics."""

import math
import time
from pathlib import Path

from fastapi import APIRouter
from fastapi.responses import JSONResponse, Response
from prometheus_client import CollectorRegistry, Gauge, ProcessCollector, generate_latest
from prometheus_client.exposition import CONTENT_TYPE_LATEST
from starlette.routing import Route

from hushnet.runs.recorder import Recorder
from hushnet.service.metrics import Meter
from hushnet.service.stream.feed import Feed
from hushnet.service.stream.route import Estimates
from hushnet_observer.serving.hub import Hub

STUCK_AFTER = 5.0  # seconds without a turn of the serving loop
FAREWELL = 2.0  # seconds in which consumers can read the last rows


class Monitor:
    """An onlooker of the serving loop. The routes run on the web thread, and never wait for it."""

    def __init__(self, root: Path) -> None:
        self._feed, self._meter = Feed(), Meter()
        self._looked_at = -math.inf
        self._registry = registry = CollectorRegistry()
        registry.register(self._meter)
        ProcessCollector(registry=registry)
        age = Gauge("hushnet_loop_age_seconds", "Since the serving loop turned.", registry=registry)
        age.set_function(lambda: time.monotonic() - self._looked_at)
        consumers = Gauge("hushnet_stream_consumers", "Open streams.", registry=registry)
        consumers.set_function(lambda: len(self._feed.wanted))
        self.routes = APIRouter(routes=[Route("/estimates", Estimates(root, self._feed))])
        self.routes.add_api_route("/healthz", self._health)
        self.routes.add_api_route("/metrics", self._metrics)

    def __call__(self, hub: Hub, now: float) -> None:
        self._looked_at = time.monotonic()
        self._meter.count(hub)
        self._feed.refresh(hub, now)

    def opened(self, recorder: Recorder) -> None:
        self._meter.opened(recorder)

    def saved(self, name: str) -> None:
        self._feed.note_save(name)

    def closed(self, recorder: Recorder) -> None:
        self._meter.closed(recorder)
        self._feed.forget(recorder.sensor)

    def close(self) -> None:
        """End the streams, each after its last final line if its consumer keeps up."""
        self._feed.closed, until = True, time.monotonic() + FAREWELL
        while self._feed.wanted and time.monotonic() < until:
            time.sleep(0.02)

    async def _health(self) -> Response:
        age = time.monotonic() - self._looked_at
        status = "ok" if age <= STUCK_AFTER else "stuck" if age < math.inf else "starting"
        return JSONResponse({"format": 1, "status": status}, 200 if status == "ok" else 503)

    async def _metrics(self) -> Response:
        return Response(generate_latest(self._registry), media_type=CONTENT_TYPE_LATEST)
