"""The features of the wire that a message shows, to count what the twin's seeds reach."""

import math

from hushnet_protocol.messages import (
    COMPACT_POLICIES,
    Ask,
    Boxes,
    Bundle,
    Hello,
    More,
    Report,
    Welcome,
    reports_in,
)

POLICIES = [f"policy {each:d}" for each in sorted(COMPACT_POLICIES)]
FEATURES = [
    *POLICIES,
    *["two channels", "angle", "dozing", "delay", "no acknowledgements"],
    *["rejoin", "restart", "ask", "uplink in parts", "downlink in parts"],
    *["short report", "numbered report", "long report", "bundle of several"],
    *["event", "forced", "heartbeat", "end"],
    *["missing gap", "lost gap", "partial gap", "absent value", "far value", "slope"],
    *["packed boxes", "curve", "short boxes", "long boxes"],
]


def features_of(message, frames, rules):
    shown = {"uplink in parts": len(frames) > 1}
    match message:
        case Welcome():
            shown |= _of_rules(message.rules) | {"restart": not rules and message.resume}
        case Hello():
            shown["rejoin"] = message.attempt
        case Ask():
            shown["ask"] = True
        case More():
            shown["downlink in parts"] = True
        case Boxes(cells=cells, knots=knots) if len(cells) > 1:
            shown["curve" if knots else "packed boxes"] = True
            shown["short boxes" if frames[0][0] < 0x40 else "long boxes"] = True
        case Report() | Bundle():
            form = {0xA0: "short", 0xE0: "numbered"}.get(frames[0][0] & 0xE0, "long")
            shown |= {f"{form} report": True, "bundle of several": len(reports_in(message)) > 1}
            for report in reports_in(message):
                shown |= dict.fromkeys(_of_report(report, rules), True)
    return {name for name, is_shown in shown.items() if is_shown}


def _of_rules(rules):
    return {
        f"policy {rules.policy:d}": True,
        "two channels": rules.geometry.channels > 1,
        "angle": any(rules.geometry.wrap),
        "dozing": rules.doze_us,
        "delay": rules.delay,
        "no acknowledgements": rules.listen_every,
    }


def _of_report(report, rules):
    yield report.cause.name.lower()
    for gap in report.gaps:
        yield "partial gap" if gap.lacking else "lost gap" if gap.lost else "missing gap"
    for scale, value in zip(rules.geometry.scales, report.value or (), strict=False):
        if scale.fine(value) is None:
            yield "absent value" if math.isnan(value) else "far value"
    if report.line and any(report.line.slope):
        yield "slope"
