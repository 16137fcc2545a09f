"""A made-up log, as a temperature logger in a field would save it."""

from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
from scipy.signal import lfilter

from hushnet.scenario.schema import DAY
from hushnet.storage.outputs import write_output
from hushnet_observer.state_space import Array

START = datetime(2024, 6, 3, 9, 0)
PERIOD = 120  # seconds
STEPS = 7 * 720
RESOLUTION = 1 / 16  # °C
GAP = 45  # rows


def example_text(steps: int = STEPS) -> str:
    """A daily cycle under changing weather, with a gap where the logger was read out."""
    rng = np.random.default_rng(1)

    def drift(hours: float) -> Array:
        """Smooth noise of about unit variance that forgets itself in so many hours."""
        rate = PERIOD / (3600 * hours)
        keep = 1 - rate
        noise = 2 * rate**1.5 * rng.standard_normal(steps)
        return np.asarray(lfilter([1.0], [1.0, -2 * keep, keep**2], noise))

    angle = 2 * np.pi * (np.arange(steps) * PERIOD / DAY + (START.hour - 15) / 24)
    cycle = np.cos(angle) + 0.2 * np.cos(2 * angle + 0.5)
    clouds = 0.2 * drift(0.3) * (1.3 + np.cos(angle))
    air = 16 + 2 * drift(30) + (5 + drift(20)) * cycle + clouds
    logged = np.round((air + rng.normal(0, 0.02, steps)) / RESOLUTION) * RESOLUTION
    gap = range(3 * steps // 5, 3 * steps // 5 + GAP)
    rows = (
        f"{START + timedelta(seconds=k * PERIOD)},{value:.4f},{3.05 - 0.03 * k / steps:.2f}\n"
        for k, value in enumerate(logged)
        if k not in gap
    )
    return "Simulated by hushnet example-log\nTime,Temp,Battery\n" + "".join(rows)


def write_example(path: Path) -> None:
    write_output(path, [example_text()])
