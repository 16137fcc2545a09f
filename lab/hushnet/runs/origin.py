"""What is fixed when a run begins, before its filter is built."""

import secrets
import time
from typing import NamedTuple


class Origin(NamedTuple):
    id: str  # tells this run from the sensor's others, through restarts and moves
    started_at: float  # seconds since 1970, at the hello that step 0 follows

    @classmethod
    def now(cls) -> "Origin":
        return cls(secrets.token_hex(8), round(time.time(), 3))  # as summary.json has it
