"""What a run's figures need from steps.csv, gathered in one pass and in bounded memory."""

import itertools
import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from hushnet.reports.charts import carried, kinds_of_step
from hushnet.storage.steps import Columns, read_chunks, shape_of
from hushnet_observer.state_space import Array

MAX_PANELS = 6  # channels drawn, and states drawn
MAX_BINS = 300
LARGEST = 1e150  # an axis much longer than this overflows
CLOSE_UP_EVENTS, CLOSE_UP_STEPS = 15, (60, 300)


class Envelope:
    """The lowest and highest value in each bin; NaN where a bin has none."""

    def __init__(self, bins: int) -> None:
        self.low, self.high = np.full(bins, np.nan), np.full(bins, np.nan)

    def add(self, bins: NDArray[np.int64], low: Array, high: Array) -> None:
        np.fmin.at(self.low, bins, low)
        np.fmax.at(self.high, bins, high)


class Points:
    """The first, last, lowest and highest point of each bin, so that a lone event is drawn."""

    def __init__(self, width: int) -> None:
        self.steps, self.values = np.empty(0), np.empty(0)
        self._width = width

    def add(self, steps: Array, values: Array) -> None:
        steps, values = np.append(self.steps, steps), np.append(self.values, values)
        bins = steps // self._width
        first = np.flatnonzero(np.diff(bins, prepend=-1))
        ends = np.union1d(first, np.flatnonzero(np.diff(bins, append=np.inf)))
        kept = np.union1d(ends, np.lexsort((values, bins))[ends])
        self.steps, self.values = steps[kept], values[kept]


class ChannelDigest:
    """One channel over the whole run."""

    def __init__(self, bins: int, width: int) -> None:
        self.samples, self.boxes = Envelope(bins), Envelope(bins)
        self.events, self.carried, self.forced = Points(width), Points(width), Points(width)
        self.gaps = np.zeros(bins, dtype=bool)
        self.has_unsent = False  # whether unsent samples are known; from a real device they are not


class Digest:
    """A close-up at full detail, and the whole run in bins of `width` steps.

    Samples become F·y, the space in which boxes are defined. The box of an angle moves by whole
    turns to where its sample is.
    """

    def __init__(
        self,
        folder: Path,
        steps: int,
        rate: float,
        weights: Sequence[Sequence[float]] | None = None,
        wrap: Sequence[float] = (),
        *,
        skips: bool = False,
    ) -> None:
        self.steps, self.wrap, self.skips = steps, wrap, skips
        self.width = math.ceil(steps / MAX_BINS)
        bins = math.ceil(steps / self.width)
        self.edges = np.minimum(np.arange(bins + 1) * self.width, steps)
        self.counts = {kind: np.zeros(bins) for kind in ("event", "forced")}
        self.has_partial = False  # whether some sample has only some of the channels
        self.close_up: Columns = {}
        self._rate, self._weights, self._best = rate, weights, -math.inf
        wanted = CLOSE_UP_EVENTS / rate if rate else math.inf
        self._window = min(steps, round(np.clip(wanted, *CLOSE_UP_STEPS)))
        chunks = read_chunks(folder, steps, self._window)
        first = next(chunks)
        self.channels, self.states = shape_of(first)
        self.by_channel = [
            ChannelDigest(bins, self.width) for _ in range(min(self.channels, MAX_PANELS))
        ]
        for chunk in itertools.chain([first], chunks):
            self._align(chunk)
            self._add(chunk)

    def period(self, channel: int) -> float:
        return self.wrap[channel] if self.wrap else 0.0

    def _align(self, chunk: Columns) -> None:
        for column in chunk.values():
            np.clip(column, -LARGEST, LARGEST, out=column)
        if self._weights:
            samples = np.array([chunk[f"y_{i}"] for i in range(self.channels)])
            weighted = np.clip(np.array(self._weights) @ samples, -LARGEST, LARGEST)
            chunk |= {f"y_{i}": row for i, row in enumerate(weighted)}
        for i in filter(self.period, range(len(self.by_channel))):
            low, high, period = chunk[f"low_{i}"], chunk[f"high_{i}"], self.period(i)
            turns = np.nan_to_num(np.round((chunk[f"y_{i}"] - (low + high) / 2) / period))
            low += turns * period
            high += turns * period

    def _add(self, chunk: Columns) -> None:
        k, kinds = chunk["k"], kinds_of_step(chunk, skips=self.skips)
        bins = k.astype(np.int64) // self.width
        by_channel = [kinds_of_step(chunk, i, skips=self.skips) for i in range(self.channels)]
        for kind, counts in self.counts.items():
            shares = np.mean([each[kind] for each in by_channel], axis=0)
            counts += np.bincount(bins, shares, len(counts))
        gaps = [each["gap"] for each in by_channel]
        self.has_partial |= any((each != kinds["gap"]).any() for each in gaps)
        for i, channel in enumerate(self.by_channel):
            y = chunk[f"y_{i}"]
            channel.gaps[bins[gaps[i]]] = True
            channel.samples.add(bins, y, y)
            channel.has_unsent |= bool(
                np.isfinite(y[chunk.get(f"sent_{i}", chunk["sent"]) == 0]).any()
            )
            channel.boxes.add(bins, chunk[f"low_{i}"], chunk[f"high_{i}"])
            inside, own = carried(chunk, i), by_channel[i]
            outside, forced = own["event"] & ~inside & ~gaps[i], own["forced"] & ~gaps[i]
            channel.events.add(k[outside], y[outside])
            channel.carried.add(k[inside], y[inside])
            channel.forced.add(k[forced], y[forced])
        self._consider(chunk, kinds | {"gap": np.any(gaps, axis=0)})

    def _consider(self, chunk: Columns, kinds: dict[str, NDArray[np.bool_]]) -> None:
        """Keep the best close-up: the most kinds of step, then the rate nearest to the run's."""
        size = self._window
        whole = len(chunk["k"]) // size * size
        if not whole:
            return
        share = {kind: each[:whole].reshape(-1, size).mean(axis=1) for kind, each in kinds.items()}
        shown = sum(share[kind] > 0 for kind in ("silent", "event", "forced"))
        gaps = (share["gap"] > 0) - 2 * (share["gap"] > 0.25)  # some, but not a blank figure
        scores = shown + gaps / 2 - abs(share["event"] + share["forced"] - self._rate)
        if scores.max() > self._best:
            self._best, start = scores.max(), scores.argmax() * size
            self.close_up = {
                name: each[start : start + size].copy() for name, each in chunk.items()
            }
