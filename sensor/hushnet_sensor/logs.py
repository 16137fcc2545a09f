"""Logs go to stderr, so that stdout holds results alone.

structlog takes as long to import as the rest of the sensor, so it is imported on first use.
"""

import logging
import sys


def warn(event: str, **details: object) -> None:
    import structlog

    if not structlog.is_configured():
        log_to_stderr()
    structlog.get_logger().warning(event, **details)


def log_to_stderr(level: int = logging.INFO) -> None:
    import structlog

    structlog.configure(
        processors=[
            structlog.processors.add_log_level,
            structlog.processors.TimeStamper(fmt="%Y-%m-%dT%H:%M:%SZ", utc=True),
            structlog.processors.LogfmtRenderer(key_order=["timestamp", "level", "event"]),
        ],
        wrapper_class=structlog.make_filtering_bound_logger(level),
        logger_factory=lambda *_: structlog.WriteLogger(sys.stderr),
    )
