"""Plausible one-line faults of our two sensors, and the case that must be the first to fail."""

from typing import NamedTuple


class Mutant(NamedTuple):
    name: str
    strategy: str
    case: str
    file: str  # from the project's root
    old: str
    new: str
    wire_format: str = "compact"
    options: str = ""  # for the sensor


MACHINE = "sensor/hushnet_sensor/machine.py"
REPORTING = "sensor/hushnet_sensor/reporting.py"
GEOMETRY = "protocol/hushnet_protocol/geometry.py"
PREDICTOR = "protocol/hushnet_protocol/predictor.py"
LINES = "protocol/hushnet_protocol/lines.py"
MSGPACK = "protocol/hushnet_protocol/formats/msgpack_v1.py"
C = "sensor/c/hushnet.c"

# fmt: off
MUTANTS = [
    Mutant("the reference is never updated", "send-on-delta", "normal", MACHINE,
           "= latest_values(report.value, self._last_sent)", "= self._last_sent or report.value",
           "msgpack"),
    Mutant("the predictor never advances", "local-predictor", "normal", PREDICTOR,
           "self._state = self._affine(rule.A, rule.b)", "pass", "msgpack"),
    Mutant("an angle goes only one way round", "precompute", "angles", GEOMETRY,
           "math.remainder(offset, period)", "offset % period", "msgpack"),
    Mutant("F is ignored", "send-on-delta", "weights", GEOMETRY,
           "if self.weights is None:", "if True:", "msgpack"),
    Mutant("no back-off", "always", "back-off", MACHINE,
           "now + self._back_off()", "now", "msgpack"),
    Mutant("a step number has 8 bits", "precompute", "large steps", MSGPACK,
           "cause), message.first,", "cause), message.first & 255,", "msgpack"),
    Mutant("missing samples are lost", "precompute", "missing samples", MACHINE,
           "draft.skip(1)\n", "draft.skip(1, lost=True)\n", "msgpack"),
    Mutant("keep is 3", "always", "keep", REPORTING,
           "maxlen=keep", "maxlen=3", "msgpack"),
    Mutant("a changed run is overlooked", "always", "changed run", MACHINE,
           "welcome.rules.run != self.rules.run", "False", "msgpack"),
    Mutant("dropped samples are missing", "periodic-downlink", "lost checkpoint", MACHINE,
           "draft.count), lost=True)", "draft.count))", "msgpack"),
    Mutant("`present` is ignored", "always", "present", MACHINE,
           "welcome.present if self._live else welcome.resume", "welcome.resume", "msgpack"),
    Mutant("a line's centre is rounded down", "trend", "heartbeat", LINES,
           "(level + (1 << bits >> 1)) >> bits", "level >> bits"),
    Mutant("a period is one step short", "periodic", "normal", "sensor/hushnet_sensor/policies.py",
           "offset + 1 < self._rules.max_silence", "offset + 2 < self._rules.max_silence"),

    Mutant("the reference is never updated", "send-on-delta", "normal", C,
           "!is_missing(c->value) || s->boxed_from", "s->boxed_from"),
    Mutant("the edge is outside", "precompute", "normal", C,
           "&centre)) > c->delta", "&centre)) >= c->delta"),
    Mutant("an angle goes only one way round", "send-on-delta", "angles", C,
           "offset -= c->period;", ""),
    Mutant("the sleep never grows", "always", "back-off", C,
           "? 2 * s->back_off_ms :", "? s->back_off_ms / 2 :"),
    Mutant("a step number has 16 bits", "always", "large steps", C,
           "STEP_ORDER, head->report.first", "STEP_ORDER, (uint16_t)head->report.first"),
    Mutant("missing samples are lost", "trend", "missing samples", C,
           "2, GAP_MISSING)", "2, GAP_LOST)"),
    Mutant("keep is 3", "precompute", "keep", C,
           "s->kept <= s->keep", "s->kept <= 3"),
    Mutant("a slope is not damped", "trend", "normal", C,
           ", s->damping);", ", 1024);"),
    Mutant("a curve is rounded towards zero", "precompute", "curves", C,
           "divide(risen, length)", "(risen) / (int)length"),
    Mutant("only the first channel is judged", "precompute", "several channels", C,
           "if (is_outside(s, c))", "if (is_outside(s, c) && bit == 2)"),
    Mutant("a partial sample passes for whole", "send-on-delta", "partial samples", C,
           "cause == DRAFT && lacking)", "cause == DRAFT && lacking == all_channels(s))"),
    Mutant("gaps have no limit", "send-on-delta", "many gaps", C,
           " || draft->report.gaps == MAX_GAPS", ""),
    Mutant("short numbers do not wait", "precompute", "short numbers", C,
           "< 2 * s->lifetime_ms", "< 2 * s->lifetime_ms / 1000"),
    Mutant("a part's CRC is not checked", "always", "parts", C,
           "s->crc == crc", "true", options="--frame 12"),
    Mutant("reports are not held back", "send-on-delta", "bundles", C,
           ">= s->delay", ">= s->delay / 2"),
    Mutant("a bundle lacks its box", "dbp", "unacknowledged", C,
           "first->report.first >= s->boxed_from", "first->report.first > s->boxed_from"),
    Mutant("a full buffer loses count", "always", "full buffer", C,
           "== s->config->buffer) {\n        drop_oldest_sample(s);",
           "== s->config->buffer) {\n        return;"),
]
# fmt: on
