"""Every case, and the sittings in which they are played. A sitting is one run of the sensor.

A welcome's rules hold for a whole run, and several cases end one, so a strategy takes several.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

from hushnet.testing.conformance.cases import compact, judging, lifetime, link
from hushnet.testing.conformance.examiner import Examiner
from hushnet.testing.conformance.samples import Pattern, Signal, falling, sawtooth
from hushnet_protocol.messages import OWN_BOXES, WITHOUT_BOXES, Policy

EVERY = frozenset(Policy)
WITH_BOXES = EVERY - WITHOUT_BOXES
STREAMED = frozenset({Policy.STREAMED})
MSGPACK, COMPACT = frozenset({1}), frozenset({2})
SEVERAL = 3  # channels


class Case(NamedTuple):
    name: str
    play: Callable[[Examiner], None]
    expected: str
    policies: frozenset[Policy] = EVERY
    versions: frozenset[int] = MSGPACK | COMPACT
    needs_samples: bool = False
    from_welcome: bool = False  # otherwise it begins once the sensor has sent a value


@dataclass(frozen=True)
class Sitting:
    cases: tuple[Case, ...]
    steps: range = range(160)  # from `resume` to the end of the file
    lacks: Pattern = lambda step, channel: False
    signal: Signal = falling
    fitted: bool = True  # to the sensor's own boxes
    ahead: int = 0  # of `resume`, `present` is so many steps
    max_silence: int = 12
    keep: int = 3
    haste: float = 1.0  # divides the sample time
    brisk: bool = False  # a shorter time-out, for cases that wait for many
    short_lived: bool = False  # a lifetime so short that reports get numbers
    delay: int = 0
    listen_every: int = 0
    several: bool = False
    angles: bool = False
    weighted: bool = False
    piped: bool = False

    @property
    def name(self) -> str:
        return self.cases[0].name

    @property
    def is_optional(self) -> bool:
        """Whether a sensor may stop rather than take part. Its hello has no word for these."""
        return self.several or self.angles or self.piped

    def under(self, policy: Policy, version: int) -> "Sitting":
        cases = (c for c in self.cases if policy in c.policies and version in c.versions)
        return replace(self, cases=tuple(cases))


def _sparse(step: int, channel: int) -> bool:
    """Every other step is missing at first. Then few are present, so that few reports are due."""
    return step % 2 == 1 if step < 90 else step % 40 != 0


# fmt: off
MAIN = Sitting(
    (
        Case("start", judging.start, "says hello, begins at `resume`, and forces its first sample",
             from_welcome=True),
        Case("normal", judging.normal, "is silent inside a box, and sends an event outside it",
             WITH_BOXES),
        Case("normal", judging.normal, "forces each sample that is due, and no other",
             WITHOUT_BOXES),
        Case("forced event", judging.forced_event,
             "forces the sample after the last box, and after an empty batch", STREAMED),
        Case("streamed batch", link.streamed_batch,
             "puts a batch together from parts, in any order", STREAMED),
        Case("wide boxes", judging.wide_boxes, "reads 64-bit cells", EVERY - OWN_BOXES),
        Case("heartbeat", judging.heartbeat, "reports after `max_silence` steps", WITH_BOXES),
        Case("loss", link.loss, "repeats an unanswered report, and asks for lost boxes"),
        Case("duplicate", link.duplicate, "ignores repeated parts, old answers and empty frames"),
        Case("restart", lifetime.restart, "rejoins, and sends its kept reports again"),
        Case("lost checkpoint", lifetime.lost_checkpoint,
             "reports as lost the steps that it cannot send again"),
        Case("missing samples", judging.missing_samples, "reports missing samples as gaps",
             needs_samples=True),
        Case("closing", lifetime.closing, "confirms the last steps with `end`, and repeats it",
             needs_samples=True),
        Case("wrong version", lifetime.wrong_version, "stops when it is refused"),
    ),
    lacks=lambda step, channel: step in (130, 133, 134, 135, 143),
    signal=sawtooth,
    steps=range(3, 160),  # not from 0, so that a sensor must heed `resume`
)

SITTINGS = (
    MAIN,
    Sitting(
        (
            Case("large steps", judging.probes, "counts its steps past 65,535"),
            Case("curves", judging.curves, "draws boxes along a curve", STREAMED, COMPACT),
            Case("keep", lifetime.keep, "keeps as many reports as the welcome says"),
            Case("pause", lifetime.pause, "confirms its steps with `pause` when it is stopped"),
        ),
        steps=range(65_533, 70_000), lacks=lambda step, channel: step > 65_750 and step % 10 > 0, keep=8,
    ),
    Sitting(
        (
            Case("many gaps", judging.many_gaps, "reports at 32 gaps", EVERY - {Policy.NO_BOXES},
                 needs_samples=True),
            Case("back-off", link.back_off, "sleeps longer before each repeat"),
            Case("full buffer", link.full_buffer, "reports the samples that it drops as lost",
                 needs_samples=True),
            Case("changed run", lifetime.changed_run, "gives up its run when `run` changes"),
        ),
        steps=range(2000), lacks=_sparse, signal=lambda step, channel: 8 * (step // 90),
        fitted=False, ahead=7, max_silence=100, haste=4, brisk=True,
    ),
    Sitting(
        (
            Case("angles", judging.probes, "goes the short way round", WITH_BOXES,
                 needs_samples=True),
        ),
        angles=True,
    ),
    Sitting(
        (
            Case("several channels", judging.probes, "judges each channel by its own Δ",
                 needs_samples=True),
            Case("parts", compact.parts, "puts a welcome together, and heeds its CRC",
                 versions=COMPACT),
            Case("partial samples", judging.partial_samples,
                 "judges the channels that a sample has", versions=COMPACT, needs_samples=True),
        ),
        steps=range(120), several=True,
        lacks=lambda step, channel: step >= 90 and (step * step // 3 >> channel) % 3 == 0,
    ),
    Sitting(
        (
            Case("weights", judging.probes, "judges F·y, and sends y", WITH_BOXES, MSGPACK,
                 needs_samples=True),
        ),
        several=True, weighted=True,
    ),
    Sitting(
        (
            Case("short numbers", compact.short_numbers,
                 "takes numbers in order, and none before its time", versions=COMPACT,
                 from_welcome=True),
        ),
        steps=range(400), max_silence=3, brisk=True, short_lived=True,
    ),
    Sitting(
        (
            Case("bundles", compact.bundles, "holds reports back for `delay` samples", OWN_BOXES,
                 COMPACT, from_welcome=True),
        ),
        delay=5,
    ),
    Sitting(
        (
            Case("unacknowledged", compact.no_acknowledgements,
                 "sends each bundle once, with its box", OWN_BOXES, COMPACT, needs_samples=True,
                 from_welcome=True),
        ),
        steps=range(40), listen_every=4, brisk=True,
    ),
    Sitting(
        (
            Case("present", judging.present, "takes a live source's first sample as step `present`",
                 needs_samples=True, from_welcome=True),
            Case("goodbye", lifetime.goodbye, "repeats `end` until its `goodbye`, and no longer",
                 needs_samples=True),
        ),
        steps=range(3, 24), signal=sawtooth, fitted=False, ahead=15, piped=True,
    ),
)
# fmt: on
