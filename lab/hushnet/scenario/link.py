"""What a scenario's radio and link mean for the protocol: costs, time-outs and batch limits."""

import functools
import math

from hushnet.errors import InputError
from hushnet.scenario.schema import Scenario
from hushnet_observer.horizons import HORIZONS, Horizon, HorizonSettings, LinkCosts
from hushnet_observer.strategies.plan import Strategy
from hushnet_protocol.formats.registry import FORMATS
from hushnet_protocol.messages import Ack, Boxes, Cause, Downlink, Hello, Report, Uplink
from hushnet_protocol.simulation.channel import Faults
from hushnet_protocol.simulation.ledger import LISTEN, SLEEP, Ledger
from hushnet_protocol.simulation.timing import Framing
from hushnet_sensor.emulation.transceiver import Transceiver

TYPICAL_STEP = TYPICAL_CELL = 1000  # numbers that take as many bytes as those of a usual run
REAL_TIMEOUT = 0.5  # seconds; a busy observer must not look like a lost packet


class Unsupported(InputError):
    """The scenario is sound, but its radio cannot carry its strategy."""

    @property
    def reason(self) -> str:
        """The message without its remedy, for a table that already shows the other strategies."""
        return str(self).partition("; ")[0]


class Link:
    def __init__(self, scenario: Scenario, strategy: Strategy, channels: int) -> None:
        assert scenario.sample_time is not None
        self.profile = scenario.radio.resolve()
        self.framing = Framing(scenario.link.curve)
        self._scenario = scenario
        self._period = scenario.sample_time
        self._strategy = strategy
        self._channels = channels
        self.format = FORMATS[scenario.link.format]
        self._codec = self.format()
        radio, power = self.profile.radio, self.profile.power
        box, pushed = self._codec.box_size(channels), self._codec.size(self._batch(1))
        airtime = (radio.windows[0] if radio.windows else radio.modem).airtime
        self.costs = LinkCosts(
            sample_time=self._period,
            bound_time=scenario.link.bound_time,
            # Averaged, because LoRa's time on air grows in blocks.
            box_airtime=(airtime(16 + 100 * box) - airtime(16)) / 100,
            exchange_energy=functools.cache(self._energy_above_sleep),
            waiting_power=(power[LISTEN] - power[SLEEP]) * radio.streams,
            round_trip=self.exchange(self._batch(4)).duration + 2 * scenario.link.jitter,
            event_and_box_time=radio.airtime(pushed, self.framing.around(pushed))
            + self.exchange().duration,
            streams=radio.streams,
        )
        self._check()

    @property
    def faults(self) -> Faults:
        link = self._scenario.link
        shared = ("latency", "loss", "burst", "jitter", "duplicate", "reorder", "outage_every")
        return Faults(
            **{name: getattr(link, name) for name in shared},
            reorder_delay=2 * self._period,
            outages=tuple((start, length) for start, length in link.outages),
            outage_length=link.outage_length,
        )

    @property
    def has_outages(self) -> bool:
        return bool(self._scenario.link.outages or self._scenario.link.outage_every)

    @property
    def max_silence(self) -> int:
        if self._strategy.skips:
            return self._scenario.trigger.every
        longest_batch = self.horizon().limit * self._strategy.has_horizon
        return max(self._scenario.link.max_silence, longest_batch)

    def horizon(self) -> Horizon:
        section = self._scenario.horizon
        settings = HorizonSettings(self._longest_horizon, section.steps, section.alpha)
        return HORIZONS[section.rule](self.costs, settings)

    @functools.cached_property
    def _longest_horizon(self) -> int:
        """The largest n̂. A radio with receive windows must get its batch in one frame, in time."""
        limit, link, radio = self._scenario.horizon.limit, self._scenario.link, self.profile.radio
        if radio.streams:
            return limit
        window = radio.windows[self._missed_windows]
        payload = self.profile.payload_in(self._missed_windows)
        header = self._codec.size(Boxes(2**31, 0, True, ((2**31,) * self._channels,)))
        fitting = 1 + (payload - header) // self._codec.box_size(self._channels)
        spare = window.delay - radio.wake_time - 2 * (link.latency + link.jitter)
        return max(1, min(limit, fitting + 1, int(spare / max(link.bound_time, 1e-9))))

    def timeout_ms(self, virtual: bool) -> int:
        """How long after its uplink the sensor waits for an answer to begin."""
        link, radio = self._scenario.link, self.profile.radio
        if not radio.streams:
            return math.ceil(1000 * (radio.windows[-1].delay + radio.windows[-1].duration)) + 50
        computing = self._strategy.thinking_time(self.costs, self.horizon().limit, virtual)
        seconds = 1.25 * (2 * (link.latency + link.jitter) + computing) + 0.002
        return math.ceil(1000 * (seconds if virtual else seconds + REAL_TIMEOUT))

    def exchange(self, answer: Downlink | None = None, uplink: Uplink | None = None) -> Ledger:
        """An uplink and its answer on a perfect link: by default an event, and an `Ack`."""
        radio, latency = self.profile.radio, self._scenario.link.latency
        connected = not isinstance(uplink, Hello)
        transceiver = Transceiver(radio, self.framing, Ledger(), latency, connected=connected)
        uplink = uplink or Report(Cause.EVENT, TYPICAL_STEP, 1, (), (0.1,) * self._channels)
        sent_at = transceiver.transmit(self._codec.size(uplink), 0.0)
        size = self._codec.size(answer or Ack(TYPICAL_STEP))
        if radio.streams:
            transceiver.receive(size, sent_at + 2 * latency)
        else:
            *missed, window = radio.windows[: self._missed_windows + 1]
            for each in missed:
                transceiver.open_empty(each, sent_at)
            transceiver.wake_for(window, sent_at)
            transceiver.receive(size, transceiver.free_at, window)
        return transceiver.ledger

    @functools.cached_property
    def _missed_windows(self) -> int:
        """How many receive windows pass before an answer can be there. The last is never missed."""
        link, radio = self._scenario.link, self.profile.radio
        slowest = radio.wake_time + 2 * (link.latency + link.jitter)
        return sum(window.delay <= slowest for window in radio.windows[:-1])

    def _batch(self, boxes: int) -> Boxes:
        return Boxes(TYPICAL_STEP, 0, True, ((TYPICAL_CELL,) * self._channels,) * boxes)

    def _energy_above_sleep(self, boxes: int) -> float:
        power, seconds = self.profile.power, self.exchange(self._batch(boxes)).seconds
        return sum(t * (watts - power[SLEEP]) for t, watts in zip(seconds, power, strict=True))

    def _check(self) -> None:
        link, name = self._scenario.link, self._scenario.radio.profile
        windows = self.profile.radio.windows
        if windows and self._strategy.speaks_first:
            raise Unsupported(
                f"{name} receives only after an uplink, so it cannot carry {self._strategy.name}; "
                "choose another link.strategy"
            )
        if windows and 2 * link.latency >= windows[-1].delay - self.profile.radio.wake_time:
            raise InputError(
                f"with link.latency = {link.latency:g} s every answer misses {name}'s last receive "
                f"window, {windows[-1].delay:g} s after the uplink; lower link.latency"
            )
        if link.outage_every and link.outage_every + link.outage_length < self._period / 100:
            raise InputError(
                "link.outage_every and link.outage_length make over 100 outages a sample; "
                "use link.loss for faults that short"
            )
        if obstacle := self._strategy.obstacle(self.costs):
            raise Unsupported(obstacle)
