"""The hello and the welcome."""

from hushnet_protocol import limits
from hushnet_protocol.fixed_point import (
    FAR,
    FINE_BITS,
    MAX_EXPONENT,
    MAX_TICKS_IN_DELTA,
    FixedGeometry,
    Scale,
    as_decimal,
)
from hushnet_protocol.formats.compact.bits import Reader, Writer, within
from hushnet_protocol.formats.fields import sensor_name
from hushnet_protocol.messages import (
    COMPACT_POLICIES,
    GAIN_BITS,
    OWN_BOXES,
    WITH_LINE,
    WITHOUT_BOXES,
    Abilities,
    Hello,
    Policy,
    ProtocolError,
    Rules,
    Tuning,
    Welcome,
)

VERSION = 2
POLICY_BITS = 12
LONGEST = 2**48  # milliseconds or microseconds


def write_hello(out: Writer, hello: Hello) -> bytes:
    assert hello.abilities is not None
    channels, policies, frame, boxes, keep = hello.abilities
    out.fixed(hello.token, 32)
    out.fixed(channels, 6)
    out.fixed(sum(1 << policy for policy in policies), POLICY_BITS)
    out.fixed(frame, 8)
    out.fixed(boxes, 10)
    out.fixed(keep, 7)
    out.code(hello.attempt, 0)
    return out.tail(hello.name.encode())


def read_hello(bits: Reader) -> Hello:
    token, channels, mask = bits.fixed(32), bits.fixed(6), bits.fixed(POLICY_BITS)
    abilities = Abilities(
        channels=within(channels, "the number of channels", 0, limits.MAX_CHANNELS),
        policies=frozenset(each for each in COMPACT_POLICIES if mask >> each & 1),
        frame=within(bits.fixed(8), "the frame size", limits.MIN_FRAME, limits.MAX_FRAME),
        boxes=bits.fixed(10),
        keep=bits.fixed(7),
    )
    attempt, name = bits.code(0), bits.tail().decode("latin-1")
    return Hello(name and sensor_name(name), token, attempt, VERSION, abilities)


def write_welcome(out: Writer, welcome: Welcome) -> bytes:
    rules = welcome.rules
    assert isinstance(rules.geometry, FixedGeometry)
    out.code(welcome.attempt, 0)
    out.code(welcome.resume, 0)
    out.code(welcome.present - welcome.resume, 0)
    out.fixed(rules.run, 32)
    _write_decimal(out, *as_decimal(rules.sample_time))
    out.fixed(rules.virtual, 1)
    out.fixed(rules.policy, 4)
    out.code(rules.max_silence, 8)
    out.fixed(rules.keep, 7)
    out.code(rules.timeout_ms, 8)
    out.code(rules.lifetime_ms, 12)
    for number in (rules.doze_us, rules.delay, rules.listen_every):
        out.code(number, 0)
    if rules.policy in WITH_LINE:
        for number in rules.tuning:
            out.fixed(number, GAIN_BITS + 1)
    out.fixed(rules.geometry.channels - 1, 5)
    for scale in rules.geometry.scales:
        _write_decimal(out, scale.digits, scale.exponent)
        out.code(scale.delta, 22)
        out.code(scale.wrap, 0)
    return out.done()


def read_welcome(bits: Reader) -> Welcome:
    attempt = bits.code(0)
    resume = within(bits.code(0), "resume", 0, limits.MAX_STEP)
    present = within(resume + bits.code(0), "present", 0, limits.MAX_STEP)
    rules = Rules(
        run=bits.fixed(32),
        sample_time=Scale(*_read_decimal(bits)).value(1),
        virtual=bool(bits.fixed(1)),
        policy=(policy := _read_policy(bits)),
        max_silence=within(bits.code(8), "max_silence", 1, limits.MAX_SPAN),
        keep=bits.fixed(7),
        timeout_ms=within(bits.code(8), "the time-out", 1, LONGEST),
        lifetime_ms=within(bits.code(12), "the lifetime", 1, LONGEST),
        doze_us=within(bits.code(0), "the doze", 0, LONGEST),
        delay=within(bits.code(0), "the delay", 0, limits.MAX_STEP),
        listen_every=within(bits.code(0), "listen_every", 0, limits.MAX_SPAN),
        tuning=_read_tuning(bits) if policy in WITH_LINE else Tuning(),
        geometry=FixedGeometry.with_scales(
            tuple(_read_scale(bits, policy) for _ in range(1 + bits.fixed(5)))
        ),
    )
    bits.done()
    if rules.bundles and policy not in OWN_BOXES:
        raise ProtocolError(f"under policy {policy:d} a report cannot wait or go unanswered")
    return Welcome(attempt, resume, present, rules, VERSION)


def _write_decimal(out: Writer, digits: int, exponent: int) -> None:
    out.code(digits, 4)
    out.signed(exponent, 2)


def _read_decimal(bits: Reader) -> tuple[int, int]:
    digits = within(bits.code(4), "a decimal's digits", 1, 10**17)
    return digits, within(bits.signed(2), "a decimal's exponent", -MAX_EXPONENT, MAX_EXPONENT)


def _read_policy(bits: Reader) -> Policy:
    if (number := bits.fixed(4)) not in COMPACT_POLICIES:
        raise ProtocolError(f"the compact wire has no policy {number}")
    return Policy(number)


def _read_tuning(bits: Reader) -> Tuning:
    one = 1 << GAIN_BITS
    tuning = Tuning(*(within(bits.fixed(GAIN_BITS + 1), "a gain", 0, one) for _ in Tuning._fields))
    within(tuning.window, "the window", 2, limits.MAX_WINDOW)
    within(tuning.edge, "the edge", 1, tuning.window // 2)
    return tuning


def _read_scale(bits: Reader, policy: Policy) -> Scale:
    least = (policy not in WITHOUT_BOXES) << FINE_BITS
    return Scale(
        *_read_decimal(bits),
        within(bits.code(22), "Δ in fine units", least, MAX_TICKS_IN_DELTA << FINE_BITS),
        within(bits.code(0), "a period in fine units", 0, FAR),
    )
