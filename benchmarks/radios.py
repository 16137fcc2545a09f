"""The radios of the energy benchmarks, each at a sample period that suits it."""

from typing import Any

PERIODS = {"ideal": 1, "cc2420": 1, "nrf52840": 1, "sx1276": 60, "lorawan": 600, "esp32": 60}
RADIOS: dict[str, dict[str, Any]] = {
    f"{profile}, {period} s": {"radio.profile": profile, "sample_time": period}
    for profile, period in PERIODS.items()
}
