"""One whole examination of a sensor program: listen, wait for the sensor, and play every case."""

from collections.abc import Callable
from contextlib import closing
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from hushnet.errors import InputError, RunError
from hushnet.runs.listening import check_address, is_local
from hushnet.testing.conformance.cases import examine
from hushnet.testing.conformance.examiner import Examiner
from hushnet.testing.conformance.line import ExamSocket
from hushnet.testing.conformance.outcomes import Outcome, Verdict
from hushnet.testing.conformance.samples import AnySamples, KnownSamples

FORMAT = 1


@dataclass(frozen=True)
class Examination:
    sensor: str | None  # the name in its hello, if it sent a valid one
    outcomes: list[Outcome]

    @property
    def passed(self) -> bool:
        return all(each.status not in (Verdict.FAIL, Verdict.NOT_RUN) for each in self.outcomes)

    def summary(self) -> dict[str, Any]:
        cases = [asdict(outcome) for outcome in self.outcomes]
        return {"format": FORMAT, "sensor": self.sensor, "passed": self.passed, "cases": cases}


def examine_sensor(
    address: str,
    *,
    insecure: bool,
    samples: Path | None,
    channels: int,
    sample_time: float,
    wait: float,
    timeout: float,
    note: Callable[[str], None],
    on_outcome: Callable[[Outcome], None],
) -> Examination:
    """`wait` is the seconds allowed for the sensor to come, and `timeout` for each of its moves."""
    # Conformance has no --keys, so an open address gets an error of its own below.
    check_address(address, protected=True)
    if not insecure and not is_local(address):
        raise InputError(
            f"--bind {address} can be reached from other machines. Pass --insecure to let anyone in"
        )
    source = AnySamples(channels)
    if samples:
        source = KnownSamples(channels)
        source.write(samples)
    outcomes = []
    with closing(ExamSocket(address)) as line:
        examiner = Examiner(line, source, sample_time=sample_time, patience=timeout)
        given = f"replaying {samples}" if samples else "with any samples"
        note(f"Listening on {line.address}. Start your sensor, {given}.")
        if not line.has_message(wait):
            raise RunError(
                f"no sensor spoke on {line.address} in {wait:g} s. Connect a DEALER socket to it, "
                "without keys, and send hello; or raise --wait"
            )
        for outcome in examine(examiner):
            outcomes.append(outcome)
            on_outcome(outcome)
    return Examination(examiner.hello.name if examiner.hello else None, outcomes)
