"""Collects a standing observer's cyclic garbage so that no reply waits long.

Python collects when allocations outnumber releases. A steady fleet replaces its plans as fast as it
makes them, so young objects pile up unseen, and the collection that comes at last walks them all.
"""

import gc
import time

FULL_EVERY = 3600.0  # seconds
FEWEST_ENDED = 100  # runs, for a full collection before its time


class GarbageSchedule:
    def __init__(self) -> None:
        gc.freeze()  # the libraries that are loaded by now are never walked again
        gc.set_threshold(20_000, 10, 2**30)
        self.ended_runs = 0  # since the last full collection; each leaves cycles behind
        self._full_at = time.monotonic() + FULL_EVERY

    def tend(self, sensors: int) -> None:
        """Call it often. A full collection walks every sensor, so it waits for as many to end."""
        now = time.monotonic()
        if now < self._full_at and self.ended_runs < max(sensors, FEWEST_ENDED):
            gc.collect(1)
        else:
            gc.collect()
            self.ended_runs, self._full_at = 0, now + FULL_EVERY
