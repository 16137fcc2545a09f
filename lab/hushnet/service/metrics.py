"""A standing observer's figures for Prometheus. No label holds a sensor's name."""

import time
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from operator import attrgetter

from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from hushnet.runs.recorder import Recorder
from hushnet_observer.serving.hub import Hub

EVERY = 1.0  # seconds between two counts, at least
EACH = 2e-4  # and for each sensor
COUNTERS = {
    "steps": "Confirmed steps.",
    "events": "Samples that were sent.",
    "samples_lost": "Samples that were lost.",
    "samples_missing": "Samples that were missing at the source.",
    "uplink_bytes": "Payload from sensors.",
    "downlink_bytes": "Payload to sensors.",
    "contradictions": "Events that lay inside their boxes.",
    "refusals": "Messages that were refused.",
    "runs_finished": "Runs that reached their end.",
    "runs_failed": "Runs that ended with an error.",
}
_TOTALS = ("steps", "events", "samples_lost", "samples_missing", "uplink_bytes", "downlink_bytes")
_read_counts = attrgetter(*(f"totals.{name}" for name in _TOTALS), "contradictions")


class Meter(Collector):
    """The hub's thread counts, and the web thread collects the latest count."""

    def __init__(self) -> None:
        self._accounts: set[Recorder] = set()  # of the open runs
        self._base = Counter[str]()  # what closed runs added, less what open ones began with
        self._latest: Mapping[str, int] = Counter()
        self._counted_at = -EVERY

    def opened(self, recorder: Recorder) -> None:
        self._accounts.update(recorder.accounts)
        self._base.subtract(_counts_of(recorder.accounts))

    def closed(self, recorder: Recorder) -> None:
        self._accounts.difference_update(recorder.accounts)
        self._base.update(_counts_of(recorder.accounts))
        self._base.update(runs_finished=int(recorder.complete), runs_failed=bool(recorder.failure))

    def count(self, hub: Hub) -> None:
        if (now := time.monotonic()) < self._counted_at + max(EVERY, EACH * len(self._accounts)):
            return
        counts, members = self._base.copy(), hub.roster.members.values()
        counts.update(_counts_of(self._accounts))
        overdue = sum(map(attrgetter("reported_overdue"), members))
        counts.update(refusals=hub.refusals, overdue=overdue, live=len(members) - overdue)
        self._latest, self._counted_at = counts, now

    def collect(self) -> Iterator[Metric]:
        latest = self._latest
        sensors = GaugeMetricFamily("hushnet_sensors", "Sensors being served.", labels=["status"])
        for status in ("live", "overdue"):
            sensors.add_metric([status], latest[status])
        yield sensors
        for name, meaning in COUNTERS.items():
            yield CounterMetricFamily(f"hushnet_{name}", meaning, latest[name])


def _counts_of(accounts: Iterable[Recorder]) -> dict[str, int]:
    """Sensors wait while it adds up a whole fleet, so it has no loop in Python."""
    sums = map(sum, zip(*map(_read_counts, accounts), strict=True))
    return dict(zip((*_TOTALS, "contradictions"), sums, strict=False))
