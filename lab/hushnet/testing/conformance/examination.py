"""One whole examination of a sensor program: every sitting of every strategy that is asked for."""

from collections.abc import Callable, Sequence
from contextlib import closing
from dataclasses import asdict, dataclass
from typing import Any

from hushnet.errors import InputError
from hushnet.runs.listening import check_address, is_local
from hushnet.testing.conformance.line import ExamSocket
from hushnet.testing.conformance.outcomes import Outcome
from hushnet.testing.conformance.proctor import Proctor
from hushnet.testing.conformance.sample_files import write_main_samples
from hushnet.testing.conformance.terms import Terms
from hushnet_observer.strategies.registry import STRATEGIES
from hushnet_protocol.formats.registry import FORMATS
from hushnet_protocol.messages import Policy

FORMAT = 1


@dataclass(frozen=True)
class Examination:
    sensor: str | None  # the name in its hello, if it sent a valid one
    wire_format: str
    outcomes: list[Outcome]

    @property
    def passed(self) -> bool:
        """A sensor that was only skipped has not passed."""
        outcomes = self.outcomes
        return any(each.status == "pass" for each in outcomes) and not any(
            each.is_bad for each in outcomes
        )

    def summary(self) -> dict[str, Any]:
        return {
            "format": FORMAT,
            "sensor": self.sensor,
            "wire_format": self.wire_format,
            "passed": self.passed,
            "cases": [asdict(outcome) for outcome in self.outcomes],
        }


def examine_sensor(
    address: str,
    terms: Terms,
    *,
    wire_format: str,
    strategies: Sequence[str],
    insecure: bool,
    fail_fast: bool,
    note: Callable[[str], None],
    on_outcome: Callable[[Outcome], None],
) -> Examination:
    # Conformance has no --keys, so an open address gets an error of its own below.
    check_address(address, protected=True)
    if not insecure and not is_local(address):
        raise InputError(
            f"--bind {address} can be reached from other machines. Pass --insecure to let anyone in"
        )
    policies = _policies(wire_format, strategies)
    if len(policies) > 1 and not terms.command:
        raise InputError("several strategies need several runs of the sensor; give --run too")
    if terms.samples:
        first, is_compact = next(iter(policies.values())), FORMATS[wire_format].version > 1
        write_main_samples(terms.samples, terms.channels or 1, first, compact=is_compact)
    outcomes = []
    with closing(ExamSocket(address, wire_format)) as line:
        given = f"replaying {terms.samples}" if terms.samples else "with any samples"
        note(
            f"Listening on {line.address}." + f" Start your sensor, {given}." * (not terms.command)
        )
        proctor = Proctor(line, terms, note)
        with closing(proctor.examine(policies)) as results:
            for outcome in results:
                outcomes.append(outcome)
                on_outcome(outcome)
                if fail_fast and outcome.is_bad:
                    break
    return Examination(proctor.name, wire_format, outcomes)


def _policies(wire_format: str, names: Sequence[str]) -> dict[str, Policy]:
    if wire_format not in FORMATS:
        raise InputError(f"--format {wire_format}: choose {' or '.join(FORMATS)}")
    policies = FORMATS[wire_format].policies
    carried = {name: each.policy for name, each in STRATEGIES.items() if each.policy in policies}
    for name in names:
        if name != "all" and name not in carried:
            raise InputError(
                f"--strategy {name}: the {wire_format} format carries {', '.join(carried)}; "
                "choose among them, or `all`"
            )
    return carried if "all" in names else {name: carried[name] for name in names}
