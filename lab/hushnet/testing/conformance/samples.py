"""What the examiner knows of the sensor's samples: only their size, or every value.

Either way it knows each sample's place on the rounding grid to within a cell. So it can put a box's
edge one cell to either side of the sample, and be sure of the right verdict.
"""

from pathlib import Path

from hushnet.storage.outputs import write_output
from hushnet.testing.conformance.outcomes import Violation
from hushnet_protocol.geometry import Cells, Geometry, Vector
from hushnet_protocol.limits import MAX_CHANNELS

LARGEST = 1e12  # the largest size of a sample that the examiner does not know
LENGTH = 160  # the number of known samples
MISSING = frozenset({130, 133, 134, 135, 143})


class AnySamples:
    """Δ is so large that every sample lies within a cell of zero."""

    delta = 2.0**48

    def __init__(self, channels: int) -> None:
        self.geometry = Geometry.of((self.delta,) * channels)

    def cells(self, step: int) -> Cells:
        return (0,) * self.geometry.channels

    def check(self, step: int, value: Vector | None, came: str) -> None:
        """The sensor says that this step was sent as `value`, or with None that it was present."""
        if value and max(map(abs, value)) > LARGEST:
            raise Violation(f"samples within ±{LARGEST:g}; scale them, or use --samples", came)

    def check_missing(self, step: int, came: str) -> None:
        """The sensor says that this step was missing at the source."""

    def check_end(self, steps: int, came: str) -> None:
        """The sensor says that its samples ended after this many steps."""


class KnownSamples(AnySamples):
    """Samples that jump by more than Δ at every step, and are exact as 32-bit floats."""

    delta = 2.5

    def cells(self, step: int) -> Cells:
        channels = range(self.geometry.channels)
        return tuple(8 * ((37 * step + 101 * channel) % 401 - 200) for channel in channels)

    def check(self, step: int, value: Vector | None, came: str) -> None:
        if step >= LENGTH:
            raise Violation(f"`end` after the file's {LENGTH} lines", came)
        if step in MISSING:
            raise Violation(f"a gap at step {step}, since line {step + 1} is empty", came)
        if value and value != self.geometry.centre(self.cells(step)):
            raise Violation(f"step {step} to be {self._line(step)}, from line {step + 1}", came)

    def check_missing(self, step: int, came: str) -> None:
        if step not in MISSING:
            raise Violation(f"no missing sample at step {step}, which is line {step + 1}", came)

    def check_end(self, steps: int, came: str) -> None:
        if steps != LENGTH:
            raise Violation(f"`end` to confirm all of the file's {LENGTH} steps", came)

    def write(self, path: Path) -> None:
        write_output(path, [self._text()], lambda old, _: _holds_known_samples(old))

    def _text(self) -> str:
        return "".join(f"{self._line(step)}\n" for step in range(LENGTH))

    def _line(self, step: int) -> str:
        values = () if step in MISSING else self.geometry.centre(self.cells(step))
        return " ".join(map(repr, values))


def _holds_known_samples(path: Path) -> bool:
    """Whether it is the file for any number of channels."""
    with path.open("rb") as file:
        channels = len(file.readline(4096).split())
        if not 1 <= channels <= MAX_CHANNELS:
            return False
        text = KnownSamples(channels)._text().encode()
        file.seek(0)
        return file.read(len(text) + 1) == text
