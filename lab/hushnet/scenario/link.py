"""What a scenario's radio and link mean for the protocol: costs, time-outs and batch limits."""

import functools
import math
from dataclasses import replace

from hushnet.errors import InputError
from hushnet.scenario.schema import Scenario
from hushnet.scenario.wire import Unsupported, tuning_of
from hushnet_observer.horizons import HORIZONS, Horizon, HorizonSettings, LinkCosts
from hushnet_observer.strategies.plan import Strategy
from hushnet_protocol.formats.codec import TYPICAL_STEP
from hushnet_protocol.formats.registry import FORMATS
from hushnet_protocol.geometry import Geometry
from hushnet_protocol.limits import MAX_KEEP, MAX_STEP, MIN_FRAME
from hushnet_protocol.messages import (
    Abilities,
    Ack,
    Boxes,
    Cause,
    Downlink,
    Hello,
    Report,
    Rules,
    Uplink,
)
from hushnet_protocol.simulation.channel import Faults
from hushnet_protocol.simulation.ledger import LISTEN, SLEEP, Ledger
from hushnet_protocol.simulation.timing import Framing
from hushnet_sensor.emulation.device import most_abilities
from hushnet_sensor.emulation.transceiver import Transceiver

REAL_TIMEOUT = 0.5  # seconds; a busy observer must not look like a lost packet
REAL_GLANCE = 0.02  # in its place where the sensor expects no answer, and so waits it all out
REORDER_PERIODS = 2  # for which the simulated link may hold a message back
LONGEST_MS = 2**47


class Link:
    def __init__(
        self, scenario: Scenario, strategy: Strategy, geometry: Geometry, declared: Abilities | None
    ) -> None:
        """`geometry` is the sensor's. With nothing `declared`, only its radio limits the sensor."""
        assert scenario.sample_time is not None
        self.profile = scenario.radio.resolve()
        self.framing = Framing(scenario.link.curve)
        self.format, self.geometry = FORMATS[scenario.link.format], geometry
        self._scenario = scenario
        self._period = scenario.sample_time
        self._strategy = strategy
        self._channels = channels = geometry.channels
        radio, power = self.profile.radio, self.profile.power
        self.abilities = declared or most_abilities(self.format, radio, self.framing)
        self.codec = codec = self.format.under(self._terms, self._frame)
        box, pushed = codec.box_size(channels), codec.batch_size(1, channels)
        airtime = (radio.windows[0] if radio.windows else radio.modem).airtime
        event = codec.size(self._event)
        self.costs = LinkCosts(
            sample_time=self._period,
            bound_time=scenario.link.bound_time,
            # Averaged, because LoRa's time on air grows in blocks.
            box_airtime=(airtime(16 + 100 * box) - airtime(16)) / 100,
            exchange_energy=functools.cache(self._energy_above_sleep),
            waiting_power=(power[LISTEN] - power[SLEEP]) * (radio.streams and not self._doze),
            round_trip=self._exchange(event, codec.batch_size(4, channels), 0.0).duration
            + 2 * scenario.link.jitter,
            event_and_box_time=radio.airtime(pushed, self.framing.around(pushed))
            + self.exchange().duration,
            streams=radio.streams,
            transit=self._transit(event),
            codec=codec,
            room=self._frame / box if self.abilities else math.inf,
        )
        self._check()

    @property
    def faults(self) -> Faults:
        link = self._scenario.link
        shared = ("latency", "loss", "burst", "jitter", "duplicate", "reorder", "outage_every")
        return Faults(
            **{name: getattr(link, name) for name in shared},
            reorder_delay=REORDER_PERIODS * self._period,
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
        longest = max(self._scenario.link.max_silence, longest_batch)
        if self.abilities and self._strategy.speaks_first:  # it holds every box until its report
            return min(longest, max(self.abilities.boxes, 1))
        return longest

    def rules(self, run: int, virtual: bool, keep: int) -> Rules:
        timeout_ms, link = self.timeout_ms(virtual), self._scenario.link
        rules = replace(
            self._terms,
            run=run,
            virtual=virtual,
            max_silence=self.max_silence,
            keep=min(keep, self.abilities.keep if self.abilities else MAX_KEEP),
            timeout_ms=timeout_ms,
        )
        if not self.abilities:
            return rules
        under_way = (REORDER_PERIODS + 1) * self._period + link.latency + link.jitter + 1.0
        lifetime_ms = min(math.ceil(1000 * under_way) + timeout_ms, LONGEST_MS)
        return replace(rules, lifetime_ms=lifetime_ms, doze_us=round(1e6 * self._doze))

    @functools.cached_property
    def _terms(self) -> Rules:
        """The rules on which a message's size depends. `rules` fills in the others."""
        link, policy = self._scenario.link, self._strategy.policy
        # An event may find the radio still at its last exchange, and then has its own way to go.
        spare = link.max_delay - 3 * (self._transit(self._frame) + link.jitter)
        # A radio with receive windows opens them after every uplink.
        listen_every = link.listen_every if self.profile.radio.streams else 1
        return Rules(
            run=0,
            sample_time=self._period,
            virtual=True,
            policy=policy,
            max_silence=1,
            keep=0,
            timeout_ms=1,
            geometry=self.geometry,
            delay=min(max(math.floor(spare / self._period), 0), MAX_STEP),
            listen_every=0 if link.acknowledge else listen_every,
            tuning=tuning_of(self._scenario.trigger, policy),
        )

    @functools.cached_property
    def _frame(self) -> int:
        """The bytes in which a compact batch must fit."""
        frame = self.abilities.frame if self.abilities else MIN_FRAME
        return max(min(frame, self._downlink_payload), MIN_FRAME)

    @property
    def _downlink_payload(self) -> int:
        radio = self.profile.radio
        return radio.payload_in(radio.windows[self._missed_windows] if radio.windows else None)

    @functools.cached_property
    def _doze(self) -> float:
        """Seconds from an uplink to its answer, if the radio can sleep for some of them."""
        link, horizon = self._scenario.link, self._scenario.horizon
        boxes = self._strategy.has_horizon * min(horizon.limit, self._boxes_while_dozing)
        doze = 2 * (link.latency + link.jitter) + boxes * link.bound_time
        doze = math.ceil(1e6 * doze + 0.5) / 1e6
        return doze if link.doze and self.profile.radio.nap(doze) and doze < 1e8 else 0.0

    @property
    def _boxes_while_dozing(self) -> int:
        """Half a period is left for the exchange itself."""
        return max(int(self._period / 2 / max(self._scenario.link.bound_time, 1e-9)), 2)

    @property
    def dozes(self) -> bool:
        return bool(self._doze)

    def horizon(self) -> Horizon:
        section = self._scenario.horizon
        settings = HorizonSettings(self._longest_horizon, section.steps, section.alpha)
        return HORIZONS[section.rule](self.costs, settings)

    @functools.cached_property
    def _longest_horizon(self) -> int:
        """The largest n̂. A radio with receive windows must get its batch in one frame, in time."""
        limit, link, radio = self._scenario.horizon.limit, self._scenario.link, self.profile.radio
        if self.abilities:
            limit = min(limit, self.abilities.boxes + 1)
        if radio.streams:
            return min(limit, self._boxes_while_dozing) if self._doze else limit
        window = radio.windows[self._missed_windows]
        if not self.abilities:  # a compact batch is cut to its frame once it is known
            header = self.codec.size(Boxes(2**31, 0, True, ((2**31,) * self._channels,)))
            room = self._downlink_payload - header
            limit = min(limit, 2 + room // self.codec.box_size(self._channels))
        spare = window.delay - radio.wake_time - 2 * (link.latency + link.jitter)
        return max(1, min(limit, int(spare / max(link.bound_time, 1e-9))))

    def timeout_ms(self, virtual: bool) -> int:
        """How long after its uplink the sensor waits for an answer to begin."""
        link, radio = self._scenario.link, self.profile.radio
        if not radio.streams:
            return math.ceil(1000 * (radio.windows[-1].delay + radio.windows[-1].duration)) + 50
        computing = self._strategy.thinking_time(self.costs, self.horizon().limit, virtual)
        seconds = 1.25 * max(2 * (link.latency + link.jitter) + computing, self._doze) + 0.002
        patience = REAL_TIMEOUT if link.acknowledge else REAL_GLANCE
        return math.ceil(1000 * (seconds if virtual else seconds + patience))

    def exchange(self, answer: Downlink | None = None, uplink: Uplink | None = None) -> Ledger:
        """An uplink and its answer on a perfect link: by default an event, and an `Ack`."""
        up, down = map(self.codec.size, (uplink or self._event, answer or Ack(TYPICAL_STEP)))
        if isinstance(uplink, Hello):
            return self._exchange(up, down, 0.0, connected=False)
        return self._exchange(up, down, self._doze)

    def unanswered(self, uplink: Uplink, *, listens: bool) -> Ledger:
        transceiver = self._transceiver()
        sent_at = transceiver.transmit(self.codec.size(uplink), 0.0)
        transceiver.miss_windows()
        if listens and self.profile.radio.streams:
            transceiver.sleep(sent_at + self.timeout_ms(self._scenario.clock == "virtual") / 1000)
        return transceiver.ledger

    @property
    def frames_per_event(self) -> int:
        return self.unanswered(self._event, listens=False).uplink.frames

    @property
    def _event(self) -> Report:
        return Report(Cause.EVENT, TYPICAL_STEP, 1, (), self.geometry.delta)

    def _transceiver(self, *, connected: bool = True) -> Transceiver:
        radio, latency = self.profile.radio, self._scenario.link.latency
        return Transceiver(radio, self.framing, Ledger(), latency, connected=connected)

    def _transit(self, size: int) -> float:
        return self._transceiver().transmit(size, 0.0) + self._scenario.link.latency

    def _exchange(self, up: int, size: int, doze: float, *, connected: bool = True) -> Ledger:
        radio, transceiver = self.profile.radio, self._transceiver(connected=connected)
        sent_at = transceiver.transmit(up, 0.0)
        if doze:
            transceiver.sleep(sent_at)
            transceiver.wake(sent_at + radio.nap(doze))
        if radio.streams:
            transceiver.receive(size, sent_at + (doze or 2 * self._scenario.link.latency))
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

    def _energy_above_sleep(self, boxes: int) -> float:
        sizes = self.codec.size(self._event), self.codec.batch_size(boxes, self._channels)
        power, seconds = self.profile.power, self._exchange(*sizes, self._doze).seconds
        return sum(t * (watts - power[SLEEP]) for t, watts in zip(seconds, power, strict=True))

    def _check(self) -> None:
        link, name = self._scenario.link, self._scenario.radio.label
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
        if self.abilities and (room := self.profile.radio.room(self.framing)) < MIN_FRAME:
            raise Unsupported(
                f"{name}'s frame has room for {room} bytes, and the compact wire needs "
                f"{MIN_FRAME}; raise radio.max_payload"
            )
        if link.outage_every and link.outage_every + link.outage_length < self._period / 100:
            raise InputError(
                "link.outage_every and link.outage_length make over 100 outages a sample; "
                "use link.loss for faults that short"
            )
        if obstacle := self._strategy.obstacle(self.costs):
            raise Unsupported(obstacle)
