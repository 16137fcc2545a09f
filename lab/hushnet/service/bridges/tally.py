"""Counts of what a bridge passes on and drops."""

from collections import Counter

import structlog

log = structlog.get_logger()

LOGGED_IN_FULL = 5


class BridgeTally(Counter[str]):
    def drop(self, why: str, device: str) -> None:
        """Count a dropped message, and log it, ever more rarely under a flood."""
        self[why] += 1
        if self[why] <= LOGGED_IN_FULL or self[why].bit_count() == 1:
            log.warning("dropped a message", device=device[:128], why=why, total=self[why])
