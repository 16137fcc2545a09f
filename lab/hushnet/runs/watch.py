"""How a caller follows a run, and stops it."""

import signal
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

from hushnet_observer.serving.hub import Hub
from hushnet_protocol.simulation.channel import Telemetry


@dataclass
class Watch:
    progress: Callable[[int], None] | None = None  # given the number of confirmed steps
    # Onlookers are called between pieces of work, on the hub's thread, and must return quickly.
    onlookers: list[Callable[[Hub, float], None]] = field(default_factory=list)
    on_telemetry: Callable[[Telemetry], None] | None = None  # sees the ledger as it grows
    signal: int = 0  # the signal that asked for a stop, if one did
    address: str = ""  # at which a standing observer listens, once it does

    def look(self, hub: Hub, now: float) -> None:
        for onlooker in self.onlookers:
            onlooker(hub, now)

    @contextmanager
    def stopping_on_signals(self) -> Iterator[None]:
        """Ctrl-C and SIGTERM set `signal`. A second one interrupts at once."""

        def stop(number: int, _: object) -> None:
            if self.signal:
                raise KeyboardInterrupt
            self.signal = number

        before = {each: signal.signal(each, stop) for each in (signal.SIGINT, signal.SIGTERM)}
        try:
            yield
        finally:
            for each, handler in before.items():
                signal.signal(each, handler)
