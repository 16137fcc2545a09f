"""The course of each sitting: the sensor's start, its hello, and a verdict for each case."""

import time
from collections.abc import Callable, Generator, Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import replace

from hushnet.errors import RunError
from hushnet.testing.conformance.cases.judging import start
from hushnet.testing.conformance.examiner import Examiner, name_of
from hushnet.testing.conformance.junit import printable
from hushnet.testing.conformance.launcher import Launched, fill
from hushnet.testing.conformance.line import ExamSocket, describe
from hushnet.testing.conformance.oracle import Rows
from hushnet.testing.conformance.outcomes import (
    CannotRun,
    Outcome,
    Outpaced,
    Overdue,
    Unchecked,
    Verdict,
    Violation,
)
from hushnet.testing.conformance.sample_files import borrowed_file, scratch_file
from hushnet.testing.conformance.samples import as_text
from hushnet.testing.conformance.syllabus import MAIN, SITTINGS, Case, Sitting
from hushnet.testing.conformance.terms import Terms
from hushnet_protocol.messages import Hello, Policy

GONE = "the sensor did not go on"

Result = tuple[Verdict, str, str]  # with what was expected, and what came


class Resit(Exception):
    """The terms have changed, so the remaining cases need a new run of the sensor."""


class Proctor:
    def __init__(self, line: ExamSocket, terms: Terms, note: Callable[[str], None]) -> None:
        self.name: str | None = None  # the sensor's
        self._line, self._terms, self._note = line, terms, note
        self._sensor: Launched | None = None
        self._longest_start = 0.0  # seconds until a hello

    def examine(self, strategies: dict[str, Policy]) -> Generator[Outcome, None, None]:
        """Play each case when its outcome is asked for."""
        is_hopeless = False
        for strategy, policy in strategies.items():
            is_hopeless &= self.name is None
            for sitting in SITTINGS if self._terms.command else [MAIN]:
                sitting, began = sitting.under(policy, self._line.kind.version), time.monotonic()
                with closing(self._results(sitting, policy, is_hopeless)) as results:
                    for (status, expected, came), case in zip(results, sitting.cases, strict=True):
                        seconds = time.monotonic() - began
                        outcome = Outcome(case.name, status, expected, came, strategy, seconds)
                        is_hopeless |= case.name == "start" and outcome.is_bad
                        yield replace(outcome, output=self._output(outcome))
                        began = time.monotonic()

    def _results(
        self, sitting: Sitting, policy: Policy, is_hopeless: bool
    ) -> Generator[Result, None, None]:
        cases = list(sitting.cases)
        while cases:
            if why := self._terms.obstacle(sitting, cases[0], policy):
                yield Verdict.SKIPPED, cases.pop(0).expected, why
            elif is_hopeless:
                yield Verdict.NOT_RUN, cases.pop(0).expected, GONE
            else:
                with self._sitting(sitting, policy) as examiner, suppress(Resit):
                    yield from self._play_all(sitting, examiner, cases)

    @contextmanager
    def _sitting(self, sitting: Sitting, policy: Policy) -> Iterator[Examiner]:
        terms, line = self._terms, self._line
        rules = terms.rules(sitting, policy, compact=line.kind.version > 1)
        rows, resume = terms.rows(sitting, rules), sitting.steps.start
        examiner = Examiner(
            line,
            rules,
            rows,
            resume=resume,
            present=resume + sitting.ahead * bool(rows),
            patience=terms.timeout,
            quiet=terms.quiet,
        )
        examiner.can_slow_down = terms.can_slow_down(sitting)
        with ExitStack() as stack:
            if terms.command:
                examiner.stop_sensor = self._launch(stack, sitting, rows).terminate
            yield examiner
        terms.round_trip = min(terms.round_trip, examiner.round_trip)

    def _launch(self, stack: ExitStack, sitting: Sitting, rows: Rows | None) -> Launched:
        terms, line, text = self._terms, self._line, as_text(rows or [])
        assert terms.command is not None
        if self._sensor:
            line.forget(terms.settling, terms.timeout)
        if terms.samples:
            stack.enter_context(borrowed_file(terms.samples, text))
        path = stack.enter_context(scratch_file(text, piped=sitting.piped))
        command = fill(terms.command, address=line.address, samples=str(path))
        sensor = self._sensor = stack.enter_context(closing(Launched(command)))
        # A command that is not told the address may only reset a device, and end at once.
        is_the_sensor = "{address}" in terms.command
        line.is_deserted = lambda: sensor.status not in (None, None if is_the_sensor else 0)
        return sensor

    def _play_all(
        self, sitting: Sitting, examiner: Examiner, cases: list[Case]
    ) -> Iterator[Result]:
        """Each case leaves the list as it gets its result."""
        terms, left = self._terms, None  # the verdict for the rest, once the sensor has left
        while cases:
            case = cases[0]
            if why := terms.obstacle(sitting, case, examiner.rules.policy):
                result = Verdict.SKIPPED, case.expected, why
            elif left:
                result = left[0], case.expected, left[1]
            else:
                result = self._play(sitting, examiner, case)
                if result[0] is not Verdict.PASS and not self._can_go_on(examiner):
                    is_skipped = result[0] is Verdict.SKIPPED
                    left = (Verdict.SKIPPED, result[2]) if is_skipped else (Verdict.NOT_RUN, GONE)
            del cases[0]
            yield result

    def _play(self, sitting: Sitting, examiner: Examiner, case: Case) -> Result:
        try:
            if not examiner.hello:
                examiner.admit(*self._await_hello(sitting, examiner))
            if not (case.from_welcome or examiner.reports):
                start(examiner)
            case.play(examiner)
        except Violation as failure:
            if isinstance(failure, Overdue) and self._has_declined(sitting, examiner):
                said = printable(self._sensor.output if self._sensor else "").strip()
                why = (
                    f"the sensor does not take part: {said.rpartition(chr(10))[2] or failure.came}"
                )
                return Verdict.SKIPPED, case.expected, why
            status = self._sensor.status if self._sensor else None
            ending = "" if status is None else f" (exit status {status})"
            return Verdict.FAIL, failure.expected, failure.came + ending
        except (CannotRun, Unchecked) as why:
            is_curable = isinstance(why, CannotRun | Outpaced) and examiner.is_outpaced
            if is_curable and examiner.can_slow_down:
                self._terms.slowed[sitting.name] += 1
                period = self._terms.period(sitting)
                self._note(f"The samples came too fast. Again, with one every {period:g} s.")
                raise Resit from None
            verdict = Verdict.SKIPPED if isinstance(why, Unchecked) else Verdict.NOT_RUN
            return verdict, case.expected, str(why)
        return Verdict.PASS, case.expected, examiner.came

    def _await_hello(self, sitting: Sitting, examiner: Examiner) -> tuple[bytes, Hello]:
        terms, line, began = self._terms, self._line, time.monotonic()
        # A program that cannot read a pipe may hang on it.
        wait = min(terms.wait, 2 + 4 * self._longest_start) if sitting.piped else terms.wait
        if not terms.command and not line.has_message(wait):
            raise RunError(
                f"no sensor spoke on {line.address} in {wait:g} s. Connect a DEALER socket to it, "
                "without keys, and send hello; or raise --wait"
            )
        came = "nothing"
        for peer, message in line.messages(wait):
            if isinstance(message, Hello) and not (terms.command and message.attempt):
                self._longest_start = max(self._longest_start, time.monotonic() - began)
                self._heed(peer, message, examiner)
                return peer, message
            came = describe(message)  # behind a bridge, it may be from the run before
            if not terms.command:
                raise Violation("hello, from a sensor that has just started", came)
        when = "before its program ended" if line.is_deserted() else f"in {wait:g} s"
        raise Overdue(f"hello with attempt 0 on {line.address}", f"{came} {when}")

    def _heed(self, peer: bytes, hello: Hello, examiner: Examiner) -> None:
        """Fit the terms to what a compact sensor declares."""
        terms, able, channels = self._terms, hello.abilities, examiner.rules.geometry.channels
        self.name, terms.abilities = name_of(peer, hello), able
        if why := terms.undeclared(examiner.rules.policy):
            raise Unchecked(why)
        if able and able.channels not in (0, channels):
            if terms.channels or not terms.command:
                came = f"{describe(hello)}, which declares {able.channels}"
                raise Violation(f"a sensor with {channels} channels; see --channels", came)
            terms.channels = able.channels
            raise Resit

    def _has_declined(self, sitting: Sitting, examiner: Examiner) -> bool:
        """A sensor may stop at what it cannot do, but not crash."""
        status = self._sensor.status if self._sensor else None
        if not sitting.is_optional or examiner.reports or not 0 <= (status or 0) < 128:
            return False
        return sitting.piped or self._line.is_deserted()

    def _can_go_on(self, examiner: Examiner) -> bool:
        if not examiner.reports or self._line.is_deserted():
            return False
        return examiner.is_connected or self._line.has_message(examiner.quiet)

    def _output(self, outcome: Outcome) -> str:
        if not (self._sensor and outcome.is_bad and outcome.came != GONE):
            return ""
        return printable(self._sensor.output)
