"""The boxes that a sensor was sent, and may still report against."""

from collections.abc import Iterable

from hushnet_protocol.formats.msgpack_v1 import MsgpackCodec
from hushnet_protocol.messages import Boxes, Predictor

# They are stored in this format whatever the sensor speaks, as it needs no earlier message.
_STORED = MsgpackCodec()


class SentBoxes:
    def __init__(self, stored: Iterable[bytes] = ()) -> None:
        self._by_batch: dict[int, list[Boxes | Predictor]] = {}
        self._offsets: dict[int, set[int]] = {}  # of the boxes in each batch's messages
        self._unjournalled: list[Boxes | Predictor] = []
        for message in map(_STORED.decode_downlink, stored):
            assert isinstance(message, Boxes | Predictor)
            self.add(message)
        self._unjournalled.clear()

    def of(self, batch: int) -> list[Boxes | Predictor]:
        return self._by_batch.get(batch, [])

    def add(self, message: Boxes | Predictor) -> None:
        """A repeat is left out, so that a sensor that keeps asking does not fill the journal."""
        start, count = (message.offset, len(message.cells)) if type(message) is Boxes else (0, 1)
        known, offsets = self._offsets.setdefault(message.batch, set()), range(start, start + count)
        if not known.issuperset(offsets):
            known.update(offsets)
            self._by_batch.setdefault(message.batch, []).append(message)
            self._unjournalled.append(message)

    def forget_before(self, step: int) -> None:
        while self._offsets and (batch := min(self._offsets)) < step:
            del self._offsets[batch]
            self._by_batch.pop(batch, None)

    def take_new(self) -> list[Boxes | Predictor]:
        """Those added since the last call. They must be journalled before they are sent."""
        new, self._unjournalled = self._unjournalled, []
        return new

    def stored(self) -> list[bytes]:
        return [as_stored(each) for batch in self._by_batch.values() for each in batch]


def as_stored(message: Boxes | Predictor) -> bytes:
    return _STORED.encode(message)
